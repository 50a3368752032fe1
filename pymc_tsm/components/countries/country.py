"""One country's own model, and its place in a model of several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, fixed_shape
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import Dynamics, Factor
from pymc_tsm.components.rates import FlooredRates, LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.statespace.equation import StateEquation

#: These matrices span all the countries' factors, and each country reads its diagonal block.
JOINT = "transition", "shock_corr"
# The filter has one tail, and one log variance for all errors. The home country declares both.
_TAIL, _VARIANCES, _ERRORS = "tail_dof", "variance", "errors"


def _rearranged(rates: Any, columns: Any, width: int) -> Any:
    """Return rates on a state of some width, in which their own factors have the given places."""
    own = fixed_shape(rates.design)[1]
    sources = np.full(width, own)
    sources[columns] = range(own)

    def moved(matrix: Any) -> Any:
        zeros = np.zeros((fixed_shape(matrix)[0], 1))
        return array_module(matrix).concatenate([matrix, zeros], axis=1)[:, sources]

    if rates.is_linear:
        return LinearRates(rates.intercept, moved(rates.design))
    options = rates.options._replace(loadings=moved(rates.options.loadings))
    return FlooredRates(rates.intercept, moved(rates.design), options)


@dataclass(frozen=True, eq=False)
class _GivenStep(NoParameters):
    """Dynamics that follow a country's factors with all the others, by a given state equation."""

    inner: Dynamics
    others: Sequence[Factor]

    def added_factors(self, spec: Specification) -> Sequence[Factor]:
        return self.others

    def independent_factors(self, spec: Specification) -> int:
        return 0

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        return params["step"]

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()


@dataclass(frozen=True, eq=False)
class Country:
    """A country in a joint model. Its methods take the joint model's parameters.

    Attributes
    ----------
    name : str
    prefix : str
        What the names of its parameters and their axes start with. The home country has none.
    spec : Specification
        The model that it would have alone.
    priors : mapping
        That model's default priors.
    first : int
        The place of its first factor in the joint state.
    """

    name: str
    prefix: str
    spec: Specification
    priors: Mapping[str, Any]
    first: int

    @property
    def places(self) -> slice:
        """The places of its factors in the joint state."""
        return slice(self.first, self.first + len(self.spec.factors))

    @property
    def factors(self) -> list[Factor]:
        """Its factors, as the joint state names them."""
        named = f"{self.name} " if self.prefix else ""
        return [each._replace(name=named + each.name) for each in self.spec.factors]

    @cached_property
    def _names(self) -> dict[str, str]:
        """The joint model's name for each of its parameters."""
        own = (each.name for part in self.spec.parts for each in part.parameters(self.spec))
        return {name: name if name in (*JOINT, _TAIL) else self.prefix + name for name in own}

    def own(self, params: Params) -> dict[str, Any]:
        """Return those of some joint parameters that its own model has, by their names there."""
        found = {name: params[joint] for name, joint in self._names.items() if joint in params}
        return found | {n: found[n][self.places, self.places] for n in JOINT if n in found}

    def declared(self, parameters: Iterable[Parameter]) -> list[Parameter]:
        """Return some of its own model's parameters, as the joint model declares them."""
        kept = [each for each in parameters if each.name not in JOINT]
        if not self.prefix:
            return kept
        return [self._renamed(each) for each in kept if each.name != _TAIL]

    def _renamed(self, parameter: Parameter) -> Parameter:
        axes = dict(parameter.axes)
        if _VARIANCES in axes:
            axes[_VARIANCES] = [label for label in axes[_VARIANCES] if label != _ERRORS]
        if isinstance(parameter, Positive) and parameter.square:
            parameter = replace(parameter, square=self.prefix + parameter.square)
        axes = {self.prefix + axis: labels for axis, labels in axes.items()}
        return replace(parameter, name=self.prefix + parameter.name, axes=axes)

    def priors_of(self, declared: Iterable[Parameter]) -> dict[str, Any]:
        """Return the default priors of some parameters that it has `declared`."""
        names = {name for each in declared for name in each.prior_names}
        return {self.prefix + k: v for k, v in self.priors.items() if self.prefix + k in names}

    def start(self, known: Params) -> dict[str, Array]:
        """Return a rough value of each of its own model's parameters, by their names there."""
        shapes = {p.name: p.shape for each in self.spec.parts for p in each.parameters(self.spec)}
        given = {n: v for n, v in self.own(known).items() if np.shape(v) == shapes[n]}
        return self.spec.start(given)

    def in_state(self, spec: Specification, rates: Any) -> Any:
        """Return rates of its own model as functions of a joint model's state."""
        return _rearranged(rates, self.places, len(spec.factors))

    def yields(self, spec: Specification, params: Params, years: Array) -> Any:
        """Return its yields. Only its own factors and their covariance enter them."""
        return self.in_state(spec, self.spec.curve.yields(self.spec, self.own(params), years))

    @cached_property
    def _with_others(self) -> dict[tuple[Factor, ...], Specification]:
        return {}

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> Any:
        """Return its short rate's expected averages, which depend on every country's factors."""
        # A curve takes the first factors of a state as its own, so put this country's first.
        places = np.arange(len(spec.factors))
        order = np.append(places[self.places], np.delete(places, self.places))
        others = tuple(Factor(f"other {i}") for i in order[len(self.spec.factors) :])
        if others not in self._with_others:
            dynamics = _GivenStep(self.spec.dynamics, others)
            self._with_others[others] = replace(self.spec, dynamics=dynamics)
        wide, (drift, transition, cov) = self._with_others[others], spec.physical(params)
        step = StateEquation(drift[order], transition[order][:, order], cov[order][:, order])
        rates = wide.curve.expected_rate(wide, self.own(params) | {"step": step}, years)
        return _rearranged(rates, order, len(order))
