"""Priors as JSON, so that a saved fit needs no pickle."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.truncated import TruncatedRV

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.parameters.space import UnsavedPrior
from pymc_tsm.parameters.supports import is_lkj, is_random

_FAMILIES = {
    name: family
    for name in pm.distributions.__all__
    if getattr(family := getattr(pm, name), "rv_type", None) is not None
    and issubclass(family, pm.Continuous)
}


def _numbers(tensors: Any) -> list[Any]:
    if any(map(is_random, tensors)):
        raise NotImplementedError
    return [evaluate(tensor).tolist() for tensor in tensors]


def _describe(dist: Tensor) -> dict[str, Any]:
    """Return a distribution's family and parameters, if numbers are enough to describe it."""
    node = getattr(dist, "owner", None)
    op = getattr(node, "op", None)
    if node is None or op is None:
        raise NotImplementedError
    if isinstance(op, TruncatedRV):
        base = op.base_rv_op.make_node(*node.inputs[:-2]).default_output()
        return {
            "family": "Truncated",
            "base": _describe(base),
            "bounds": _numbers(node.inputs[-2:]),
        }
    names = [name for name, family in _FAMILIES.items() if type(op) is family.rv_type]
    if is_lkj(dist):
        names = ["LKJCorr"]
    if not names:
        raise NotImplementedError
    size = op.size_param(node)
    return {
        "family": names[0],
        "parameters": _numbers(op.dist_params(node)),
        "size": None if rv_size_is_none(size) else _numbers([size])[0],
    }


def encode_prior(name: str, prior: Any) -> Any:
    """Return a prior, a constant or the name of a set of priors, in a form that JSON can hold."""
    if isinstance(prior, str):
        return prior
    if isinstance(prior, UnsavedPrior):
        return {"unsaved": prior.description}
    if not is_random(prior):
        return {"constant": prior.tolist()}
    try:
        return _describe(prior)
    except NotImplementedError:
        warnings.warn(
            f"The prior of {name} is not a plain PyMC distribution, so only its name is saved. "
            "The loaded fit can be analysed, but to fit it again you must give that prior again.",
            stacklevel=2,
        )
        return {"unsaved": str(prior.owner.op if hasattr(prior, "owner") else prior)}


def decode_prior(saved: Any) -> Any:
    """Invert `encode_prior`."""
    if isinstance(saved, str):
        return saved
    if "unsaved" in saved:
        return UnsavedPrior(saved["unsaved"])
    if "constant" in saved:
        return saved["constant"]
    if saved["family"] == "Truncated":
        return pm.Truncated.dist(decode_prior(saved["base"]), *map(np.array, saved["bounds"]))
    parameters = [np.array(parameter) for parameter in saved["parameters"]]
    if saved["family"] == "LKJCorr":
        return pm.LKJCorr.dist(n=int(parameters[0]), eta=parameters[1])
    # The base class takes the random variable's own parameters, whatever names `dist` gives them.
    return pm.Distribution.dist.__func__(_FAMILIES[saved["family"]], parameters, size=saved["size"])
