"""Auxiliary shadow rates, which make the state's path nearly normal on dates near a floor.

Yields measure the shadow rate closely above its floor, and hardly at all below it, so given the
yields alone the path can have several modes. An auxiliary rate is the shadow rate plus a tiny
normal error, and given these the path is nearly normal again. Their density integrates to one, so
the posterior of everything else is unchanged. In the posterior they are named "pins".
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm.components.curves.floor import ROUNDING
from pymc_tsm.data.yields import Yields
from pymc_tsm.parameters.latent import ToScores
from pymc_tsm.parameters.priors import CustomPrior

# In percentage points: an auxiliary rate's error, its usual spread above and below the floor, and
# the distance over which one gives way to the other. They change speed, and never the posterior.
_ERROR, _ABOVE, _BELOW, _KNEE = 0.005, 0.04, 0.2, 0.1
# A date has an auxiliary rate if its shortest yield is within this many points of the floor.
_NEAR = 0.35


class Warp(ToScores):
    """Rescales auxiliary rates so that they spread about as widely above a floor as below it."""

    name = "warped"
    ndim_supp = 1
    mixes_slowly = True

    def __init__(self, floor: float, centres: Array) -> None:
        self.floor, self._offsets = floor, 0.0
        self._offsets = self.forward(centres)

    def forward(self, value: Any, *inputs: Tensor) -> Any:
        """Return the rescaled rates, which are zero at the centres."""
        gap = value - self.floor
        root = (gap**2 + _KNEE**2) ** 0.5
        return (gap + root) / (2 * _ABOVE) + (gap - root) / (2 * _BELOW) - self._offsets

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor]:
        warped = value + self._offsets
        return warped, (warped**2 + _KNEE**2 / (_ABOVE * _BELOW)) ** 0.5

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the auxiliary rates."""
        warped, root = self._parts(value)
        return self.floor + (_ABOVE * (warped + root) + _BELOW * (warped - root)) / 2

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        warped, root = self._parts(value)
        return pt.log((_ABOVE + _BELOW + (_ABOVE - _BELOW) * warped / root) / 2).sum()


@dataclass(eq=False)
class _Unweighted(CustomPrior):
    """A flat prior for the auxiliary rates. `PathPrior` adds their density given the path."""

    centres: Array

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        return 0 * value.sum()

    def draw(self, seed: int) -> Array:
        return self.centres


class AuxiliaryShadowRates(NamedTuple):
    """The dates that have an auxiliary shadow rate, rough values for them, and a rough floor."""

    dates: Indices
    centres: Array
    floor: float

    @classmethod
    def near_floor(cls, yields: Yields, floor: float) -> Self | None:
        """Choose the dates on which the shortest yield is near a floor. Return None if none is."""
        shortest = yields.frame.bfill(axis=1).iloc[:, 0].to_numpy()
        near = np.flatnonzero(shortest < floor + _NEAR)
        return cls(near, shortest[near] - ROUNDING, floor) if len(near) else None

    def added(
        self, name: str, dims: tuple[str, ...], line: Tensor, rows: Tensor, error_var: Tensor,
        panel: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
        """Add the rates to the model in context. Return the last three arguments with their series.

        `line` has the shadow rate's intercept and loadings. Padded with zeros, it is the new row.
        """
        pins = pm.modelcontext(None).register_rv(
            _Unweighted(self.centres).variable(self.centres),
            name,
            dims=dims,
            default_transform=Warp(self.floor, self.centres),
        )
        row = pt.zeros(rows.shape[1])[: line.shape[0]].set(line)
        series = pt.full(panel.shape[1], np.nan, dtype="float64")[self.dates].set(pins)
        return (
            pt.concatenate([rows, row[None]]),
            pt.concatenate([error_var, np.array([_ERROR**2])]),
            pt.concatenate([panel, series[None]]),
        )

    def logp(self, rows: Tensor, panel: Tensor, path: Tensor, k: int) -> Tensor:
        """Return the rates' log density given a (t, k) path, from what `added` returns."""
        rates = rows[-1, 0] + (path[self.dates] * rows[-1, 1 : k + 1]).sum(axis=1)
        return pm.logp(pm.Normal.dist(rates, _ERROR), panel[-1, self.dates]).sum()


def has_auxiliary_rates(model: pm.Model) -> bool:
    """Say whether any of a model's variables are auxiliary shadow rates."""
    return any(isinstance(model.rvs_to_transforms[rv], Warp) for rv in model.free_RVs)
