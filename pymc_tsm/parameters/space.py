"""A model's parameters with their priors: which are fixed, and which values are valid."""

import difflib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.compat import name_in
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import is_symbolic
from pymc_tsm.parameters.supports import Parameter, Params, in_model, is_random

# The latent variables that a posterior may hold beside the parameters.
_LATENT = ("states", "pins", "random_key")


class Frozen(Mapping[str, Any]):
    """A mapping that cannot be changed, and unlike ``MappingProxyType`` can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands, in a loaded block, for a prior that could not be saved without pickling it."""

    description: str


@dataclass(frozen=True)
class PriorSet:
    """A prior, or a fixed value, for every parameter of a model.

    Attributes
    ----------
    priors : mapping
    flat : collection of str
        The parameters whose priors stand in for improper ones, within arbitrary bounds.
    restriction : callable, optional
        It says whether arrays or tensors meet a joint restriction. Other values have no density.
    """

    priors: Mapping[str, Any]
    flat: Collection[str] = ()
    restriction: Callable[[Params], Any] | None = None


class ParameterSpace:
    """Parameters, a set of priors, and the user's own priors laid over that set.

    Attributes
    ----------
    parameters : mapping
        Each `Parameter` by its name, in the order that they enter a model.
    own : dict
        The user's priors after checking, by the names that they were given under.
    chosen : dict
        For each parameter, the name that its prior is given under, and that prior or value.
    fixed : mapping
        The parameters that the priors hold at a value.
    defaults : dict
        The `Parameter.default` of each that has one, and has no prior of the user's.
    own_priors, flat_priors : list of str
        The parameters that have a prior of the user's, and those that are left with a flat one.
    prefixed : callable
        It returns the name that a variable or a dimension has in a PyMC model.
    """

    def __init__(
        self, owner: str, parameters: Sequence[Parameter], base: PriorSet, own: Mapping[str, Any],
        prefixed: Callable[[str], str],
    ) -> None:  # fmt: skip
        self.owner, self.base, self.prefixed = owner, base, prefixed
        self.parameters: Mapping[str, Parameter] = Frozen({each.name: each for each in parameters})
        self.by_prior_name = {key: each for each in parameters for key in each.prior_names}
        names = [each.name for each in parameters]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two parts declare the parameter {repeated[0]!r}. Rename it in one.")
        self.check_names(base.priors)
        self.check_names(own)
        self.own = {key: self.checked_prior(key, prior) for key, prior in own.items()}
        self.chosen = self.choose({})
        self.fixed: Mapping[str, Array] = Frozen(
            {
                name: self.derived(key, prior)
                for name, (key, prior) in self.chosen.items()
                if not (is_random(prior) or isinstance(prior, UnsavedPrior))
            }
        )
        self.own_priors = [self.by_prior_name[key].name for key in own]
        self.defaults = {
            each.name: each.shaped(each.default)
            for each in parameters
            if each.default is not None and each.name not in self.own_priors
        }
        self.flat_priors = [n for n in base.flat if n not in (*self.own_priors, *self.fixed)]
        self._sampled = [
            (self.parameters[name], key, prefixed(self.parameters[name].free_variable(key)[0]))
            for name, (key, _) in self.chosen.items()
            if name not in self.fixed
        ]

    def check_names(self, names: Iterable[str]) -> None:
        """Raise if a name is no parameter's, or two of them set the same parameter."""
        seen: dict[str, str] = {}
        for name in names:
            if name not in self.by_prior_name:
                close = difflib.get_close_matches(str(name), self.by_prior_name, 1)
                raise ValueError(
                    f"{self.owner} has no parameter {name!r}. "
                    + (f"Did you mean {close[0]!r}? " if close else "")
                    + f"Its parameters are {', '.join(self.parameters)}."
                )
            if (twin := seen.setdefault(self.by_prior_name[name].name, name)) != name:
                raise ValueError(f"{twin} and {name} set the same parameter. Give only one.")

    def checked_prior(self, key: str, prior: Any) -> Any:
        """Return a prior as it is, or a constant as a valid read-only array."""
        if in_model(prior, pm.Model.get_context(error_if_none=False)):
            raise ValueError(
                f"The prior of {key} uses a variable of a model. Use .dist() here, or pass the "
                f"variable as build({key}=...)."
            )
        if isinstance(prior, UnsavedPrior) or is_random(prior):
            return prior
        parameter = self.by_prior_name[key]
        constant = parameter.shaped(evaluate(prior) if is_symbolic(prior) else prior)
        if not parameter.is_valid(constant):
            raise ValueError(f"{key} must be {parameter.requirement}, not {constant.tolist()}.")
        constant.flags.writeable = False
        return constant

    def choose(self, latest: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
        """Return `chosen`, with some more priors or tensors laid over it."""
        chosen = {
            self.by_prior_name[key].name: (key, prior)
            for layer in (self.base.priors, self.own, latest)
            for key, prior in layer.items()
        }
        if absent := [name for name in self.parameters if name not in chosen]:
            raise ValueError(f"{absent[0]} has no prior. Give one in its part's priors method.")
        return {name: chosen[name] for name in self.parameters}

    def derived(self, key: str, value: Any) -> Any:
        """Return a parameter in its shape, given a value under any of its prior names."""
        parameter = self.by_prior_name[key]
        value = parameter.shaped(value)
        return value if key == parameter.name else parameter.from_free(value, key)

    def admits(self, params: Params) -> Any:
        """Say whether arrays or tensors meet any joint restriction in the priors."""
        return True if self.base.restriction is None else self.base.restriction(params)

    def _is_draw(self, params: Params) -> bool:
        """Say whether a mapping holds names that only a PyMC model of these parameters gives."""
        derived = {
            each.free_variable(key)[0]
            for key, each in self.by_prior_name.items()
            if each.name in params
        }
        marks = {*map(self.prefixed, self.parameters), *derived, *_LATENT} - {*self.parameters}
        return any(
            name in marks or "::" in name or name.endswith("__") for name in map(str, params)
        )

    def complete(self, params: Any) -> dict[str, Any]:
        """Return the given parameters, the fixed ones and any `defaults`, each in its shape.

        `params` is a mapping of parameters, a posterior draw with any other variables in it, the
        result of `quasi_mle`, or a PyMC model, whose variables are then returned.
        """
        return self.defaults | self._given_or_fixed(params)

    def _given_or_fixed(self, params: Any) -> dict[str, Any]:
        if isinstance(params, pm.Model):
            return self._from_draw(params.named_vars)
        if isinstance(params, xr.Dataset | xr.DataTree):
            return self._from_draw(params)
        params = params if isinstance(params, Mapping) else getattr(params, "params", params)
        if not isinstance(params, Mapping):
            raise TypeError(f"params must map names to values, not be a {type(params).__name__}.")
        if not self._is_draw(params):
            self.check_names(params)
            given = {self.by_prior_name[k].name: self.derived(k, v) for k, v in params.items()}
            return {**self.fixed, **given}
        values = self._from_draw(params)
        for key in [key for key in self.by_prior_name if key in params]:
            name, second = self.by_prior_name[key].name, self.derived(key, params[key])
            if np.allclose(values.setdefault(name, second), second, rtol=1e-9, atol=0):
                continue
            # The margin admits posterior means, where a square's mean is not the mean's square.
            if key != name and not np.allclose(values[name], second, rtol=0.1, atol=0):
                self.check_names([name, key])
            warn_caller(f"params has {key} at odds with {self.prefixed(name)}, which is used.")
        return values

    def _from_draw(self, draw: Any) -> dict[str, Any]:
        values = dict(self.fixed)
        for name, parameter in self.parameters.items():
            if keys := [key for key in (name_in(draw, self.prefixed(name)), name) if key in draw]:
                values[name] = parameter.shaped(draw[keys[0]])
        return values

    def checked(self, params: Any, optional: Collection[str] = ()) -> dict[str, Any]:
        """Return `complete` parameters, after checking that none is absent but the `optional`."""
        values = self.complete(params)
        if absent := [name for name in self.parameters if name not in (*values, *optional)]:
            raise ValueError(f"params lacks {', '.join(absent)}. Give a value for each.")
        return values

    def invalid(self, values: Params) -> list[str]:
        """Return what each array that is outside its parameter's support must be."""
        return [
            f"{name} must be {self.parameters[name].requirement}"
            for name, value in values.items()
            if not (is_symbolic(value) or self.parameters[name].is_valid(value))
        ]

    def valid(self, params: Any, optional: Collection[str] = ()) -> dict[str, Any]:
        """Return `checked` parameters, after checking that each is in its support."""
        values = self.checked(params, optional)
        if problems := self.invalid(values):
            raise ValueError(f"{'; '.join(problems)}.")
        return values

    def free_values(self, params: Params) -> dict[str, Array]:
        """Return the values of a PyMC model's free variables, given those of the parameters."""
        return {free: each.to_free(params[each.name], key) for each, key, free in self._sampled}

    def from_free_values(self, values: Params) -> dict[str, Array]:
        """Invert `free_values`, and add the fixed parameters."""
        found = {each.name: each.from_free(values[free], key) for each, key, free in self._sampled}
        return {**self.fixed, **found}

    def log_jacobian(self, params: Params) -> float:
        """Return the log Jacobian of `free_values`."""
        return sum(each.log_jacobian(params[each.name], key) for each, key, _ in self._sampled)

    def search_widths(self) -> dict[str, Any]:
        """Return how far to look for other modes along each free variable, once unconstrained."""
        return {free: each.width_for(*self.chosen[each.name]) for each, _, free in self._sampled}
