"""Svensson's (1994) curve, with a posterior, from one day's bond prices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module
from pymc_tsm.data.bonds.cash_flows import CashFlows
from pymc_tsm.data.errors import DataError
from pymc_tsm.models.block import Sampling
from pymc_tsm.models.bonds.block import BondBlock, Coefficients
from pymc_tsm.models.bonds.svensson_start import DECAY, RATIO, GivenDecays, Rough, rough_svensson
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Between, Parameter, Params, Positive
from pymc_tsm.pricing.splines import Ledger
from pymc_tsm.pricing.svensson import (
    forward_loadings,
    summed_payments,
    summed_payments_pullback,
    zero_loadings,
)

_summed_payments = Kernel.of(
    summed_payments,
    "discounts(u) amounts(f) places(f) ends(n) -> prices(n)",
    summed_payments_pullback,
    constants=3,
)

_TERMS = ("level", "slope", "hump", "second_hump")
_FEWEST_MATURITIES = 6
# The coefficients' prior standard deviation, in percentage points, unless yields are higher still.
_WIDE = 10.0


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class Svensson(BondBlock):
    r"""One day's forward curve as a level, a slope and two humps (Svensson, 1994).

    .. math::

        f(t) = \beta_0 + \beta_1 e^{-\lambda_1 t} + \beta_2 \lambda_1 t e^{-\lambda_1 t}
        + \beta_3 \lambda_2 t e^{-\lambda_2 t}, \quad \lambda_2 < \lambda_1

    A bond's dirty price is the present value of its payments, plus an error. Beyond the longest
    bond the forward rate is held flat, since prices say little about :math:`\beta_0`.

    Parameters
    ----------
    bonds : Bonds
        At least seven, with six different maturities.
    {bond_errors} {default_priors} {name}

    Notes
    -----
    The parameters are ``coef`` (:math:`\beta`, in percent a year), ``decay`` (:math:`\lambda_1`, a
    year), ``decay_ratio`` (:math:`\lambda_2 / \lambda_1`) and ``error_sd`` (per 100 of face).

    Very different parameters can give nearly the same curve, and the posterior may have several
    modes. So average the curves of the draws, as `curves` does, and not their parameters.

    Examples
    --------
    >>> curve = tsm.Svensson(tsm.datasets.simulated_bonds())
    >>> list(curve.parameters)
    ['error_sd', 'decay', 'decay_ratio', 'coef']
    """

    prior_sets = ("default",)
    # The decays lie along curved ridges, which need short steps.
    sampling = Sampling(target_accept=0.95)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixed.get("decay_ratio") == 0:
            raise ValueError(
                "decay_ratio must be above 0. To take out the second hump, give its coef a prior "
                "that is tight round 0."
            )

    def check_options(self) -> None:
        distinct = len(np.unique(self.bonds.maturities))
        if len(self.bonds) <= _FEWEST_MATURITIES or distinct < _FEWEST_MATURITIES:
            raise DataError(
                f"There are too few bonds: {len(self.bonds)}, with {distinct} different maturities."
                f" Svensson's curve needs {_FEWEST_MATURITIES + 1}, with {_FEWEST_MATURITIES}. Fit "
                "a SplineCurve with one knot, or a CreditSpread over another curve."
            )

    def describe(self) -> str:
        return "Svensson's curve: a level, a slope and two humps"

    @cached_property
    def longest(self) -> float:
        return float(self.bonds.maturities.max())

    def _weighted(self, loadings: Callable[..., Any], params: Params, years: Array) -> Any:
        fast, within = params["decay"], np.minimum(years, self.longest)
        terms = loadings(within, fast, fast * params["decay_ratio"])
        return (params["coef"][:, None] * terms).sum(axis=0)

    def _zero(self, params: Params, years: Array) -> Any:
        zero = self._weighted(zero_loadings, params, years)
        if years.max() <= self.longest:
            return zero
        beyond = np.maximum(1 - self.longest / years, 0.0)
        return zero + beyond * (self._weighted(forward_loadings, params, years) - zero)

    def rates_at(self, years: Array) -> Callable[[Params], dict[str, Array]]:
        return lambda params: {
            "forward": self._weighted(forward_loadings, params, years),
            "zero": self._zero(params, years),
        }

    def pricer(self, flows: CashFlows) -> Callable[[Params], Any]:
        years = np.unique(flows.years)
        # The exponents are then each date's log discount factor for a zero yield of 1%.
        exponents, *payments = Ledger.of(flows, lambda dates: dates)

        def prices(params: Params) -> Any:
            logs = exponents * self._zero(params, years)
            return _summed_payments(array_module(logs).exp(logs), *payments)

        return prices

    @cached_property
    def _coef_prior(self) -> tuple[Array, Array]:
        level = self.typical_yield
        return np.array([level, 0.0, 0.0, 0.0]), np.full(len(_TERMS), max(_WIDE, level))

    @cached_property
    def _rough(self) -> Rough:
        return rough_svensson(self, *self._coef_prior)

    def parameter_list(self) -> list[Parameter]:
        return [
            *self.error_parameters(),
            Positive("decay", "a year", search_width=1.0),
            Between("decay_ratio", "a share of decay", high=1.0, search_width=1.5),
            Coefficients(
                "coef",
                "percent a year",
                {"term": _TERMS},
                link=GivenDecays(),
                data=self._rough.regression,
                given=("error_sd", "decay", "decay_ratio"),
            ),
        ]

    def prior_set(self, which: str) -> PriorSet:
        priors = {
            "decay": pm.LogNormal.dist(*DECAY),
            "decay_ratio": pm.Beta.dist(*RATIO),
            "coef": pm.Normal.dist(*self._coef_prior),
        }
        return PriorSet(self.error_priors(which) | priors)

    def start(self) -> dict[str, Array]:
        coef, decay, ratio, error_sd, error_df, _ = self._rough
        decays = {"decay": np.array(decay), "decay_ratio": np.array(ratio)}
        return {**self.error_start(error_sd, error_df), **decays, "coef": coef.copy()}
