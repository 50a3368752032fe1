"""A quick penalized fit to log prices, which gives the samplers their starts and scales."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.models.bonds.block import DF_PRIOR, SMALL_ERROR
from pymc_tsm.models.bonds.spline_block import SplineBlock
from pymc_tsm.parameters.regression.penalized import Regression
from pymc_tsm.pricing.splines import Ledger

_MOST_ROUNDS = 100
_DFS = np.geomspace(1, 60, 30)


class RoughFit(NamedTuple):
    """Estimates, and the linear regression that approximates the model round them."""

    coef: Array
    error_sd: float
    error_df: float
    penalty_sd: float
    regression: Regression


def student_trust(scores: Array) -> tuple[float, Array]:
    """Return some errors' likeliest degrees of freedom on a grid, and each error's weight."""
    prior = DF_PRIOR[0] * np.log(_DFS) - DF_PRIOR[1] * _DFS
    df = _DFS[np.argmax(prior + stats.t.logpdf(scores[:, None], _DFS).sum(axis=0))]
    return df, np.sqrt((df + 1) / (df + scores**2))


def rough_fit(block: SplineBlock, held: Array, free_sd: Array, small_sd: float = 1.0) -> RoughFit:
    """Fit a block's own spline by Gauss-Newton steps, with fixed-point updates of the variances.

    Log prices are linear in the coefficients for zero-coupon bonds, and nearly so for others.

    Parameters
    ----------
    block : SplineBlock
    held : array
        The coefficients of its other splines.
    free_sd : array
        The prior standard deviations of the coefficients that are not penalized.
    small_sd : float
        A size below any realistic penalized coefficient, which keeps their variance above zero.
    """
    ledger = Ledger.of(block.bonds.cash_flows, block.integral)
    observed, free = block.bonds.prices, len(free_sd)
    in_prices, trust = observed / block.error_scales(block.bonds), np.ones(len(observed))
    coef = np.zeros(ledger.exponents.shape[1] - len(held))
    coef[0] = 0.0 if len(held) else block.typical_yield
    sds, df = np.array([0.1, 100 * small_sd]), np.inf
    for done in range(_MOST_ROUNDS):
        prices, slopes = ledger.with_slopes(np.concatenate([held, coef]))
        design, misses = (
            in_prices[:, None] * slopes[:, len(held) :],
            in_prices * np.log(observed / prices),
        )
        response = misses + design @ coef
        regression = Regression.of(design * trust[:, None], response * trust, free_sd, *sds)
        mean, sd = regression.moments(*sds)
        coef, before = regression.axes @ mean, sds
        misses = response - design @ coef
        used = regression.data @ sd**2 / sds[0] ** 2
        # Each variance gains one small observation, so that an exact fit leaves it above zero.
        squares = np.sum((trust * misses) ** 2) + (SMALL_ERROR / 10) ** 2
        roughness = coef[free:] @ coef[free:] + small_sd**2
        sds = np.sqrt([squares / (len(misses) - used + 1), roughness / (used - free + 1)])
        if block.errors == "student":
            df, trust = student_trust(misses / sds[0])
        if done > 3 and np.allclose(sds, before, rtol=1e-3, atol=0):
            break
    return RoughFit(coef, sds[0], df, sds[1], regression)
