"""Adding parameters and their priors to a PyMC model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from pymc_tsm._backend.compat import Tensor, without_compiler
from pymc_tsm._backend.kernels.op import stacked
from pymc_tsm.parameters.space import ParameterSpace, UnsavedPrior
from pymc_tsm.parameters.supports import Axes, Parameter, Params, in_model, is_random


def add_dims(prefixed: Callable[[str], str], axes: Axes) -> tuple[str, ...]:
    """Add some axes to the model in context, and return their names there."""
    for dim, labels in axes.items():
        pm.modelcontext(None).add_coord(prefixed(dim), labels)
    return tuple(map(prefixed, axes))


def add_parameters(space: ParameterSpace, start: Params, tensors: Params) -> dict[str, Tensor]:
    """Add each parameter to the model in context under its own name, and return those variables.

    `start` has a rough value of each. `tensors` replace the priors of some, as in a block's
    ``build``. Everything that can fail comes first, so that no model is left half built.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("Call build() inside `with pm.Model():`, or use tsm.fit(block).")
    space.check_names(tensors)
    latest = {key: stacked(value) for key, value in tensors.items()}
    passed = {k: _passed(space, k, v, model) for k, v in latest.items() if in_model(v, model)}
    latest |= {key: space.checked_prior(key, v) for key, v in latest.items() if key not in passed}
    check_priors(space, {key: v for key, v in latest.items() if key not in passed}, lambda: start)
    chosen = space.choose(latest)
    for name, (key, prior) in chosen.items():
        _check_room(space, name, key, prior, model)
    params: dict[str, Tensor] = {}
    for name, (key, prior) in chosen.items():
        parameter = space.parameters[name]
        if key in passed:
            tensor = passed[key]
        elif is_random(prior):
            variable, transform = parameter.variable(key, prior, start, params)
            free_name, axes = parameter.free_variable(key)
            dims = add_dims(space.prefixed, axes) or None
            free = model.register_rv(
                variable, space.prefixed(free_name), dims=dims, default_transform=transform
            )
            tensor = parameter.from_free(free, key)
        else:
            tensor = pt.constant(space.derived(key, prior))
        params[name] = _named(space, parameter, tensor, model)
    if space.base.restriction is not None:
        pm.Potential(space.prefixed("restriction"), pt.switch(space.admits(params), 0.0, -np.inf))
    return params


def check_priors(space: ParameterSpace, priors: Params, start: Callable[[], Params]) -> None:
    """Raise unless each distribution among some priors suits its parameter."""
    for key, prior in priors.items():
        if is_random(prior):
            space.by_prior_name[key].variable(key, prior, start(), start())


def _passed(space: ParameterSpace, key: str, tensor: Tensor, model: pm.Model) -> Tensor:
    """Return a parameter, given a tensor of the user's model."""
    if is_random(tensor, besides=model.basic_RVs):
        raise ValueError(
            f"{key} mixes a .dist() object with variables of the model. Make it a variable "
            'too, as pm.Normal("name", ...) in place of pm.Normal.dist(...).'
        )
    return space.by_prior_name[key].guarded(space.derived(key, tensor))


def _check_room(space: ParameterSpace, name: str, key: str, prior: Any, model: pm.Model) -> None:
    """Raise if a parameter has no prior to use, or the model has taken its name or dimensions."""
    for dim, labels in space.parameters[name].axes.items():
        held = model.coords.get(space.prefixed(dim))
        if held is not None and list(held) != list(labels):
            raise ValueError(
                f"The model's {space.prefixed(dim)} coordinate must be {np.array(labels).tolist()}."
                ' Change it, or give the block a name of its own, such as name="us".'
            )
    if isinstance(prior, UnsavedPrior):
        raise ValueError(
            f"The prior of {key}, {prior.description}, was not saved with this fit. "
            f"Give it again, as build({key}=...) or in priors=."
        )
    taken = model.named_vars.get(model.name_for(space.prefixed(name)))
    if taken is not None and taken is not prior:
        raise ValueError(
            f"The model has a variable {taken.name!r} already. Pass it as "
            f'build({name}=...), or give each block a name of its own, such as name="us".'
        )


def _named(space: ParameterSpace, parameter: Parameter, tensor: Tensor, model: pm.Model) -> Tensor:
    """Return a parameter by way of the model's variable of its name, on which ``pm.do`` acts."""
    name, dims = space.prefixed(parameter.name), add_dims(space.prefixed, parameter.axes)
    if (known := model.named_vars.get(model.name_for(name))) is None:
        return pm.Deterministic(name, tensor, dims=dims or None)
    if dims and known.ndim == len(dims):
        model.named_vars_to_dims.setdefault(known.name, dims)
    return tensor


def compile_log_prior(space: ParameterSpace, start: Params) -> Callable[[Params], float]:
    """Return the log prior density of valid parameters, up to a constant."""
    with pm.Model(model=None) as model:
        add_parameters(space, start, {})
    inputs = {variable: variable.type(variable.name) for variable in model.free_RVs}
    terms = [pm.logp(variable, value).sum() for variable, value in inputs.items()]
    # PyTensor 2's graph_replace fails where one replaced variable depends on another.
    total = clone_replace(pt.sum(terms), inputs)
    with without_compiler():
        function = pytensor.function(list(inputs.values()), total, on_unused_input="ignore")

    def log_prior(params: Params) -> float:
        if not space.admits(params):
            return -np.inf
        return float(function(**space.free_values(params))) + space.log_jacobian(params)

    return log_prior
