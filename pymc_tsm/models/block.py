"""What every block does: hold priors, and add itself to a PyMC model."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import clone_replace

from pymc_tsm._backend.compat import InferenceData, Tensor, groups_of, name_in, without_compiler
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import is_symbolic, stacked
from pymc_tsm.inference.steps.modes import RESTARTS
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.parameters.supports import Axes, Parameter, in_model, is_random
from pymc_tsm.statespace.particle.keys import draw_key, is_key

#: Parameter names, mapped to numbers or arrays.
Params = Mapping[str, Any]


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


@dataclass(frozen=True, eq=False, repr=False)
class Block(ABC):
    """Data and options that can be added to a PyMC model. A block is immutable and picklable.

    A subclass gives `parameter_list`, `prior_set`, `start`, `observe` and `log_terms`.
    """

    priors: str | Mapping[str, Any] = field(default="default", kw_only=True)
    name: str = field(default="", kw_only=True)

    #: Every kind of block by its class name, which is how a saved fit names it.
    kinds: ClassVar[dict[str, type["Block"]]] = {}

    #: The names that `priors` takes.
    prior_sets: ClassVar[tuple[str, ...]] = ("default", "paper")

    #: How many times the search for modes starts again.
    restarts: ClassVar[int] = RESTARTS

    #: NUTS's acceptance rate, unless `fit` is given another.
    target_accept: ClassVar[float] = 0.85

    def __init_subclass__(cls) -> None:
        Block.kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or (self.name and not self.name.isidentifier()):
            raise ValueError(f'name must be a plain word, such as "us", not {self.name!r}.')
        base = (
            self.priors.get("base", "default") if isinstance(self.priors, Mapping) else self.priors
        )
        if not isinstance(base, str) or base not in self.prior_sets:
            names = ", ".join(f'"{name}"' for name in self.prior_sets)
            raise ValueError(
                f"priors must be {names}, or a mapping of parameter names to .dist() "
                f"objects or constants, not {base!r}."
            )
        if isinstance(self.priors, Mapping):
            given = {key: prior for key, prior in self.priors.items() if key != "base"}
            self._check_names(given, self._by_prior_name)
            checked = {key: self._checked_prior(key, prior) for key, prior in given.items()}
            object.__setattr__(self, "priors", Frozen({**self.priors, **checked}))
        # A set of priors that does not suit the data says so now, not at the fit.
        self._chosen_priors({})

    @abstractmethod
    def parameter_list(self) -> list[Parameter]:
        """Return the parameters, in the order that they enter a model."""

    @abstractmethod
    def prior_set(self, which: str) -> dict[str, Any]:
        """Return each parameter's prior in one of `prior_sets`, or its fixed value."""

    @abstractmethod
    def start(self) -> dict[str, Array]:
        """Return rough estimates of the parameters, from the data."""

    @abstractmethod
    def observe(self, params: Params) -> Tensor:
        """Add the observed variable to the model in context, given the parameters' tensors."""

    @abstractmethod
    def log_terms(self, params: Params) -> Array:
        """Return the terms that sum to the log-likelihood, at complete and valid parameters."""

    def estimate(self, params: Params, key: int) -> Array:
        """Return `log_terms`. A block whose likelihood is estimated makes them depend on a key."""
        return self.log_terms(params)

    def approximation(self) -> Self:
        """Return the block with a smooth stand-in for an estimated likelihood, or as it is."""
        return self

    def admits(self, params: Params) -> Any:
        """Say whether arrays or tensors meet any joint restriction in the priors."""
        return True

    @property
    def observations(self) -> tuple[str, Array | None]:
        """The name of the observed variable, and its values, by which a fit of it is recognised."""
        return "data", None

    @property
    def latent(self) -> Mapping[str, Axes]:
        """The variables that are sampled but are no parameters, each with its axes."""
        return {}

    @property
    def marks(self) -> dict[str, str]:
        """Attributes for the posterior, which tell it from that of a block of the same shape."""
        return {}

    def check_marks(self, posterior: xr.Dataset) -> None:
        """Raise if a posterior's attributes or labels show that it is of another block."""
        differences = [
            f"{name} is {held}"
            for name, own in self.marks.items()
            if (held := posterior.attrs.get(name, own)) != own
        ] + [
            f"{axis} runs over {list(held)}"
            for parameter in self.parameters.values()
            for axis, labels in parameter.axes.items()
            if list(held := posterior.indexes.get(self.prefixed(axis), labels)) != list(labels)
        ]
        if differences:
            raise ValueError(
                f"The draws are of another block: their {differences[0]}. "
                "Pass the block that was fitted."
            )

    def fitted_to(self, idata: InferenceData) -> xr.DataArray | None:
        """Return the data that a result was fitted to, if the result holds them."""
        observed = groups_of(idata).get("observed_data", xr.Dataset())
        return observed.get(name_in(observed, self.prefixed(self.observations[0])))

    def fitted_elsewhere(self, idata: InferenceData) -> bool:
        """Say whether a result shows that it was fitted to other data than the block's."""
        own, seen = self.observations[1], self.fitted_to(idata)
        if own is None or seen is None:
            return False
        # Any series that are not yields follow the yields.
        theirs = seen.values[:, : own.shape[1]] if own.ndim == seen.ndim == 2 else seen.values
        return theirs.shape != own.shape or not np.allclose(theirs, own, equal_nan=True)

    @property
    def flat_priors(self) -> list[str]:
        """The parameters whose priors stand in for improper ones, within arbitrary bounds."""
        return []

    @property
    def base_priors(self) -> str:
        """The set of priors that any others are laid over."""
        return self.priors if isinstance(self.priors, str) else self.priors.get("base", "default")

    @property
    def own_priors(self) -> list[str]:
        """The parameters that were given a prior or a value in place of that set's."""
        given = () if isinstance(self.priors, str) else self.priors
        return [self._by_prior_name[key].name for key in given if key in self._by_prior_name]

    @property
    def mirror_images(self) -> int:
        """How many exact copies of each mode the posterior has, which differ only in labels."""
        return 1

    def relabelled(self, params: Params) -> Params:
        """Return the one of the `mirror_images` of some parameters that a fit reports."""
        return params

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name, each with its units and axes."""
        return Frozen({parameter.name: parameter for parameter in self.parameter_list()})

    @cached_property
    def _by_prior_name(self) -> dict[str, Parameter]:
        return {key: each for each in self.parameters.values() for key in each.prior_names}

    @cached_property
    def fixed(self) -> Mapping[str, Array]:
        """The parameters that the priors hold at a value."""
        return Frozen(
            {
                name: self._derived(key, prior)
                for name, (key, prior) in self._chosen_priors({}).items()
                if not (is_random(prior) or isinstance(prior, UnsavedPrior))
            }
        )

    def describe_priors(self) -> str:
        """Say which set of priors is used, and which parameters have their own."""
        if isinstance(self.priors, str):
            return self.priors
        own = ", ".join(key for key in self.priors if key != "base")
        return self.base_priors + (f", but for {own}" if own else "")

    def prefixed(self, name: str) -> str:
        """Return the name that a variable or dimension of this block has in a model."""
        return f"{self.name}_{name}" if self.name else name

    def _check_names(self, names: Iterable[str], known: Mapping[str, Parameter]) -> None:
        seen: dict[str, str] = {}
        for name in names:
            if name not in known:
                close = difflib.get_close_matches(str(name), known, 1)
                raise ValueError(
                    f"{type(self).__name__} has no parameter {name!r}. "
                    + (f"Did you mean {close[0]!r}? " if close else "")
                    + f"Its parameters are {', '.join(self.parameters)}."
                )
            if (twin := seen.setdefault(known[name].name, name)) != name:
                raise ValueError(f"{twin} and {name} set the same parameter. Give only one.")

    def _checked_prior(self, key: str, prior: Any) -> Any:
        """Return a prior as it is, or a constant as a valid read-only array."""
        if in_model(prior, pm.Model.get_context(error_if_none=False)):
            raise ValueError(
                f"The prior of {key} uses a variable of a model. Use .dist() here, or pass the "
                f"variable as build({key}=...)."
            )
        parameter = self._by_prior_name[key]
        if isinstance(prior, UnsavedPrior):
            return prior
        if is_random(prior):
            parameter.variable(key, prior, self.start(), self.start())
            return prior
        constant = parameter.shaped(evaluate(prior) if is_symbolic(prior) else prior)
        if not parameter.is_valid(constant):
            raise ValueError(f"{key} must be {parameter.requirement}, not {constant.tolist()}.")
        constant.flags.writeable = False
        return constant

    def _derived(self, key: str, value: Any) -> Any:
        """Return a parameter, given a value under any of its prior names."""
        parameter = self._by_prior_name[key]
        value = parameter.shaped(value)
        return value if key == parameter.name else parameter.from_free(value, key)

    def _chosen_priors(self, tensors: Params) -> dict[str, tuple[str, Any]]:
        """Return, for each parameter, the name its prior is given under and that prior."""
        given = {"base": self.priors} if isinstance(self.priors, str) else dict(self.priors)
        layers = self.prior_set(given.pop("base", "default")), given, tensors
        chosen = {
            self._by_prior_name[key].name: (key, prior)
            for layer in layers
            for key, prior in layer.items()
        }
        return {name: chosen[name] for name in self.parameters}

    def prior_of(self, name: str) -> tuple[str, Any]:
        """Return the name that a parameter's prior is given under, and that prior or value."""
        return self._chosen_priors({})[name]

    def complete(self, params: Params) -> dict[str, Array]:
        """Return every parameter as an array of its shape. Fixed ones may be left out."""
        if isinstance(params, xr.Dataset | xr.DataTree):
            held = {name: name_in(params, self.prefixed(name)) for name in self.parameters}
            params = {name: params[key] for name, key in held.items() if key in params}
        params = {name: value for name, value in params.items() if name not in self.latent}
        self._check_names(params, self._by_prior_name)
        given = {self._by_prior_name[key].name: self._derived(key, v) for key, v in params.items()}
        return {**self.fixed, **given}

    def checked(self, params: Params, optional: Iterable[str] = ()) -> dict[str, Array]:
        """Return `complete` parameters, after checking that none is absent but the `optional`."""
        values = self.complete(params)
        absent = [name for name in self.parameters if name not in values and name not in optional]
        if absent:
            raise ValueError(f"params lacks {', '.join(absent)}. Give a value for each.")
        return values

    def invalid(self, values: Params) -> list[str]:
        """Return what each parameter that is outside its support must be."""
        return [
            f"{name} must be {self.parameters[name].requirement}"
            for name, value in values.items()
            if not self.parameters[name].is_valid(value)
        ]

    def loglike(self, params: Params, random_seed: Any = None) -> float:
        """Return the log-likelihood of the data; it is -inf outside the parameters' support.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out.
        random_seed : int or numpy.random.Generator, optional
            A particle likelihood gives one estimate for each seed. Other likelihoods ignore it.
        """
        values, key = self.checked(params), draw_key(np.random.default_rng(random_seed))
        return -np.inf if self.invalid(values) else float(self.estimate(values, key).sum())

    def dims(self, axes: Axes) -> tuple[str, ...]:
        """Add some axes to the model in context, and return their names there."""
        model = pm.modelcontext(None)
        for dim, labels in axes.items():
            model.add_coord(self.prefixed(dim), labels)
        return tuple(map(self.prefixed, axes))

    def build(self, **tensors: Any) -> Tensor:
        """Add the parameters and the likelihood to the PyMC model in context.

        Parameters
        ----------
        **tensors
            For any parameter, a variable or expression of the model, a ``.dist()`` object or a
            constant, in place of its prior.

        Returns
        -------
        TensorVariable
            The observed variable.
        """
        model = pm.Model.get_context(error_if_none=False)
        if model is None:
            raise TypeError("Call build() inside `with pm.Model():`, or use tsm.fit(block).")
        self._check_names(tensors, self._by_prior_name)
        tensors = {key: stacked(value) for key, value in tensors.items()}
        passed = {key for key, value in tensors.items() if in_model(value, model)}
        for key in tensors.keys() - passed:
            tensors[key] = self._checked_prior(key, tensors[key])
        chosen = self._chosen_priors(tensors)
        # Everything that can fail comes first, so that no model is left half built.
        given = {key: self._passed(key, tensors[key], model) for key in passed}
        self._check_coords(model)
        for name, (key, prior) in chosen.items():
            if isinstance(prior, UnsavedPrior):
                raise ValueError(
                    f"The prior of {key}, {prior.description}, was not saved with this fit. "
                    f"Give it again, as build({key}=...) or in priors=."
                )
            taken = model.named_vars.get(model.name_for(self.prefixed(name)))
            if taken is not None and taken is not prior:
                raise ValueError(
                    f"The model has a variable {taken.name!r} already. Pass it as "
                    f'build({name}=...), or give each block a name of its own, such as name="us".'
                )
        params = {}
        for name, (key, prior) in chosen.items():
            if key in passed:
                params[name] = given[key]
            elif is_random(prior):
                params[name] = self._sampled(key, prior, params)
            else:
                params[name] = pt.constant(self._derived(key, prior))
            self._record(self.parameters[name], params[name])
        if (admitted := self.admits(params)) is not True:
            pm.Potential(self.prefixed("restriction"), pt.switch(admitted, 0.0, -np.inf))
        return self.observe(params)

    def _passed(self, key: str, tensor: Tensor, model: pm.Model) -> Tensor:
        """Return a parameter, given a tensor of the user's model."""
        if is_random(tensor, besides=model.basic_RVs):
            raise ValueError(
                f"{key} mixes a .dist() object with variables of the model. Make it a variable "
                'too, as pm.Normal("name", ...) in place of pm.Normal.dist(...).'
            )
        return self._by_prior_name[key].guarded(self._derived(key, tensor))

    def _check_coords(self, model: pm.Model) -> None:
        for parameter in self.parameters.values():
            for dim, labels in parameter.axes.items():
                held = model.coords.get(self.prefixed(dim))
                if held is not None and list(held) != list(labels):
                    raise ValueError(
                        f"The model's {self.prefixed(dim)} coordinate must be "
                        f"{np.array(labels).tolist()}. "
                        'Change it, or give the block a name of its own, such as name="us".'
                    )

    def _sampled(self, key: str, prior: Any, earlier: Params) -> Tensor:
        """Add a parameter's free variable to the model, and return the parameter."""
        parameter = self._by_prior_name[key]
        variable, transform = parameter.variable(key, prior, self.start(), earlier)
        name, axes = parameter.free_variable(key)
        free = pm.modelcontext(None).register_rv(
            variable, self.prefixed(name), dims=self.dims(axes) or None, default_transform=transform
        )
        return parameter.from_free(free, key)

    def _record(self, parameter: Parameter, tensor: Tensor) -> None:
        """See that a parameter is in the posterior under its own name, with labelled dimensions."""
        model, dims = pm.modelcontext(None), self.dims(parameter.axes)
        known = model.named_vars.get(model.name_for(self.prefixed(parameter.name)))
        if known is None:
            pm.Deterministic(self.prefixed(parameter.name), tensor, dims=dims or None)
        elif dims and known.ndim == len(dims):
            model.named_vars_to_dims.setdefault(known.name, dims)

    def model(self, **tensors: Any) -> pm.Model:
        """Return a new PyMC model that holds this block alone. The arguments go to `build`."""
        with pm.Model(model=None) as model:
            self.build(**tensors)
        return model

    def free_values(self, params: Params) -> dict[str, Array]:
        """Return the values of the free variables of `model`, given those of the parameters."""
        values = {}
        for name, key in self._sampled_keys.items():
            parameter = self.parameters[name]
            free_name, _ = parameter.free_variable(key)
            values[self.prefixed(free_name)] = parameter.to_free(params[name], key)
        return values

    def from_free_values(self, values: Params) -> dict[str, Array]:
        """Invert `free_values`, and add the fixed parameters."""
        params = dict(self.fixed)
        for name, key in self._sampled_keys.items():
            parameter = self.parameters[name]
            free_name, _ = parameter.free_variable(key)
            params[name] = parameter.from_free(values[self.prefixed(free_name)], key)
        return params

    @cached_property
    def _sampled_keys(self) -> dict[str, str]:
        """For each parameter that is not fixed, the name that its prior is given under."""
        return {
            name: key
            for name, (key, _) in self._chosen_priors({}).items()
            if name not in self.fixed
        }

    def compile_log_prior(self) -> Callable[[Params], float]:
        """Return the log prior density of valid parameters, up to a constant."""
        latent = set(map(self.prefixed, self.latent))
        free = [v for v in self.model().free_RVs if not (is_key(v) or v.name in latent)]
        inputs = [variable.type(variable.name) for variable in free]
        terms = [pm.logp(rv, value).sum() for rv, value in zip(free, inputs, strict=True)]
        # PyTensor 2's graph_replace fails where one replaced variable depends on another.
        total = clone_replace(pt.sum(terms), dict(zip(free, inputs, strict=True)))
        with without_compiler():
            function = pytensor.function(inputs, total, on_unused_input="ignore")
        sampled = self._sampled_keys

        def log_prior(params: Params) -> float:
            if not self.admits(params):
                return -np.inf
            jacobians = (
                self.parameters[n].log_jacobian(params[n], key) for n, key in sampled.items()
            )
            return float(function(**self.free_values(params))) + sum(jacobians)

        return log_prior

    def paper_steps(self, model: pm.Model, **options: Any) -> list[Any]:
        """Return the source paper's step methods, for a model made by `model`."""
        raise ValueError(f'{type(self).__name__} has no sampler="paper". Use sampler="auto".')

    def paper_sampler(self, starts: Starts, **options: Any) -> Callable[..., InferenceData]:
        """Return the source paper's scheme, as a function that takes the arguments of a run."""
        return partial(starts.sample, self.paper_steps(starts.model, **options))

    def samplers(self) -> dict[str, Callable[..., Any]]:
        """Return the block's own schemes by the names that `fit` takes, each as `paper_sampler`."""
        return {"paper": self.paper_sampler}

    def particle_counts(self, model: pm.Model) -> list[Tensor]:
        """Return the numbers of particles that a sampler may tune, in a model made by `model`."""
        return []

    def mode_spread(self) -> dict[str, float]:
        """Return how far to look for other modes along any free variables, once unconstrained."""
        return {}

    def __repr__(self) -> str:
        shown = (f for f in fields(self) if f.repr or getattr(self, f.name) is not None)
        options = (f"{f.name}={_brief(getattr(self, f.name))}" for f in shown)
        ordered = sorted(options, key=lambda text: text.startswith(("priors=", "name=")))
        return f"{type(self).__name__}({', '.join(ordered)})"


def _brief(option: Any) -> str:
    if isinstance(option, Mapping):
        return "{" + ", ".join(f"{key!r}: ..." for key in option) + "}"
    return repr(list(option.columns) if hasattr(option, "columns") else option)
