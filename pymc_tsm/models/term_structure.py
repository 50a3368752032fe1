"""The term-structure model whose features are parts that combine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.components.curves.canonical import CanonicalAffine
from pymc_tsm.components.curves.floor import CLEARLY_BELOW, automatic_floor
from pymc_tsm.components.curves.nelson_siegel import NelsonSiegel
from pymc_tsm.components.dynamics.autoregression import (
    ConstantVolatility,
    FreeRiskPrices,
    RiskPrices,
    Volatility,
)
from pymc_tsm.components.dynamics.endpoint import DriftingEndpoint, Endpoint, FixedEndpoint
from pymc_tsm.components.dynamics.risk_neutral import ShrunkRiskPrices
from pymc_tsm.components.dynamics.volatility import DynamicVolatility
from pymc_tsm.components.measurements.errors import IndependentErrors, PersistentErrors
from pymc_tsm.components.protocols import ErrorsPersist, Pricing, YieldMeasurement, is_part
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.countries import checked_abroad
from pymc_tsm.data.errors import listing
from pymc_tsm.data.macro import checked_lags
from pymc_tsm.data.surveys import checked_endpoint_proxy, checked_view
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.block import options_of, set_options
from pymc_tsm.models.countries import lowered_floors, with_abroad
from pymc_tsm.models.gaussian import (
    check_floor,
    check_series,
    checked_floor,
    gaussian_parts,
    with_floor,
)
from pymc_tsm.models.inflation import check_inflation_series, with_inflation
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import PriorSet, UnsavedPrior
from pymc_tsm.parameters.supports import in_model, is_random

# For each keyword, the protocol of its parts and the part that each word stands for.
_WORDS: dict[str, tuple[type, dict[str, Callable[[], Any]]]] = {
    "pricing": (Pricing, {"afns": NelsonSiegel, "affine": CanonicalAffine}),
    "risk_prices": (RiskPrices, {"shrunk": ShrunkRiskPrices, "free": FreeRiskPrices}),
    "errors": (
        YieldMeasurement,
        {"persistent": PersistentErrors, "independent": IndependentErrors},
    ),
    "volatility": (Volatility, {"dynamic": DynamicVolatility, "constant": ConstantVolatility}),
    "endpoint": (Endpoint, {"fixed": FixedEndpoint, "drifting": DriftingEndpoint}),
}


def _can_be_saved(option: Any) -> bool:
    if type(option) in (list, tuple):
        return all(_can_be_saved(each) and not is_part(each) for each in option)
    if is_part(option):
        return all(map(_can_be_saved, options_of(option).values()))
    return option is None or isinstance(option, Real | str)


def _part_for(keyword: str, value: Any) -> Any:
    """Return the part that a keyword's value stands for, after checking that it suits there."""
    protocol, words = _WORDS[keyword]
    if isinstance(value, str) or value is None:
        return words[one_of(keyword, value, words)]()
    if isinstance(value, type):
        raise TypeError(f"{keyword} takes a part, not its class. Write {value.__name__}().")
    if not isinstance(value, protocol):
        needed = [name for name in dir(protocol) if name[0] != "_" and not hasattr(value, name)]
        raise TypeError(
            f"{keyword} must be one of the words {listing(words)}, or a part that can take their "
            f"place. {type(value).__name__} lacks {listing(needed, 10)}."
        )
    if not is_part(value):
        raise TypeError(
            f"Decorate the class {type(value).__name__} with @tsm.components.part, so that its "
            "fits can be saved."
        )
    for name, option in options_of(value).items():
        if not _can_be_saved(option):
            raise TypeError(
                f"The option {name} of {type(value).__name__} could not be saved. Use numbers, "
                "text, lists of those or another part, or drop its annotation if it is no option."
            )
    return value


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class TermStructure(PanelBlock):
    """The default model: an arbitrage-free curve, with parts that make its forecasts honest.

    By default its pricing errors persist, its volatility moves, its short rate has a floor, and its
    prices of risk are shrunk. Each can be turned off alone, and surveys and macro series can be
    added. With ``errors="independent", volatility="constant", floor=None, risk_prices="free"`` it
    is `AFNS` or `GaussianAffine`. It has their parameters, and these:

    ==========================  ===================================================================
    ``error_persistence``       The share of a yield's error that is left a period later
    ``volatility_persistence``  The same share for each log variance
    ``volatility_response``     How far each log variance moves for a unit of the score
    ``tail_dof``                The degrees of freedom of each date's prediction errors
    ``floor``                   The lower bound on the short rate, in percent a year
    ``endpoint_sd``             A drifting endpoint's step, in percentage points a period
    ``survey_persistence``      The share of a survey's error that is left a period later
    ``survey_bias``             That error's mean, in percentage points
    ``survey_noise``            The size of the surveys' further, independent noise
    ``lag_effect``              With lags, each factor's response to past changes of macro series
    ``tightness``               The prior standard deviation of a series' response to its last one
    ==========================  ===================================================================

    Each string option stands for a part of `pymc_tsm.components`, which can be passed in its place
    to set its options.

    Parameters
    ----------
    yields : Yields
        At least 12 dates, and as many maturities as factors.
    pricing : {"afns", "affine"} or Pricing, default "afns"
        The short rate and the risk-neutral dynamics: those of `AFNS`, those of `GaussianAffine`,
        or your own.
    factors : int, default 3
        "afns" has 3, and "affine" takes 1 to 5. A part has its own number.
    floor : "auto", float, ``.dist()`` object, "free" or None, default "auto"
        "auto" is 0 if no yield in the panel is negative, and otherwise half a point below the
        lowest. A distribution is the floor's prior, and "free" gives it a default one.
    {surveys} {macro}
    lags : int, default 1
        How many past periods of the macro series move the state, up to 12. More than one takes up
        to ten series, and has a Minnesota prior whose ``tightness`` is estimated.
    risk_prices : {"shrunk", "free"}, ShrunkRiskPrices or FreeRiskPrices, default "shrunk"
        How far the physical dynamics may differ from the risk-neutral ones.
    errors : {"persistent", "independent"} or such a part, default "persistent"
        The yields' measurement errors. If they persist, ``error_sd`` is the size of their noise,
        and the surveys' errors persist too.
    volatility : {"dynamic", "constant"} or such a part, default "dynamic"
        The covariance of the state's shocks. Dynamic volatility is unspanned: it moves no price.
    endpoint : {"fixed", "drifting"} or such a part, default "fixed"
        Whether the neutral rate, at which the short rate would settle, is one number or a random
        walk. `neutral_rate` gives it.
    endpoint_proxy : pandas.Series or DataFrame, optional
        Outside estimates of a drifting neutral rate by date, nominal and in percent a year.
    view : (rate, sd) or (rate, sd, date), optional
        Your own view of the neutral rate: ``(3, 0.5)`` is 3%, with a standard deviation of half a
        point. It is taken at the last date unless you give one, and no earlier forecast uses it.
    real : Yields, optional
        The zero-coupon yields of inflation-linked bonds, which may start later. They add the
        parameters of `WithInflation`, and `breakevens` splits their gaps from the nominal yields.
    cpi : pandas.Series, optional
        The price index that those bonds follow, as a level, by the month that it refers to.
    inflation_surveys : pandas.DataFrame, optional
        Forecasts of that index's growth, in a table by date. Those in `surveys` need no option.
    abroad : mapping of str to Yields, optional
        Other countries' yields by name, of which the dates of `yields` are used. Each curve has its
        own factors and parameters, such as ``germany_decay``, and ``transition`` and ``shock_corr``
        span them all. Surveys, macro series and a number for `floor` are the home country's.
    country : str, optional
        The name of the country of `yields`. By default it is "home".
    dominant : str, optional
        A country whose factors do not respond to the others' lags.
    priors : "default" or mapping, default "default"
        A mapping gives ``.dist()`` objects or constants for some parameters.
    {name}

    Notes
    -----
    Under a floor, yields are those of Wu and Xia (2016), and the filter is linearised at each date,
    as in their paper. `ShadowRate` has the same curve with an exact likelihood, but is slower and
    has none of the other parts.

    {references} {wu_xia}

    Examples
    --------
    >>> surveys = pd.DataFrame({"1y": 7.0, "5y-10y": 6.5}, yields.dates[::6])
    >>> model = tsm.TermStructure(yields, pricing="affine", factors=2, floor=0, surveys=surveys)
    >>> list(model.parameters)[:3], list(model.parameters)[-2:]
    (['reversion', 'drift', 'floor'], ['survey_persistence', 'survey_sd'])
    """

    pricing: str | Pricing = "afns"
    factors: int = 3
    _: KW_ONLY
    floor: Any = "auto"
    surveys: pd.DataFrame | None = field(default=None, repr=False)
    macro: pd.DataFrame | None = field(default=None, repr=False)
    macro_means: Sequence[float] | None = field(default=None, repr=False)
    lags: int = 1
    risk_prices: str | RiskPrices = "shrunk"
    errors: str | YieldMeasurement = "persistent"
    volatility: str | Volatility = "dynamic"
    endpoint: str | Endpoint = "fixed"
    endpoint_proxy: pd.DataFrame | None = field(default=None, repr=False)
    view: Sequence[Any] | None = field(default=None, repr=False)
    real: Yields | pd.DataFrame | None = field(default=None, repr=False)
    cpi: pd.Series | pd.DataFrame | None = field(default=None, repr=False)
    inflation_surveys: pd.DataFrame | None = field(default=None, repr=False)
    abroad: Any = field(default=None, repr=False)
    country: str | None = field(default=None, repr=False)
    dominant: str | None = field(default=None, repr=False)

    series_options: ClassVar[Mapping[str, str]] = {
        **PanelBlock.series_options,
        **{role: role for role in ("endpoint_proxy", "real", "cpi", "inflation_surveys")},
        "abroad": "abroad",
    }

    def __post_init__(self) -> None:
        check_inflation_series(self)
        check_series(self, isinstance(_part_for("errors", self.errors), ErrorsPersist))
        set_options(self, lags=checked_lags(self.lags, self.macro))
        proxy = checked_endpoint_proxy(self.endpoint_proxy, self.yields)
        set_options(self, endpoint_proxy=proxy, view=checked_view(self.view, self.yields))
        abroad = checked_abroad(self.abroad, self.yields, self.country, self.dominant)
        set_options(self, abroad=abroad)
        if isinstance(self.floor, str):
            one_of("floor", self.floor, ("auto", "free"))
        elif not (
            self.floor is None or is_random(self.floor) or isinstance(self.floor, UnsavedPrior)
        ):
            set_options(self, floor=checked_floor(self.floor))
        if in_model(self.floor, pm.Model.get_context(error_if_none=False)):
            raise ValueError('floor uses a variable of a model. Use "free", and build(floor=...).')
        super().__post_init__()
        set_options(self, factors=len(self.spec.curve.factors))
        if self.floor is not None:
            check_floor(self, not isinstance(self.floor, str), 'floor="free"')

    @property
    def fingerprint(self) -> dict[str, str]:
        view = "none" if self.view is None else "{:g} give or take {:g}".format(*self.view)
        record = {"view": view, "dominant": self.dominant or "none"}
        return super().fingerprint | {self.prefixed(name): text for name, text in record.items()}

    @property
    def _automatic_floor(self) -> float:
        """That of any `prior_sample`, unless later yields rule it out and a refit needs another."""
        floor = automatic_floor(self.prior_sample or self.yields)
        holds = np.nanmin(self.yields.values) >= floor - CLEARLY_BELOW
        return floor if holds else automatic_floor(self.yields)

    def _on_sample(self, sample: Yields, **options: Any) -> Self:
        has_prior = isinstance(self.priors, Mapping) and "floor" in self.priors
        if isinstance(self.floor, str) and self.floor == "auto" and not has_prior:
            options["floor"] = self._automatic_floor
        return super()._on_sample(sample, **lowered_floors(self, sample), **options)

    def prior_set(self, which: str) -> PriorSet:
        priors, scales = super().prior_set(which), self.spec.scales
        pricing, risk_prices = (_part_for(k, getattr(self, k)) for k in ("pricing", "risk_prices"))
        if type(pricing) is not NelsonSiegel or not isinstance(risk_prices, ShrunkRiskPrices):
            return priors
        # This prior's centre is the sample's mean. Rates that revert so slowly say so little of
        # their mean that the usual width would count the sample twice, and narrow every band.
        mean = pm.Normal.dist(scales.means[0], 2 * scales.level_spread)
        return PriorSet({**priors.priors, "mean_short_rate": mean})

    def specify(self) -> Specification:
        parts = {keyword: _part_for(keyword, getattr(self, keyword)) for keyword in _WORDS}
        if self.pricing == "affine":
            parts["pricing"] = CanonicalAffine(self.factors)
        if self.factors not in (TermStructure.factors, own := len(parts["pricing"].factors)):
            raise ValueError(
                f"This pricing has {own} factors, not {self.factors!r}. Leave factors out, or use "
                'pricing="affine".'
            )
        if isinstance(errors := parts["errors"], IndependentErrors):
            if errors.on_prices:
                raise ValueError("The Kalman filter needs errors on yields. Leave on_prices out.")
            if errors.by_maturity is None:
                by_maturity = isinstance(parts["pricing"], NelsonSiegel)
                parts["errors"] = replace(errors, by_maturity=by_maturity)
        spec = gaussian_parts(
            self.yields,
            macro=self.macro,
            macro_means=self.macro_means,
            lags=self.lags,
            surveys=self.surveys,
            endpoint_proxy=self.endpoint_proxy,
            view=self.view,
            **parts,
        )
        if self.endpoint_proxy is not None and not spec.trends:
            raise ValueError(
                'endpoint_proxy needs endpoint="drifting". For a fixed one, give view=(rate, sd).'
            )
        if self.abroad is not None:
            spec = with_abroad(spec, self)
        if self.real is not None:
            spec = with_inflation(spec, self.real, self.cpi, self.inflation_surveys)
        if self.floor is None:
            return spec
        if not isinstance(self.floor, str):
            return with_floor(spec, self.floor)
        return with_floor(spec, self._automatic_floor if self.floor == "auto" else None)
