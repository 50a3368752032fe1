"""Particle filters. The exponential of the sum of their terms is unbiased for the likelihood.

Each is a deterministic function of its `key`. They hold the particles of one date at a time, and
give -inf for every term if the system is not valid.
"""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Indices, Size, kernel, kernel_helper
from pymc_tsm.statespace.nonlinear.cdkf import (
    condition,
    difference,
    error_constants,
    new_work,
    predict,
)
from pymc_tsm.statespace.particle.core import (
    Gaussian,
    Particles,
    apply_twist,
    gaussian,
    move,
    new_particles,
    observe,
    renew,
    weigh,
    whitener,
)
from pymc_tsm.statespace.particle.noise import (
    Stream,
    fill_lattice,
    fill_normal,
    new_stream,
    uniform,
)
from pymc_tsm.statespace.particle.twisted_proposal import Plan, make_plan

#: Candidates for γ, by which the central-difference particle filter (CDPF) widens its proposal.
_WIDENINGS = 1.15 ** np.arange(-4.0, 16.0)
_PILOT_SCALES = np.array([1.0, 1.5, 2.25, 3.5, 6.0])


@kernel_helper
def _laws(
    drift: Array, transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array
) -> tuple[Gaussian, Gaussian]:
    """Return the state's distribution at the first date, and at each later one."""
    first = gaussian(np.zeros(transition.shape), initial_mean, initial_cov)
    return first, gaussian(transition, drift, shock_cov)


@kernel_helper
def _checked(terms: Array) -> Array:
    return terms if np.isfinite(terms.sum()) else np.full(len(terms), -np.inf)


@kernel
def twisted_filter(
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
    particles: float,
    threshold: float,
    key: float,
    trace: float,
) -> tuple[Array, Array]:
    """Run the particle filter with the twisted proposal, and `particles` a date on average.

    Return each date's log-likelihood term, and a (t, k) draw of the state's path given the panel.
    The path is zero unless `trace` is set, since it takes memory for every particle at every date.
    """
    first, later = _laws(drift, transition, shock_cov, initial_mean, initial_cov)
    plan = make_plan(
        measurement_type, size, rows, error_var, drift, transition, shock_cov, initial_mean,
        initial_cov, panel, first, later, int(particles),
    )  # fmt: skip
    first, later, stream, k = whitener(first), whitener(later), new_stream(key), len(size)
    terms = error_constants(error_var, panel)
    cloud = new_particles(k, len(rows), int(plan.counts.max()))
    kept, held, before = plan.counts.sum() if trace else 0, 0, 0.0
    states, lineage = np.zeros((k, kept)), np.zeros(kept, np.intp)
    for t in range(len(panel)):
        count, proposal = plan.counts[t], Gaussian(plan.affines[t], plan.roots[t])
        fill_lattice(size, stream, t, count, cloud.states, cloud.ratios)
        shared = move(size, later if t else first, proposal, count, cloud)
        observe(measurement_type, size, rows, error_var, panel[t], count, cloud)
        apply_twist(size, plan.twists[t], count, cloud)
        if trace:
            for i in range(count):
                lineage[held + i] = cloud.lineage[i]
                for a in range(k):
                    states[a, held + i] = cloud.states[a, i]
            held += count
        # A term is a date's density given only earlier dates, so the twist is divided out.
        top, total, _ = weigh(count, 1.0, cloud)
        plain = top + np.log(total)
        terms[t] += shared + plain - np.log(count) + before
        top, total, effective = weigh(count, 0.0, cloud)
        before = top + np.log(total) - plain
        if not np.isfinite(terms[t] + before):
            return np.full(len(panel), -np.inf), np.full((len(panel), k), np.nan)
        last = t + 1 == len(panel)
        wanted, limit = (1, 1.0) if last else (plan.counts[t + 1], threshold)
        renew(size, count, total, effective, wanted, limit, uniform(stream), cloud)
    return terms, _traced(plan, states, lineage, cloud.lineage[0])


@kernel_helper
def _traced(plan: Plan, states: Array, lineage: Indices, chosen: int) -> Array:
    """Return the ancestors of one of the last date's particles."""
    path, start = np.zeros((len(plan.counts), len(states))), len(lineage)
    for t in range(len(path) - 1 if start else -1, -1, -1):
        start -= plan.counts[t]
        for a in range(len(states)):
            path[t, a] = states[a, start + chosen]
        chosen = lineage[start + chosen]
    return path


@kernel_helper
def _widening(
    measurement_type: Any, size: Size, rows: Array, error_var: Array, cells: Array, prior: Gaussian,
    proposal: Gaussian, cloud: Particles, pilot: Particles, stream: Stream,
) -> float:  # fmt: skip
    """Return the γ with the largest effective sample size, as estimated from pilot draws.

    One set of draws, from a mixture of scales, serves every γ. It is wider than the best γ, since
    draws from too narrow a proposal never show what they miss.
    """
    k, count, squares = len(size), len(pilot.ratios), np.zeros(len(pilot.ratios))
    fill_normal(size, stream, count, pilot.states, pilot.ratios)
    for i in range(count):
        parent = int(uniform(stream) * len(cloud.ratios))
        for a in range(k):
            pilot.states[a, i] *= _PILOT_SCALES[i % len(_PILOT_SCALES)]
            pilot.parents[a, i] = cloud.parents[a, parent]
            squares[i] += pilot.states[a, i] ** 2
        density = 0.0
        for scale in _PILOT_SCALES:
            density += np.exp(-0.5 * squares[i] / scale**2) / scale**k
        pilot.log_weights[i] = cloud.log_weights[parent] - 0.5 * np.log(density)
    move(size, prior, proposal, count, pilot)
    observe(measurement_type, size, rows, error_var, cells, count, pilot)
    best, least = 1.0, np.inf
    logs = 2.0 * pilot.log_weights
    for gamma in _WIDENINGS:
        for i in range(count):
            pilot.log_weights[i], pilot.ratios[i] = logs[i] + 0.5 * squares[i] / gamma**2, gamma**k
        top, total, _ = weigh(count, 0.0, pilot)
        if top + np.log(total) < least:
            best, least = gamma, top + np.log(total)
    return best


@kernel
def untwisted_filter(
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
    particles: float,
    threshold: float,
    key: float,
    adapted: float,
) -> Array:
    """Return the terms of the bootstrap filter, or if `adapted` is set, of the optimised CDPF.

    The first proposes from the state equation (Gordon, Salmond and Smith, 1993). The second
    proposes from one step of the CDKF, widened by a factor γ (Andreasen and Meldrum, 2013).
    """
    first, later = _laws(drift, transition, shock_cov, initial_mean, initial_cov)
    priors, stream = (whitener(first), whitener(later)), new_stream(key)
    k, n, count, terms = len(size), len(rows), int(particles), error_constants(error_var, panel)
    cloud, pilot = new_particles(k, n, count), new_particles(k, n, max(count // 5, 50))
    w = new_work(initial_mean, initial_cov, n)
    for t in range(len(panel)):
        prior, proposal = priors[min(t, 1)], later if t else first
        if adapted:
            difference(measurement_type, size, rows, error_var, panel, t, w)
            condition(size, w)
            proposal = gaussian(np.zeros((k, k)), w.mean, w.cov)
            gamma = _widening(
                measurement_type,
                size,
                rows,
                error_var,
                panel[t],
                prior,
                proposal,
                cloud,
                pilot,
                stream,
            )
            proposal = Gaussian(proposal.affine, gamma * proposal.root)
        fill_normal(size, stream, count, cloud.states, cloud.ratios)
        shared = move(size, prior, proposal, count, cloud)
        observe(measurement_type, size, rows, error_var, panel[t], count, cloud)
        top, total, effective = weigh(count, 0.0, cloud)
        terms[t] += shared + top + np.log(total / count)
        if not np.isfinite(terms[t]):
            break
        if adapted:
            for a in range(k):
                w.mean[a] = (cloud.states[a] * cloud.weights).sum() / total
            predict(size, drift, transition, shock_cov, w)
        renew(size, count, total, effective, count, threshold, uniform(stream), cloud)
    return _checked(terms)
