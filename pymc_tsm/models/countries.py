"""Joining the one-country models of several panels into one model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pymc_tsm.components.countries.country import Country
from pymc_tsm.components.countries.dynamics import JointDynamics, JointVariances
from pymc_tsm.components.countries.likelihood import JointFilter
from pymc_tsm.components.countries.measurement import (
    ABROAD,
    PersistentYieldsAbroad,
    YieldsAbroad,
    abroad_of,
    named,
)
from pymc_tsm.components.curves.floor import CLEARLY_BELOW, automatic_floor
from pymc_tsm.components.dynamics.autoregression import (
    ConstantVolatility,
    VectorAutoregression,
    Volatility,
)
from pymc_tsm.components.dynamics.volatility import DynamicVolatility
from pymc_tsm.components.likelihoods.score_driven import ScoreDrivenFilter
from pymc_tsm.components.protocols import ErrorsPersist, FollowsScore
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.countries import HOME, by_country, parameter_prefix
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.priors import Centred

_SHARED_OPTIONS = "pricing", "factors", "risk_prices", "errors", "volatility"


def panels_abroad(table: pd.DataFrame, home: Yields) -> dict[str, Yields]:
    """Return each other country's panel, from its first date with yields to its last."""
    frames = by_country(table).items()
    trimmed = {name: f.loc[f.first_valid_index() : f.last_valid_index()] for name, f in frames}
    return {name: Yields.trusted(frame, home.calendar) for name, frame in trimmed.items()}


def _check_parts(home: Specification, priors: Mapping[str, Any]) -> None:
    if home.trends:
        raise ValueError(
            "abroad needs a fixed endpoint: a country that followed another's drifting level would "
            'have no long-run distribution to start from. Use endpoint="fixed".'
        )
    dynamics = home.dynamics
    if not isinstance(dynamics, VectorAutoregression):
        raise ValueError("abroad needs dynamics of one lag. Leave lags out.")
    if not isinstance(priors["transition"], Centred):
        raise ValueError(
            "abroad needs shrunk risk prices, since a few decades cannot tell so many free effects "
            "apart. For a looser prior, use risk_prices=tsm.components.ShrunkRiskPrices(0.25)."
        )
    if type(dynamics.volatility) not in (ConstantVolatility, DynamicVolatility):
        raise ValueError(
            "abroad cannot join the shocks of your own volatility part across countries. Use "
            'volatility="dynamic" or "constant".'
        )


def _check_floor(name: str, priors: Any, panel: Yields) -> None:
    floor = priors.get(f"{parameter_prefix(name)}floor") if isinstance(priors, Mapping) else None
    lowest = panel.frame.min(axis=None)
    if (
        isinstance(floor, int | float | np.ndarray)
        and np.ndim(floor) == 0
        and lowest < floor - CLEARLY_BELOW
    ):
        raise DataError(
            f"The yields of {name} go down to {lowest:.2f}%, but its floor is {floor:.2f}%. Give a "
            "lower one, or leave it out of priors."
        )


def _alone(block: Any, panel: Yields) -> PanelBlock:
    """Return the block that another country would have, with the same parts and no other series."""
    parts = {name: getattr(block, name) for name in _SHARED_OPTIONS}
    # A number or a prior for the floor describes the home country.
    floor = block.floor if block.floor is None or isinstance(block.floor, str) else "auto"
    return type(block)(panel, floor=floor, **parts)


def with_abroad(home: Specification, block: Any) -> Specification:
    """Return the home country's model joined to the others' that a `TermStructure` names."""
    table, country, dominant = block.abroad, block.country or HOME, block.dominant
    _check_parts(home, priors := home.dynamics.priors(home))
    countries = [Country(country, "", home, priors, 0)]
    for name, panel in panels_abroad(table, home.yields).items():
        try:
            own = _alone(block, panel)
        except DataError as error:
            raise DataError(f"In the yields of {name}: {error}") from None
        _check_floor(name, block.priors, panel)
        first, priors = countries[-1].places.stop, dict(own.space.base.priors)
        countries.append(Country(name, parameter_prefix(name), own.spec, priors, first))
    leader = None if dominant is None else named(countries, dominant, "dominant")
    measurement = PersistentYieldsAbroad if isinstance(home.errors, ErrorsPersist) else YieldsAbroad
    # Macro series must follow the yields. Surveys come last, so that dates without any skip them.
    macro = {role: each for role, each in home.others.items() if role == "macro"}
    others = {**macro, ABROAD: measurement(countries, leader, table), **home.others}
    likelihood = home.likelihood
    if isinstance(cast(VectorAutoregression, home.dynamics).volatility, FollowsScore):
        likelihood = JointFilter(cast(Volatility, JointVariances(countries)))
    elif isinstance(likelihood, ScoreDrivenFilter):
        likelihood = JointFilter()
    dynamics = JointDynamics(countries, leader)
    return replace(home, dynamics=dynamics, likelihood=likelihood, others=others)


def lowered_floors(block: Any, sample: Yields) -> dict[str, Any]:
    """Return options that lower any automatic floor abroad which yields after a sample rule out."""
    if block.abroad is None or block.floor is None or block.floor == "free":
        return {}
    then, floors = panels_abroad(block.abroad.iloc[: len(sample)], sample), {}
    for name, panel in panels_abroad(block.abroad, block.yields).items():
        if panel.frame.min(axis=None) < automatic_floor(then[name]) - CLEARLY_BELOW:
            floors[f"{parameter_prefix(name)}floor"] = automatic_floor(panel)
    given = block.priors if isinstance(block.priors, Mapping) else {}
    return {"priors": {**floors, **given}} if floors else {}


def lowest_yields(spec: Specification) -> dict[str, float]:
    """Return each country's lowest yield, by the name that its floor has among the parameters."""
    others = abroad_of(spec).countries[1:] if ABROAD in spec.others else ()
    return {"floor": spec.scales.lowest} | {
        f"{c.prefix}floor": c.spec.scales.lowest for c in others
    }
