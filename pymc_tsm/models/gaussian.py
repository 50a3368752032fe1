"""What the blocks with a Gaussian state share: how their parts go together, and their floors."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from pymc_tsm._backend.kernels.op import is_symbolic
from pymc_tsm.components.curves.affine import AffineCurve
from pymc_tsm.components.curves.floor import CLEARLY_BELOW, FlooredCurve
from pymc_tsm.components.dynamics.autoregression import VectorAutoregression
from pymc_tsm.components.dynamics.endpoint import Endpoint, FixedEndpoint
from pymc_tsm.components.dynamics.lags import MacroLags
from pymc_tsm.components.likelihoods.kalman import KalmanFilter
from pymc_tsm.components.likelihoods.score_driven import ScoreDrivenFilter
from pymc_tsm.components.measurements.endpoint import EndpointProxy, LongRunView
from pymc_tsm.components.measurements.macro import MacroSeries
from pymc_tsm.components.measurements.surveys import PersistentSurveys, Surveys
from pymc_tsm.components.protocols import (
    ErrorsPersist,
    FollowsScore,
    Measurement,
    Pricing,
    YieldMeasurement,
)
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.macro import checked_macro, checked_means
from pymc_tsm.data.surveys import checked_surveys
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.block import set_options
from pymc_tsm.models.panel import PanelBlock, check_panel


def gaussian_parts(
    yields: Yields, pricing: Pricing, errors: YieldMeasurement, *, macro: Any = None,
    macro_means: Any = None, surveys: Any = None, endpoint: Endpoint | None = None,
    endpoint_proxy: Any = None, view: Any = None, lags: int = 1, **dynamics: Any,
) -> Specification:  # fmt: skip
    """Return a model without a floor. `dynamics` are the options of `VectorAutoregression`."""
    others: dict[str, Measurement] = {}
    if macro is not None:
        others["macro"] = MacroSeries(macro, macro_means)
    if surveys is not None:
        lasting = isinstance(errors, ErrorsPersist)
        others["surveys"] = PersistentSurveys(surveys) if lasting else Surveys(surveys)
    if endpoint_proxy is not None:
        others["endpoint_proxy"] = EndpointProxy(endpoint_proxy)
    if view is not None:
        others["view"] = LongRunView(*view)
    autoregression = VectorAutoregression(zero_mean=pricing.zero_mean, **dynamics)
    volatility, measurements = autoregression.volatility, (errors, *others.values())
    has_memory = isinstance(volatility, FollowsScore) or any(
        isinstance(each, ErrorsPersist) for each in measurements
    )
    likelihood = ScoreDrivenFilter(volatility) if has_memory or lags > 1 else KalmanFilter()
    physical = (endpoint or FixedEndpoint()).around(autoregression)
    physical = MacroLags(physical, lags) if lags > 1 else physical
    return Specification(yields, AffineCurve(pricing), physical, errors, likelihood, others)


def with_floor(spec: Specification, floor: Any) -> Specification:
    """Return a Gaussian curve's model with its short rate held above a floor."""
    curve = FlooredCurve(cast(AffineCurve, spec.curve), floor)
    return replace(spec, curve=curve, filter_curve=replace(curve, interpolate=True))


def check_series(block: Any, pool_surveys: bool = False) -> None:
    """Check a new block's panel, and put its macro series and surveys on that panel's dates."""
    check_panel(block.yields)
    macro, surveys = (
        checked_macro(block.macro, block.yields),
        checked_surveys(block.surveys, block.yields, pool_surveys),
    )
    means = checked_means(block.macro_means, macro)
    set_options(block, macro=macro, surveys=surveys, macro_means=means)


def checked_floor(floor: Any) -> float | None:
    """Return the option ``floor`` as a number, or None if it is to be estimated."""
    if floor is None or (isinstance(floor, str) and floor == "free"):
        return None
    value = np.asarray(None if is_symbolic(floor) else floor)
    if value.ndim or value.dtype.kind not in "iuf" or not np.isfinite(value):
        raise ValueError(
            f'floor must be a number, in percent a year, or "free", not {floor!r}. Give a '
            'distribution as priors={"floor": ...}.'
        )
    return float(floor)


def check_floor(block: PanelBlock, given: bool, freeing: str) -> None:
    """Raise if a floor that is `given` has a prior too, or yields lie clearly below the floor."""
    if given and "floor" in block.space.own_priors:
        raise ValueError("floor is given both as an option and in priors. Give only one.")
    # The flat prior of Andreasen and Meldrum (2013) starts at zero.
    bound = 0.0 if "floor" in block.space.flat_priors else block.fixed.get("floor", -np.inf)
    if (lowest := block.spec.scales.lowest) < bound - CLEARLY_BELOW:
        raise DataError(
            f"Yields go down to {lowest:.2f}%, but the floor is at least {bound:.2f}%. "
            f"Give a lower floor=, or leave it free with {freeing}."
        )
