"""The series that respond to shocks. A new one needs only an entry in `SERIES`."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import Rates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params

# Two series that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-10


class Series(NamedTuple):
    """One variable of a result, such as the yields at some maturities.

    Attributes
    ----------
    title : str
        What a figure calls one of its columns.
    rates : callable
        It takes a specification, its parameters and some maturities in years, and gives the series
        as functions of the state.
    less : str, optional
        The name of another entry, which is subtracted.
    role : str, optional
        The measurement that a model needs for it, if any.
    dim : str
        Its own dimension. Any but "maturity" is labelled by that measurement's columns.
    """

    title: str
    rates: Callable[[Specification, Params, Array], Rates]
    less: str | None = None
    role: str | None = None
    dim: str = "maturity"

    @property
    def is_curve(self) -> bool:
        """Whether it is a rate at any maturity."""
        return self.dim == "maturity"


def _yields(spec: Specification, params: Params, years: Array) -> Rates:
    return spec.curve.yields(spec, params, years)


def _expected_rate(spec: Specification, params: Params, years: Array) -> Rates:
    return spec.curve.expected_rate(spec, params, years)


def _macro(spec: Specification, params: Params, years: Array) -> Rates:
    return spec.others["macro"].rates(spec, params)


SERIES = {
    "yields": Series("yield", _yields),
    "expected_rate": Series("expected rate", _expected_rate),
    "term_premium": Series("term premium", _yields, less="expected_rate"),
    "macro": Series("", _macro, role="macro", dim="series"),
}


def observed_series(spec: Specification) -> dict[str, list[str]]:
    """Return the columns of each of a model's `SERIES` that is no curve."""
    return {
        name: list(spec.frames[each.role])
        for name, each in SERIES.items()
        if each.role and each.role in spec.others and not each.is_curve
    }


def measure_series(
    spec: Specification, params: Params, years: Array, names: Iterable[str],
    measure: Callable[[Rates], Array],
) -> dict[str, Array]:  # fmt: skip
    """Apply to some of the `SERIES` a function that is linear in them, such as an expectation."""

    @cache
    def measured(rates: Any) -> Array:
        return measure(rates(spec, params, years))

    def of(name: str) -> Array:
        whole, less = measured(SERIES[name].rates), SERIES[name].less
        if less is None:
            return whole
        rest = whole - of(less)
        # A bond of one period has no premium, and so no shares of a variance.
        return rest * (np.abs(rest) > _ROUNDING * np.abs(whole).max(axis=0))

    return {name: of(name) for name in names}


def held_series(spec: Specification, params: Params) -> list[str]:
    """Return the names of the `SERIES` that a model has."""

    def is_held(name: str) -> bool:
        if SERIES[name].role not in (None, *spec.others):
            return False
        try:
            measure_series(spec, params, spec.yields.maturities[:1], [name], lambda _: np.ones(1))
        except TypeError:  # A curve that is not priced from a short rate refuses in this way.
            return False
        return True

    return list(filter(is_held, SERIES))
