"""Latent variables that are sampled beside the parameters, in their standard scores."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.priors import CustomPrior


@dataclass(eq=False)
class InLikelihood(CustomPrior):
    """Stands for the prior of some missing values, whose whole density is in the likelihood.

    Samplers start them at zero, and treat them as parameters.
    """

    size: int

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        """Return zero."""
        return 0.0 * value.sum()

    def draw(self, seed: int) -> Array:
        """Return zeros, since a draw of the data has no missing values."""
        return np.zeros(self.size)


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


def missing_values(model: pm.Model) -> dict[str, Array]:
    """Return a starting value for each variable of a model that is `InLikelihood`."""
    laws = {rv.name: getattr(rv.owner.op, "law", None) for rv in model.free_RVs}
    return {name: law.draw(0) for name, law in laws.items() if isinstance(law, InLikelihood)}


def scores_of(model: pm.Model) -> list[Tensor]:
    """Return the value variables of a model that are a latent variable's standard scores."""
    return list(_transforms(model))


def mixes_slowly(model: pm.Model) -> bool:
    """Say whether any latent variable's scores mix more slowly than the parameters."""
    return any(transform.mixes_slowly for transform in _transforms(model).values())
