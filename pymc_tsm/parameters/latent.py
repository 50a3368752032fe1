"""Latent variables that are sampled beside the parameters, in their standard scores."""

import pymc as pm
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor


class ToScores(Transform):
    """A transform under which a variable is close to independent standard normals.

    That holds whatever the parameters are. So a search for modes holds the variable at zero, and
    NUTS need not learn its scale.
    """

    #: Whether the scores mix more slowly than the parameters, so that NUTS needs long trajectories.
    mixes_slowly = False


def _transforms(model: pm.Model) -> dict[Tensor, ToScores]:
    transforms = {rv: model.rvs_to_transforms[rv] for rv in model.free_RVs}
    return {model.rvs_to_values[rv]: t for rv, t in transforms.items() if isinstance(t, ToScores)}


def scores_of(model: pm.Model) -> list[Tensor]:
    """Return the value variables of a model that are a latent variable's standard scores."""
    return list(_transforms(model))


def mixes_slowly(model: pm.Model) -> bool:
    """Say whether any latent variable's scores mix more slowly than the parameters."""
    return any(transform.mixes_slowly for transform in _transforms(model).values())
