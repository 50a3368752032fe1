"""The physical dynamics and the shocks of several countries' factors, in one VAR."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.linalg import block_diag

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, fixed_shape, times
from pymc_tsm.components.countries.country import JOINT, Country
from pymc_tsm.components.dynamics.autoregression import (
    VectorAutoregression,
    comparable_units,
)
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import Dynamics, Factor, FollowsScore
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.correlation import correlation_prior
from pymc_tsm.parameters.exogenous import ExogenousTransition
from pymc_tsm.parameters.priors import Centred
from pymc_tsm.parameters.stable import is_stable
from pymc_tsm.parameters.supports import Correlation, Parameter, Params, Transition
from pymc_tsm.statespace.equation import StateEquation, covariance
from pymc_tsm.statespace.kalman.score_system import VarianceRecursion

#: The prior standard deviation of one country's effect on another, as a rate a year. As in the
#: Minnesota prior, that is half of what a country's effects on itself have by default.
SPILLOVER = 0.03


def _joined(vectors: Sequence[Any]) -> Any:
    return array_module(*vectors).concatenate(vectors)


def _block_diagonal(blocks: Sequence[Any]) -> Any:
    """Return square arrays or tensors along the diagonal of one matrix."""
    sizes, xp = [fixed_shape(each)[0] for each in blocks], array_module(*blocks)
    rows = [
        [block if i == j else np.zeros((sizes[i], size)) for j, size in enumerate(sizes)]
        for i, block in enumerate(blocks)
    ]
    return xp.concatenate([xp.concatenate(row, axis=1) for row in rows])


@dataclass(frozen=True, eq=False)
class _Alone(NoParameters):
    """The dynamics that a country's factors would have without the others."""

    country: Country

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        return self.country.spec.physical(self.country.own(params))

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()


@dataclass(frozen=True, eq=False)
class JointDynamics:
    """A stationary VAR(1) of all the countries' factors, the home country's first.

    It declares each country's own parameters but those of its errors, and the joint ``transition``
    and ``shock_corr``. The factors of any `dominant` country follow only their own past.
    """

    countries: Sequence[Country]
    dominant: Country | None

    @property
    def inner(self) -> Dynamics:
        return _Alone(self.countries[0])

    def added_factors(self, spec: Specification) -> Sequence[Factor]:
        return [factor for each in self.countries[1:] for factor in each.factors]

    def independent_factors(self, spec: Specification) -> int:
        return 0

    @cached_property
    def _declared(self) -> list[list[Parameter]]:
        """Each country's parameters. The home country's curve is a part of the joint model."""
        found = []
        for country in self.countries:
            own = country.spec
            parts = [own.curve, own.dynamics] if country.prefix else [own.dynamics]
            found.append(country.declared(p for each in parts for p in each.parameters(own)))
        return found

    def _rough_cov(self, start: Params) -> Array:
        """Return the covariance by which each country's own transition would be scaled."""
        covs = []
        for country in self.countries:
            own = {each.name: each for each in country.spec.dynamics.parameters(country.spec)}
            covs.append(cast(Transition, own["transition"]).shock_cov(country.own(start)))
        return block_diag(*covs)

    def parameters(self, spec: Specification) -> list[Parameter]:
        names = spec.factor_names
        axes = {"joint_factor": names, "lagged_joint_factor": names}
        transition = Transition("transition", "a period", axes, shock_cov=self._rough_cov)
        if self.dominant is not None:
            places = range(len(names))[self.dominant.places]
            transition = ExogenousTransition(
                "transition", "a period", axes, shock_cov=self._rough_cov, exogenous=places
            )
        pairs = {"joint_factor": names, "other_joint_factor": names}
        own = [parameter for each in self._declared for parameter in each]
        return [*own, transition, Correlation("shock_corr", "", pairs)]

    def _centre(self, params: Params) -> Any:
        centres = [c.priors["transition"].centre(c.own(params)) for c in self.countries]
        return _block_diagonal(centres)

    def priors(self, spec: Specification) -> dict[str, Any]:
        priors: dict[str, Any] = {}
        units = _joined([comparable_units(c.spec) * c.spec.scales.change for c in self.countries])
        sd = SPILLOVER * spec.period * np.outer(units, 1 / units)
        for country, declared in zip(self.countries, self._declared, strict=True):
            priors |= country.priors_of(declared)
            sd[country.places, country.places] = country.priors["transition"].sd
        return priors | {
            "transition": Centred("transition", self._centre, sd, is_stable),
            "shock_corr": correlation_prior(len(units)),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        starts = [country.start(known) for country in self.countries]
        rough = {name: block_diag(*(each[name] for each in starts)) for name in JOINT}
        for country, own, declared in zip(self.countries, starts, self._declared, strict=True):
            for each in declared:
                value = own[each.name.removeprefix(country.prefix)]
                rough[each.name] = value[tuple(map(slice, each.shape))]
        # The home country's errors take their start from its dynamics.
        return {"error_sd": starts[0]["error_sd"], **rough}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        transition, owns = params["transition"], [each.own(params) for each in self.countries]
        cov = covariance(_joined([own["shock_sd"] for own in owns]), params["shock_corr"])
        if "physical_mean" not in owns[0]:
            return StateEquation(np.zeros(len(spec.factors)), transition, cov)
        pairs = zip(self.countries, owns, strict=True)
        mean = _joined([each.spec.padded(own["physical_mean"]) for each, own in pairs])
        return StateEquation(mean - times(transition, mean), transition, cov)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()


@dataclass(frozen=True, eq=False)
class JointVariances(NoParameters):
    """Each country's moving variances, with one for all the yields' errors, and one tail."""

    countries: Sequence[Country]

    def recursion(self, spec: Specification, params: Params) -> VarianceRecursion:
        own = []
        for each in self.countries:
            volatility = cast(VectorAutoregression, each.spec.dynamics).volatility
            own.append(cast(FollowsScore, volatility).recursion(each.spec, each.own(params)))
        combinations, mixing, persistence, response, tails = zip(*own, strict=True)

        def with_errors_last(vectors: Sequence[Any]) -> Any:
            return _joined([vectors[0][:-1], *vectors[1:], vectors[0][-1:]])

        return VarianceRecursion(
            _block_diagonal(combinations), _block_diagonal(mixing), with_errors_last(persistence),
            with_errors_last(response), tails[0],
        )  # fmt: skip
