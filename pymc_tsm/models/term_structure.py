"""The term-structure model whose features are parts that combine."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import pandas as pd
import pymc as pm

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.components.curves.canonical import CanonicalAffine
from pymc_tsm.components.curves.nelson_siegel import NelsonSiegel
from pymc_tsm.components.dynamics.autoregression import (
    ConstantVolatility,
    FreeRiskPrices,
    RiskPrices,
    Volatility,
)
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.protocols import Pricing, YieldMeasurement, is_part
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import listing
from pymc_tsm.models.block import options_of, set_options
from pymc_tsm.models.gaussian import (
    check_floor,
    check_series,
    checked_floor,
    gaussian_parts,
    with_floor,
)
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import UnsavedPrior
from pymc_tsm.parameters.supports import in_model, is_random

# For each keyword, the protocol of its parts and the part that each word stands for.
_WORDS: dict[str, tuple[type, dict[str, Callable[[], Any]]]] = {
    "pricing": (Pricing, {"afns": NelsonSiegel, "affine": CanonicalAffine}),
    "risk_prices": (RiskPrices, {"free": FreeRiskPrices}),
    "errors": (YieldMeasurement, {"independent": IndependentErrors}),
    "volatility": (Volatility, {"constant": ConstantVolatility}),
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
    """An arbitrage-free Gaussian model, whose floor, surveys and macro series combine freely.

    Each string option stands for a part of `pymc_tsm.components`, which can be passed in its place
    to set its options. Without a floor this is `AFNS` or `GaussianAffine`, with their parameters.

    Parameters
    ----------
    yields : Yields
        At least 12 dates, and as many maturities as factors.
    pricing : {"afns", "affine"} or Pricing, default "afns"
        The short rate and the risk-neutral dynamics: those of `AFNS`, those of `GaussianAffine`,
        or your own.
    factors : int, default 3
        "afns" has 3, and "affine" takes 1 to 5. A part has its own number.
    floor : float, ``.dist()`` object, "free" or None, default None
        A lower bound on the short rate, in percent a year, which is the parameter ``floor``. A
        distribution is its prior, and "free" gives it a default one.
    {surveys} {macro}
    risk_prices : "free" or FreeRiskPrices, default "free"
        How the physical dynamics differ from the risk-neutral ones.
    errors : "independent" or IndependentErrors, default "independent"
        The yields' measurement errors.
    volatility : "constant" or ConstantVolatility, default "constant"
        The covariance of the state's shocks.
    priors : "default" or mapping, default "default"
        A mapping gives ``.dist()`` objects or constants for some parameters.
    {name}

    Notes
    -----
    Without a floor the likelihood is exact. With one, yields are those of Wu and Xia (2016), and
    the likelihood is the extended Kalman filter's approximation, as in their paper. `ShadowRate`
    has the same curve with an exact likelihood, but is slower and takes no other series.

    {references} {wu_xia}

    Examples
    --------
    >>> surveys = pd.DataFrame({"1y": 7.0, "5y-10y": 6.5}, yields.dates[::6])
    >>> model = tsm.TermStructure(yields, pricing="affine", factors=2, floor=0, surveys=surveys)
    >>> list(model.parameters)[:3], list(model.parameters)[-2:]
    (['reversion', 'drift', 'floor'], ['error_sd', 'survey_sd'])
    """

    pricing: str | Pricing = "afns"
    factors: int = 3
    _: KW_ONLY
    floor: Any = None
    surveys: pd.DataFrame | None = field(default=None, repr=False)
    macro: pd.DataFrame | None = field(default=None, repr=False)
    macro_means: Sequence[float] | None = field(default=None, repr=False)
    risk_prices: str | RiskPrices = "free"
    errors: str | YieldMeasurement = "independent"
    volatility: str | Volatility = "constant"

    def __post_init__(self) -> None:
        check_series(self)
        if not (
            self.floor is None or is_random(self.floor) or isinstance(self.floor, UnsavedPrior)
        ):
            floor = checked_floor(self.floor)
            set_options(self, floor="free" if floor is None else floor)
        if in_model(self.floor, pm.Model.get_context(error_if_none=False)):
            raise ValueError('floor uses a variable of a model. Use "free", and build(floor=...).')
        super().__post_init__()
        set_options(self, factors=len(self.spec.curve.factors))
        if self.floor is not None:
            check_floor(self, not isinstance(self.floor, str), 'floor="free"')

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
            surveys=self.surveys,
            **parts,
        )
        if self.floor is None:
            return spec
        return with_floor(spec, None if isinstance(self.floor, str) else self.floor)
