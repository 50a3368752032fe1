"""What shows inflation: the yields of inflation-linked bonds, a price index, and surveys."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import HasInflation, Rates, part
from pymc_tsm.components.rates import LinearRates, combined
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.inflation import (
    LONGEST_GAP,
    inflation_rates,
    interpolation_weights,
    observed_breakevens,
)
from pymc_tsm.data.maturities import to_years
from pymc_tsm.parameters.supports import Parameter, Params, Positive


def inflation_of(spec: Specification) -> HasInflation:
    """Return a model's inflation part, or raise if it has none."""
    if not isinstance(spec.dynamics, HasInflation):
        raise TypeError(
            "This needs a model of real and nominal yields. Use tsm.TermStructure(yields, "
            "real=..., cpi=...)."
        )
    return spec.dynamics


@part
class RealYields:
    """The yields of inflation-linked bonds, which are measured as gaps from the nominal ones.

    A real yield shares the error of the nominal yield at its maturity, since what makes that part
    of the curve dear is not inflation. It has an independent error too, of the size
    ``real_error_sd``. Between the panel's maturities, nominal errors are interpolated.

    Parameters
    ----------
    real : pandas.DataFrame
        In percent a year, on the panel's dates, under labels such as "5y". NaN is missing.

    Examples
    --------
    >>> model = tsm.TermStructure(yields, real=yields.frame[[5.0, 10.0]] / 2)
    >>> list(model.spec.frames["real"])
    ['breakeven 5y', 'breakeven 10y']
    """

    real: pd.DataFrame

    def parameters(self, spec: Specification) -> list[Parameter]:
        axes = {"real_maturity": to_years(self.real.columns)}
        return [Positive("real_error_sd", "percentage points", axes)]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {"real_error_sd": pm.LogNormal.dist(np.log(1.5 * spec.scales.noise), 0.5)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"real_error_sd": 2 * spec.scales.noise}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return observed_breakevens(spec.yields.frame, self.real).add_prefix("breakeven ")

    def rates(self, spec: Specification, params: Params) -> Rates:
        years, own, model = to_years(self.real.columns), spec.yields.maturities, inflation_of(spec)
        paid = model.inflation_compensation(spec, params, years)
        liquidity = model.liquidity_premium(spec, params, years)
        intercept, design = paid.intercept - liquidity.intercept, paid.design - liquidity.design
        weights = interpolation_weights(years, own)
        if np.isin(weights, (0, 1)).all():
            return LinearRates(intercept, design)
        # A straight line between two nominal yields misses the curve by this much.
        both, places = np.unique(np.append(own, years).round(9), return_inverse=True)
        mix = np.hstack([weights, -np.eye(len(years))]) @ np.eye(len(both))[places]
        miss = combined(spec.measured_curve.yields(spec, params, both), mix)
        return miss._replace(intercept=miss.intercept + intercept, design=miss.design + design)

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return params["real_error_sd"]

    def as_given(self, spec: Specification, series: Array, nominal: pd.DataFrame) -> pd.DataFrame:
        """Return the real yields that leave some breakevens."""
        return observed_breakevens(nominal, pd.DataFrame(series, nominal.index, self.real.columns))


@part
class PriceIndex(NoParameters):
    """A price index, whose growth is the model's inflation plus that rate's own shock.

    A change that spans two or three periods counts, as a less noisy reading of the last of them.

    Parameters
    ----------
    cpi : pandas.DataFrame
        The index under the heading "cpi", on the dates that it refers to. NaN is missing.

    Examples
    --------
    >>> cpi = pd.Series(1.003 ** np.arange(len(yields)), yields.dates)
    >>> model = tsm.TermStructure(yields, real=yields.frame[[10.0]] / 2, cpi=cpi)
    >>> print(model.spec.frames["cpi"].iloc[2, 0].round(2))
    3.59
    """

    cpi: pd.DataFrame

    def observed(self, spec: Specification) -> pd.DataFrame:
        return inflation_rates(self.cpi, spec.yields)

    def rates(self, spec: Specification, params: Params) -> LinearRates:
        mean, loadings = inflation_of(spec).inflation(spec, params)
        ones = np.ones(LONGEST_GAP)
        return LinearRates(mean * ones, ones[:, None] * loadings)

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return params["inflation_noise"] / np.sqrt(np.arange(1, LONGEST_GAP + 1))

    def as_given(self, spec: Specification, series: Array, nominal: pd.DataFrame) -> pd.DataFrame:
        """Return the index that has some rates of inflation. It starts near 100."""
        index = pd.Series(100 * np.exp(series[:, 0].cumsum() * spec.period / 100), nominal.index)
        return index.shift(-int(spec.yields.periods_per_year == 12)).to_frame("cpi")


@part
class OfInflation:
    """The subject of surveys that forecast the price index's growth."""

    name: ClassVar[str] = "inflation_survey"
    # Studies find these forecasts nearly unbiased (Ang, Bekaert and Wei, 2007).
    typical_bias: ClassVar[float] = 0.15
    # The cycle of inflation already lets near forecasts part from each other.
    shared_horizons: ClassVar[Mapping[str, str]] = {"medium": "short"}

    def averages(self, spec: Specification, params: Params, tenor: float) -> Any:
        return partial(inflation_of(spec).expected_inflation, spec, params)
