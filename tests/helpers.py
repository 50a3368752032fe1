"""Made-up panels and independent formulas that several test files use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.results import point_result
from pymc_tsm.parameters.building import compile_log_prior
from pymc_tsm.statespace.kalman.system import StateSpace

PAPER_MATURITIES = ["1m", "3m", "1y", "2y", "3y", "4y", "5y", "10y"]
PARAMS = {
    "decay": 0.067,
    "transition": [[0.98, 0.01, 0], [-0.01, 0.95, 0.03], [0.02, 0, 0.92]],
    "shock_sd": [0.22, 0.31, 0.61],
    "shock_corr": [[1, -0.67, 0.36], [-0.67, 1, -0.03], [0.36, -0.03, 1]],
    "risk_price": [-0.06, -0.07, -0.01],
    "mean_short_rate": 4.0,
    "error_sd": 0.08,
}
#: Those of `TermStructure` with its default parts.
DEFAULT_PARAMS = PARAMS | {
    "error_sd": 0.04,
    "error_persistence": 0.85,
    "volatility_persistence": 0.93,
    "volatility_response": 0.12,
    "tail_dof": 8.0,
}
#: The options that leave `TermStructure` with the parts of `AFNS`, apart from its floor.
PLAIN = {"risk_prices": "free", "errors": "independent", "volatility": "constant"}
MACRO_PARAMS = {
    **PARAMS,
    "transition": [
        [0.97, 0.01, 0, 0.01, 0],
        [0, 0.93, 0.03, 0, 0.02],
        [0.02, 0, 0.92, -0.01, 0],
        [0, 0.01, 0, 0.92, 0],
        [0.03, 0.04, 0, 0, 0.94],
    ],
    "shock_sd": [0.22, 0.3, 0.62, 0.34, 0.19],
    "shock_corr": [
        [1, -0.7, 0.35, -0.05, 0.1],
        [-0.7, 1, 0, 0, 0],
        [0.35, 0, 1, 0.3, 0.2],
        [-0.05, 0, 0.3, 1, 0.1],
        [0.1, 0, 0.2, 0.1, 1],
    ],
}


def data_file(name, kind="panels"):
    """Return the path of a real data file, or skip the test."""
    folder = os.environ.get("PYMC_TSM_DATA")
    if not folder:
        pytest.skip("PYMC_TSM_DATA is not set")
    return Path(folder, kind, name)


def us_yields(**options):
    return tsm.read_yields(data_file("us_zero_monthly.csv"), **options)


def us_macro():
    return pd.read_csv(data_file("us_macro_monthly.csv"), index_col=0, parse_dates=True)


def made_up_frame(periods=24, freq="ME", columns=("3m", "1y", "3y", "5y", "10y"), start="2001-01"):
    noise = np.random.default_rng(0).normal(0, 0.1, (periods, len(columns)))
    values = 3 + 0.3 * np.arange(len(columns)) + noise + noise[:, :1].cumsum(axis=0)
    return pd.DataFrame(values.round(3), pd.date_range(start, periods=periods, freq=freq), columns)


def made_up_macro(dates):
    values = np.random.default_rng(1).normal(0, 0.3, (len(dates), 2)).cumsum(axis=0) + 2
    return pd.DataFrame(values, dates, ["inflation", "activity"])


def simulated(periods=120, seed=0):
    return tsm.AFNS(tsm.Yields(made_up_frame())).simulate(PARAMS, periods, random_seed=seed)


def point_posterior(block, params, chains=2, draws=500):
    """Return a result in which every draw has the same parameters."""
    posterior = groups_of(point_result(block, params, chains, draws))["posterior"]
    return from_groups(
        {"posterior": posterior.map(lambda each: each.copy(data=np.array(each)))}, {}
    )


def system_of(block, params):
    """Return a block's state space, of whatever kind its likelihood filters."""
    likelihood = block.spec.likelihood
    return getattr(likelihood, "filter", likelihood).system(block.spec, params)


def log_prior_of(block):
    return compile_log_prior(block.space, block.start())


def stationary_system(intercept, design, error_var, dynamics):
    return StateSpace(intercept, design, error_var, *dynamics, *dynamics.stationary())


def random_system(rng, n, k, exact_rows=0):
    transition = rng.normal(size=(k, k))
    transition *= rng.uniform(0.3, 0.98) / np.abs(np.linalg.eigvals(transition)).max()
    shocks, start = rng.normal(size=(2, k, k + 2)) / 2
    error_var = rng.uniform(0.05, 1, n)
    error_var[:exact_rows] = 0
    return StateSpace(
        rng.normal(size=n), rng.normal(size=(n, k)), error_var, rng.normal(size=k), transition,
        shocks @ shocks.T, rng.normal(size=k), start @ start.T,
    )  # fmt: skip


def joint_normal(system, dates, error_cov=None):
    """Return the mean and covariance of all the states and then all the cells, date by date."""
    powers = [np.linalg.matrix_power(system.transition, t) for t in range(dates)]
    zero = np.zeros_like(powers[0])
    spread = np.block(
        [[powers[t - s] if s <= t else zero for s in range(dates)] for t in range(dates)]
    )
    mean = spread @ np.concatenate([system.initial_mean, *[system.drift] * (dates - 1)])
    cov = (
        spread @ linalg.block_diag(system.initial_cov, *[system.shock_cov] * (dates - 1)) @ spread.T
    )
    both = np.vstack([np.eye(len(mean)), np.kron(np.eye(dates), system.design)])
    errors = np.kron(np.eye(dates), np.diag(system.error_var) if error_cov is None else error_cov)
    offset = np.concatenate([0 * mean, np.tile(system.intercept, dates)])
    return both @ mean + offset, both @ cov @ both.T + linalg.block_diag(0 * cov, errors)


def _seen(system, panel):
    return len(system.drift) * len(panel) + np.flatnonzero(~np.isnan(panel.ravel()))


def dense_loglike(system, panel, error_cov=None):
    mean, cov = joint_normal(system, len(panel), error_cov)
    seen = _seen(system, panel)
    if not len(seen):
        return 0.0
    lower = np.linalg.cholesky(cov[np.ix_(seen, seen)])
    z = linalg.solve_triangular(lower, panel[~np.isnan(panel)] - mean[seen], lower=True)
    return stats.norm.logpdf(z).sum() - np.log(np.diag(lower)).sum()


def dense_conditional(system, panel):
    """Return `joint_normal`, given the cells that are not missing."""
    mean, cov = joint_normal(system, len(panel))
    seen = _seen(system, panel)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    return mean + gain @ (panel[~np.isnan(panel)] - mean[seen]), cov - gain @ cov[seen]


def numerical_gradient(function, point, step=1e-6):
    point = np.asarray(point, dtype=float)
    moves = step * np.eye(point.size).reshape(point.size, *point.shape)
    changes = [(np.asarray(function(point + m)) - function(point - m)) / (2 * step) for m in moves]
    return np.reshape(changes, point.shape + np.shape(changes[0]))


def converged(block, seed=1, **options):
    """Return a fit, after checking that it has converged."""
    idata = tsm.fit(block, random_seed=seed, progressbar=False, **options)
    print(result := Convergence.of(idata), f"{idata.posterior.attrs['sampling_time']:.0f} s")
    assert result.problems == ()
    return idata


def intervals_cover(idata, truth):
    """Say for each entry of some true values whether its 90% interval holds it."""
    ends = {name: idata.posterior[name].quantile([0.05, 0.95], ("chain", "draw")) for name in truth}
    inside = [
        (ends[n].values[0] < value) & (value < ends[n].values[1]) for n, value in truth.items()
    ]
    return list(np.concatenate(inside, axis=None))


def same_posterior(idata, other):
    """Check that two fits' means agree within their errors, and their sds within a tenth."""
    ours, theirs = tsm.diagnostics(idata), tsm.diagnostics(other)
    shifts = abs(theirs["mean"] - ours["mean"]) / ours["sd"]
    scores = shifts / np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    ratios = abs(theirs["sd"] / ours["sd"] - 1)
    print(f"means: {shifts.max():.3f} sd, {scores.max():.1f} errors; sds: {ratios.max():.1%}")
    assert scores.max() < 4.5
    assert ratios.max() < 0.1
