"""Curves that describe yields without pricing them, as the baselines' curves do."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.curves.nelson_siegel import NelsonSiegel
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import listing
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.pricing.svensson import slope_and_hump


def _refuse(what: str) -> NoReturn:
    raise TypeError(
        f"This model does not price bonds from a short rate, so it has no {what}. Use a model "
        "without arbitrage, such as tsm.TermStructure or tsm.AFNS."
    )


class _Unpriced:
    """The methods of a curve that need a short rate, each of which refuses."""

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> NoReturn:
        _refuse("expected short rates or term premia")

    def risk_neutral(self, spec: Specification, params: Params) -> NoReturn:
        _refuse("risk-neutral paths")


@part
class NelsonSiegelCurve(_Unpriced):
    """The curve of Nelson and Siegel (1987), with the factors of Diebold and Li (2006)."""

    factors = NelsonSiegel.factors

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [Positive("decay", "a period")]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {"decay": NelsonSiegel().priors(spec)["decay"]}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        # The arbitrage-free model has nearly the same loadings, so its best decay serves.
        return {"decay": NelsonSiegel().start(spec, known)["decay"]}

    def yields(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        loadings = np.ones(len(years)), *slope_and_hump(params["decay"] * (years / spec.period))
        level, slope, curvature = (
            each[:, None] * unit for each, unit in zip(loadings, np.eye(3), strict=True)
        )
        return LinearRates(np.zeros(len(years)), level + slope + curvature)


@part
class HeldYields(NoParameters, _Unpriced):
    """The curve of a model whose state is the panel's yields, and any past changes in them.

    Attributes
    ----------
    labels : sequence of str
        The panel's maturities.
    lags : int
        How many dates the state spans. After the yields come their changes over 1 to ``lags - 1``
        periods. Unlike lagged yields, these all have shocks, so none has a predicted variance that
        is mere rounding error, on which the smoother would fail.
    """

    labels: Sequence[str]
    lags: int = 1

    @property
    def factors(self) -> Sequence[Factor]:
        suffixes = "", *(f" less lag {lag}" for lag in range(1, self.lags))
        return tuple(Factor(label + suffix) for suffix in suffixes for label in self.labels)

    def yields(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        if ((columns := locate(years, spec.yields.maturities)) < 0).any():
            raise ValueError(
                f"This model holds only the panel's maturities, {listing(self.labels, 40)}, and "
                f"has no yield at {listing(map(to_label, years[columns < 0]))}. Ask for those that "
                "it holds, or use a model of the whole curve, such as tsm.DieboldLi."
            )
        return LinearRates(np.zeros(len(years)), np.eye(len(spec.factors))[columns])
