"""The random key that makes an estimated likelihood a deterministic function."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.basic import IntegersRV

from pymc_tsm._backend.compat import Tensor

#: The name of a block's key in a model, after any prefix.
KEY_NAME = "random_key"

# Kernels and PyMC's Metropolis hold a key as a float, which is exact far beyond this.
_KEYS = 2**48


class _KeyRV(IntegersRV):
    _print_name = ("RandomKey", r"\operatorname{RandomKey}")


class _Key(pm.Discrete):
    """A ``DiscreteUniform`` that steps can recognise, and that Numba can draw."""

    rv_op = _KeyRV()

    @classmethod
    def dist(cls, **kwargs: Any) -> Tensor:
        return super().dist([0, _KEYS], **kwargs)

    def support_point(rv: Tensor, size: Any, low: Tensor, high: Tensor) -> Tensor:
        return pt.full_like(rv, _KEYS // 2)

    def logp(value: Tensor, low: Tensor, high: Tensor) -> Tensor:
        return pt.switch((value >= low) & (value < high), -np.log(_KEYS), -np.inf)


def draw_key(rng: np.random.Generator) -> int:
    """Return a new key."""
    return int(rng.integers(_KEYS))


def random_key(name: str = KEY_NAME, **kwargs: Any) -> Tensor:
    """Add to the model in context a whole number that seeds an estimate of its likelihood.

    The key is a free variable with a uniform prior. If the estimate is unbiased over keys, the
    other variables keep their exact posterior under any valid sampler. `PMMH` is the efficient one.

    Parameters
    ----------
    name : str, default "random_key"
    **kwargs
        Options of a PyMC distribution, such as ``initval``.

    References
    ----------
    Andrieu and Roberts (2009), "The pseudo-marginal approach for efficient Monte Carlo
    computations".

    Examples
    --------
    >>> with pm.Model():
    ...     key = tsm.random_key()
    """
    return _Key(name, **kwargs)


def is_key(variable: Tensor) -> bool:
    """Say whether a random variable was made by `random_key`."""
    return isinstance(variable.owner.op, _KeyRV)


def keys_of(model: pm.Model) -> list[Tensor]:
    """Return the value variables of a model's random keys."""
    return [model.rvs_to_values[variable] for variable in model.free_RVs if is_key(variable)]


def particle_count(name: str, count: int, tunable: bool) -> Tensor:
    """Add a filter's number of particles to the model in context, as data that may be tuned."""
    variable = pm.Data(name, np.array(float(count)))
    variable.tag.tunable_particles = tunable
    return variable


def tunable_counts(model: pm.Model) -> list[Tensor]:
    """Return those of a model's numbers of particles that a sampler may tune."""
    return [each for each in model.data_vars if getattr(each.tag, "tunable_particles", False)]
