"""A particle filter's twisted proposal, from a Gaussian approximation to the smoothed path.

Central differences replace each date's likelihood by a Gaussian factor, or "site". A backward pass
gathers the later sites into a twisting function. The state equation times both is the proposal,
which is optimal for a linear model (Guarniero, Johansen and Lee, 2017). The first sites are the
CDKF's. Later rounds linearise at the smoothed state (García-Fernández, Svensson and Särkkä, 2017).
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Indices, Size, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.linalg_inplace import cholesky_into, invert
from pymc_tsm.statespace.nonlinear.cdkf import Work, new_work, predict
from pymc_tsm.statespace.nonlinear.cdkf_initialization import fit_site, narrowed_start
from pymc_tsm.statespace.particle.core import Gaussian

#: No date has more than this multiple of the average number of particles.
CROWD = 8

# Rounds go on past the fewest while any state still moves by more than its standard deviation.
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 16
# Sites are raised to this power, since too narrow a proposal gives heavy-tailed weights.
_TEMPER = 0.9
# The variance of a log weight at a date where the measurement is linear.
_EASY = 0.05


class Plan(NamedTuple):
    """Each date's proposal (mean map, Cholesky factor), twisting function and particle count."""

    affines: Array
    roots: Array
    twists: Array
    counts: Indices


@kernel_loop
def _roughness(size: Size, w: Work) -> float:
    """Estimate the variance of a log weight due to the curvature that a site leaves out."""
    k, total = len(size), 0.0
    for a in range(k):
        pull = 0.0
        for i in range(len(w.errors)):
            pull += w.weights[i] * w.errors[i] * w.design[i, k + a]
            total += w.weights[i] * w.design[i, k + a] ** 2
        total += pull * pull
    return total


@kernel_loop
def _twist_backward(size: Size, law: Gaussian, site: Array, t: int, plan: Plan, cov: Array) -> None:
    """Write date `t`'s proposal and the twist of ``t - 1``. `law.root` holds a precision here."""
    k = len(size)
    for a in range(k):
        for b in range(k):
            cov[a, b] = law.root[a, b] + site[a, b] + plan.twists[t, a, b]
    invert(k, cov)
    cholesky_into(k, cov, plan.roots[t])
    for b in range(k + 1):
        for a in range(k):
            total = site[a, k] + plan.twists[t, a, k] if b == k else 0.0
            for c in range(k):
                total += law.root[a, c] * law.affine[c, b]
            cov[k, a] = total
        for a in range(k):
            total = 0.0
            for c in range(k):
                total += cov[a, c] * cov[k, c]
            plan.affines[t, a, b] = total
        for a in range(k if t else 0):
            total = 0.0
            for c in range(k):
                for e in range(k):
                    total += (
                        law.affine[c, a]
                        * law.root[c, e]
                        * (law.affine[e, b] - plan.affines[t, e, b])
                    )
            plan.twists[t - 1, a, b] = -total if b == k else total


@kernel_helper
def _share_out(poor: Array, particles: int, counts: Indices) -> None:
    """Give each date particles in proportion to its weights' spread, `particles` on average."""
    spread = np.sqrt(_EASY + np.minimum(poor, _EASY * CROWD**2 - _EASY))
    scale = particles / spread.mean()
    for t in range(len(poor)):
        counts[t] = max(int(scale * spread[t]), 1) if np.isfinite(scale) else particles


@kernel_helper
def make_plan(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    panel: Array,
    first: Gaussian,
    later: Gaussian,
    particles: int,
) -> Plan:
    """Return every date's proposal. `first` is the initial distribution, `later` the step's."""
    start = narrowed_start(
        measurement_type,
        size,
        rows,
        error_var,
        drift,
        transition,
        shock_cov,
        initial_mean,
        initial_cov,
        panel,
    )
    dates, k, w = len(panel), len(size), new_work(start[0], start[1], len(rows))
    shape = dates, k, k + 1
    plan = Plan(np.empty(shape), np.zeros((dates, k, k)), np.zeros(shape), np.empty(dates, np.intp))
    sites, poor, smooth = np.empty(shape), np.empty(dates), new_work(initial_mean, initial_cov, 0)
    first, later = (
        Gaussian(first.affine, initial_cov.copy()),
        Gaussian(later.affine, shock_cov.copy()),
    )
    invert(k, first.root)
    invert(k, later.root)
    offset, gain, cov = np.empty(k), np.empty((k, k)), np.empty((k, k))
    centres = np.zeros((dates, k))
    for done in range(_MOST_ROUNDS):
        moving = False
        for t in range(dates):
            if done:
                for a in range(k):
                    offset[a] = plan.affines[t, a, k]
                    for b in range(k):
                        gain[a, b], cov[a, b] = plan.affines[t, a, b], 0.0
                        for c in range(k):
                            cov[a, b] += plan.roots[t, a, c] * plan.roots[t, b, c]
                predict(size, offset, gain, cov, smooth)
                for a in range(k):
                    moving |= (smooth.mean[a] - centres[t, a]) ** 2 > smooth.cov[a, a]
                    w.mean[a] = centres[t, a] = smooth.mean[a]
                    for b in range(k):
                        w.cov[a, b] = smooth.cov[a, b]
            elif t:
                predict(size, drift, transition, shock_cov, w)
            fit_site(measurement_type, size, rows, error_var, panel, t, _TEMPER, w, sites[t])
            poor[t] = _roughness(size, w)
        for t in range(dates - 1, -1, -1):
            _twist_backward(size, later if t else first, sites[t], t, plan, w.spare)
        if done + 1 >= _FEWEST_ROUNDS and not moving:
            break
    _share_out(poor, particles, plan.counts)
    return plan
