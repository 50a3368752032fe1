"""Targets with known answers, and checks that any exact step method must pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op
from scipy import special, stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import register_numba, run_in_python

COV = np.array([[1, 0.9, -0.5], [0.9, 1, -0.3], [-0.5, -0.3, 1]]) * np.outer(
    [1, 10, 0.01], [1, 10, 0.01]
)
WEIGHT = 0.25


class Known(NamedTuple):
    """A target on the vector x. `uniforms` maps exact draws to columns that are each uniform."""

    build: Callable
    draw: Callable
    uniforms: Callable


def _banana():
    x = pm.Flat("x", shape=2)
    pm.Potential("banana", -(x[0] ** 2) / 2 - (x[1] - x[0] ** 2 / 2) ** 2 / (2 * 0.5**2))


def _two_modes():
    x = pm.Flat("x", shape=2)
    small = np.log(WEIGHT) + pm.logp(pm.Normal.dist(5, 0.3), x).sum()
    large = np.log(1 - WEIGHT) + pm.logp(pm.Normal.dist(-2, 0.8), x).sum()
    pm.Potential("mixture", pm.math.logaddexp(small, large))


def _bend(z):
    return np.column_stack([z[:, 0], z[:, 0] ** 2 / 2 + 0.5 * z[:, 1]])


# With no transform, the first has its mode on the boundary.
BETAS = stats.beta([1, 2], [3, 5])
TARGETS = {
    "correlated": Known(
        lambda: pm.MvNormal("x", np.ones(3), COV),
        lambda rng, n: rng.multivariate_normal(np.ones(3), COV, n),
        lambda x: stats.norm.cdf(np.linalg.solve(np.linalg.cholesky(COV), (x - 1).T).T),
    ),
    "banana": Known(
        _banana,
        lambda rng, n: _bend(rng.normal(size=(n, 2))),
        lambda x: stats.norm.cdf(np.column_stack([x[:, 0], (x[:, 1] - x[:, 0] ** 2 / 2) / 0.5])),
    ),
    "bounded": Known(
        lambda: pm.Beta("x", [1, 2], [3, 5], default_transform=None),
        lambda rng, n: BETAS.rvs((n, 2), rng),
        BETAS.cdf,
    ),
    "two modes": Known(
        _two_modes,
        lambda rng, n: np.where(
            rng.random((n, 1)) < WEIGHT, rng.normal(5, 0.3, (n, 2)), rng.normal(-2, 0.8, (n, 2))
        ),
        lambda x: WEIGHT * stats.norm.cdf(x, 5, 0.3) + (1 - WEIGHT) * stats.norm.cdf(x, -2, 0.8),
    ),
}
COVS = {"correlated": COV, "banana": np.eye(2), "bounded": np.eye(2) / 30, "two modes": np.eye(2)}


def model_of(name):
    with pm.Model() as model:
        TARGETS[name].build()
    return model


def shaped_variables():
    pm.Gamma("scalar", 4, 2)
    pm.Normal("one", 3, 1, shape=1)
    pm.Deterministic("double", 2 * pm.Normal("matrix", np.arange(4).reshape(2, 2), 0.5))


class BlackBox(Op):
    """A standard normal's log density with no gradient, which is NaN above 1."""

    itypes, otypes = (pt.dscalar,), (pt.dscalar,)
    __props__ = ()

    def perform(self, node, inputs, storage):
        storage[0][0] = np.array(-(inputs[0] ** 2) / 2 if inputs[0] < 1 else np.nan)


register_numba(BlackBox)(run_in_python)


def key_normal(key, module=special):
    """Return the standard normal that a uniform key stands for."""
    return np.sqrt(2) * module.erfinv((key + 0.5) / 2**47 - 1)


def add_noise(sd=1.0, particles=100):
    """Multiply the density of the model in context by a log-normal of mean one."""
    sd = sd * (100 / particles) ** 0.5
    pm.Potential("noise", sd * key_normal(tsm.random_key(), pt) - sd**2 / 2)


def evolve(step, name, chains, sweeps, others=lambda x, rng: {}):
    """Start chains at exact draws; return the least p-value after, and the share that moved."""
    known, rng = TARGETS[name], np.random.default_rng(0)
    starts, ends = known.draw(rng, chains), []
    step.stop_tuning()
    for start in starts:
        point = {"x": start, **others(start, rng)}
        for _ in range(sweeps):
            point, _ = step.step(point)
        ends.append(point["x"])
    p_values = [
        stats.kstest(column, "uniform").pvalue for column in known.uniforms(np.array(ends)).T
    ]
    return min(p_values), np.mean((ends != starts).all(axis=1))


def sample(step, draws=30, **options):
    defaults = {"tune": 20, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
    return pm.sample(draws, step=step, compute_convergence_checks=False, **defaults | options)
