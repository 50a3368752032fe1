"""A quick fit of Svensson's curve, which gives NUTS its start and its coordinates.

Given the two decays, log prices are nearly linear in the four coefficients. Measuring these against
that regression leaves the sampler a posterior that is awkward in two dimensions, not in six.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.models.bonds.block import SMALL_ERROR, BondBlock
from pymc_tsm.models.bonds.rough_curve import student_trust
from pymc_tsm.parameters.regression.whitened import Whitened
from pymc_tsm.pricing.splines import Ledger
from pymc_tsm.pricing.svensson import zero_loadings

#: The mean and standard deviation of the log of ``decay``. Its hump in yields peaks near 3 years.
DECAY = (np.log(0.6), 1.0)
#: The beta prior of ``decay_ratio``. It vanishes at 1, where the humps cannot be told apart.
RATIO = (2.0, 3.0)

_NODES, _ROUNDS = 32, 8
_DECAYS, _RATIOS = (
    each.reshape(-1, 1)
    for each in np.meshgrid(np.geomspace(0.05, 8, 40), np.geomspace(0.015, 0.85, 24))
)


class NodeRegression(NamedTuple):
    """Weighted log prices as a linear function of the zero yields at a few maturities.

    Attributes
    ----------
    nodes : (m,) array
        Those maturities, in years.
    design, response : (m, m) and (m,) arrays
        The regression over all the bonds, reduced to a triangle with the same normal equations.
    prior_precision, prior_pull : (4, 4) and (4,) arrays
        The coefficients' prior precision, and that times their prior mean.
    """

    nodes: Any
    design: Any
    response: Any
    prior_precision: Any
    prior_pull: Any


class GivenDecays(Whitened):
    """It is given ``error_sd``, ``decay``, ``decay_ratio`` and the fields of a `NodeRegression`."""

    def normal(self, *given: Any) -> tuple[Any, Any]:
        """Return the coefficients' precision, and that times their mean."""
        (error_sd, decay, ratio), fit = given[:3], NodeRegression(*given[3:])
        loadings = zero_loadings(fit.nodes, decay, decay * ratio)
        columns = (loadings[:, None] * fit.design).sum(axis=2) / error_sd
        precision = (columns[:, None] * columns).sum(axis=2) + fit.prior_precision
        return precision, times(columns, fit.response) / error_sd + fit.prior_pull


class Rough(NamedTuple):
    """Estimates, and the regression that approximates the model round them."""

    coef: Array
    decay: float
    ratio: float
    error_sd: float
    error_df: float
    regression: NodeRegression


def _likeliest(fit: NodeRegression, error_sd: float) -> tuple[Array, float, float]:
    """Return the coefficients, decay and ratio where a grid of decays has most posterior mass."""
    columns = zero_loadings(fit.nodes, _DECAYS, _DECAYS * _RATIOS) @ fit.design.T / error_sd
    precision = columns @ columns.mT + fit.prior_precision
    pull = columns @ fit.response / error_sd + fit.prior_pull
    coef = np.linalg.solve(precision, pull[..., None])[..., 0]
    prior = stats.norm.logpdf(np.log(_DECAYS), *DECAY) + stats.beta.logpdf(_RATIOS, *RATIO)
    evidence = ((coef * pull).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
    best = np.argmax(evidence + (prior + np.log(_RATIOS))[:, 0])
    return coef[best], _DECAYS[best, 0], _RATIOS[best, 0]


def rough_svensson(block: BondBlock, mean: Array, sd: Array) -> Rough:
    """Fit a block's bonds by Gauss-Newton steps, given the coefficients' normal prior."""
    flows, observed = block.bonds.cash_flows, block.bonds.prices
    # The curve bends most at its short end, so the nodes are closest there.
    roots = np.linspace(np.sqrt(flows.years.min()), np.sqrt(flows.years.max()), _NODES)
    between = CubicSpline(roots, np.eye(_NODES))
    ledger = Ledger.of(flows, lambda years: years[:, None] * between(np.sqrt(years)))
    in_prices, trust = observed / block.error_scales(block.bonds), np.ones(len(observed))
    zero, error_sd, df = np.full(_NODES, block.typical_yield), 0.1, np.inf
    for _ in range(_ROUNDS):
        prices, slopes = ledger.with_slopes(zero)
        design = in_prices[:, None] * slopes
        response = in_prices * np.log(observed / prices) + design @ zero
        # Rows of zeros give the triangle one shape, however few the bonds are.
        rows = np.pad(np.column_stack([design, response]) * trust[:, None], ((0, _NODES), (0, 0)))
        upper = np.asarray(np.linalg.qr(rows, mode="r"))[:_NODES]
        fit = NodeRegression(roots**2, upper[:, :-1], upper[:, -1], np.diag(sd**-2), mean / sd**2)
        coef, decay, ratio = _likeliest(fit, error_sd)
        zero = coef @ zero_loadings(fit.nodes, decay, decay * ratio)
        misses = response - design @ zero
        # The variance gains one small observation, so that an exact fit leaves it above zero.
        squares = np.sum((trust * misses) ** 2) + (SMALL_ERROR / 10) ** 2
        error_sd = np.sqrt(squares / (len(misses) - len(coef)))
        if block.errors == "student":
            df, trust = student_trust(misses / error_sd)
    return Rough(coef, decay, ratio, error_sd, df, fit)
