"""Adding real yields, a price index and surveys of inflation to a Gaussian model."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_tsm.components.dynamics.inflation import WithInflation
from pymc_tsm.components.measurements.inflation import OfInflation, PriceIndex, RealYields
from pymc_tsm.components.measurements.surveys import PersistentSurveys, Surveys
from pymc_tsm.components.protocols import ErrorsPersist, Measurement
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.inflation import check_growth, checked_cpi, checked_real
from pymc_tsm.data.surveys import checked_inflation_surveys, split_surveys
from pymc_tsm.models.block import set_options
from pymc_tsm.models.panel import check_panel


def check_inflation_series(block: Any) -> None:
    """Put a new block's real yields, price index and surveys of inflation on its panel's dates."""
    check_panel(block.yields)
    if block.real is None:
        if block.cpi is not None or block.inflation_surveys is not None:
            raise DataError(
                "A price index and surveys of inflation need real= too, the yields of "
                "inflation-linked bonds. Without those, pass inflation as one of macro=."
            )
        return
    if block.lags != 1:
        raise ValueError(
            "real= needs macro series of one lag, since the filter for long lags holds only the "
            "nominal curve's factors. Leave lags out."
        )
    of_rates, of_inflation = split_surveys(block.surveys)
    if of_inflation is not None and block.inflation_surveys is not None:
        raise DataError("Both surveys and inflation_surveys forecast inflation. Give only one.")
    given = block.inflation_surveys if of_inflation is None else of_inflation
    set_options(
        block,
        real=checked_real(block.real, block.yields),
        cpi=checked_cpi(block.cpi, block.yields),
        surveys=of_rates,
        inflation_surveys=checked_inflation_surveys(given, block.yields),
    )
    if block.cpi is not None:
        check_growth(block.cpi, block.real, block.yields)


def with_inflation(spec: Specification, real: Any, cpi: Any, surveys: Any) -> Specification:
    """Return a nominal model with real yields, and with any price index and surveys of it."""
    series: dict[str, Measurement] = {"real": RealYields(real)}
    if cpi is not None:
        series["cpi"] = PriceIndex(cpi)
    # The index shows the level of inflation best. Without it, breakevens must.
    typical = float(np.nanmean(list(series.values())[-1].observed(spec)))
    if surveys is not None:
        kind = PersistentSurveys if isinstance(spec.errors, ErrorsPersist) else Surveys
        series["inflation_surveys"] = kind(surveys, OfInflation())
    dynamics = WithInflation(spec.dynamics, typical)
    return replace(spec, dynamics=dynamics, others={**spec.others, **series})
