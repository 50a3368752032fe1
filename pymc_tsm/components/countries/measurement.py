"""The measurement of other countries' yields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.countries.country import Country
from pymc_tsm.components.protocols import ErrorsPersist, Rates
from pymc_tsm.components.rates import stack_rates
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import listing
from pymc_tsm.parameters.supports import Parameter, Params

#: The key of this measurement among `Specification.others`.
ABROAD = "abroad"


@dataclass(frozen=True, eq=False)
class YieldsAbroad:
    """Other countries' yields, each with the errors of its own model.

    Attributes
    ----------
    countries : sequence of Country
        All of them, the home country first.
    dominant : Country or None
    table : pandas.DataFrame
        The other countries' yields side by side, on the home panel's dates.
    """

    countries: Sequence[Country]
    dominant: Country | None
    table: pd.DataFrame

    def _declared(self, country: Country) -> list[Parameter]:
        return country.declared(country.spec.errors.parameters(country.spec))

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [parameter for each in self.countries[1:] for parameter in self._declared(each)]

    def priors(self, spec: Specification) -> dict[str, Any]:
        found = (each.priors_of(self._declared(each)) for each in self.countries[1:])
        return {name: prior for each in found for name, prior in each.items()}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        starts = {each.prefix: each.start(known) for each in self.countries[1:]}
        rough = {prefix + n: value for prefix, own in starts.items() for n, value in own.items()}
        return {each.name: rough[each.name] for each in self.parameters(spec)}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.table

    def rates(self, spec: Specification, params: Params) -> Rates:
        others = self.countries[1:]
        rates = [c.in_state(spec, c.spec.errors.rates(c.spec, c.own(params))) for c in others]
        return stack_rates(rates, [len(each.spec.yields.maturities) for each in others])

    def error_sd(self, spec: Specification, params: Params) -> Any:
        sds = [c.spec.errors.error_sd(c.spec, c.own(params)) for c in self.countries[1:]]
        return array_module(*sds).concatenate(sds)


class PersistentYieldsAbroad(YieldsAbroad):
    """Other countries' yields, whose errors persist."""

    def persistence(self, spec: Specification, params: Params) -> Any:
        shares = [
            cast(ErrorsPersist, each.spec.errors).persistence(each.spec, each.own(params))
            for each in self.countries[1:]
        ]
        return array_module(*shares).concatenate(shares)


def abroad_of(spec: Specification) -> YieldsAbroad:
    """Return a model's measurement of other countries, or raise if it has only one country."""
    if ABROAD not in spec.others:
        raise ValueError(
            "This needs a model of several countries, such as "
            'TermStructure(us, country="US", abroad={"Germany": germany}).'
        )
    return cast(YieldsAbroad, spec.others[ABROAD])


def named(countries: Sequence[Country], name: str, argument: str = "country") -> Country:
    """Return the country that an argument names."""
    for each in countries:
        if each.name == name:
            return each
    known = listing(repr(each.name) for each in countries)
    raise ValueError(f"{argument} must be one of the model's countries, {known}, not {name!r}.")


def foreign_country(spec: Specification, name: str | None) -> Country | None:
    """Return the country of some name, or None if that is the home country or is not given."""
    if name is None:
        return None
    countries = abroad_of(spec).countries
    return None if (found := named(countries, name)) is countries[0] else found
