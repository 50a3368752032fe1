"""The state's path as a free variable, which samplers move in its standard scores."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import AuxiliaryShadowRates
from pymc_tsm.parameters.latent import ToScores
from pymc_tsm.parameters.priors import CustomPrior
from pymc_tsm.statespace.equation import DYNAMICS, START
from pymc_tsm.statespace.kalman.system import StateSpace
from pymc_tsm.statespace.laplace.approximation import laplace, laplace_pullback
from pymc_tsm.statespace.nonlinear.system import NonlinearSystem

_SIGNATURE = (
    f"rows(n,p) error_var(n) {DYNAMICS} {START} given(k,t) panel(n,t) reverse() "
    "-> out(k,t) log_det() mode(k,t) values(n,t) slopes(n,k,t) bends(n,k*(k+1)//2,t)"
)


@cache
def _kernel(measurement_type: type, reverse: bool) -> Kernel:
    pullback = None if reverse else laplace_pullback
    return replace(
        Kernel.of(laplace, _SIGNATURE, pullback, constants=1), measurement_type=measurement_type
    )


def approximate(system: NonlinearSystem, panel: Any, given: Any, reverse: bool = False) -> Any:
    """Map (t, k) scores to a path, or back with `reverse`, by the `laplace` kernel."""
    return _kernel(system.measurement_type, reverse)(*system[1:], given.T, panel, float(reverse))


def _given(measurement_type: type, inputs: tuple[Tensor, ...]) -> tuple[NonlinearSystem, Tensor]:
    return NonlinearSystem(measurement_type, *inputs[:7]), inputs[7]


@dataclass(eq=False)
class PathPrior(CustomPrior):
    """The prior of the state's path, given a system's arrays, its (n, t) panel, and k scales.

    Its density is the state equation's, times that of any auxiliary shadow rates, `pins`.
    """

    measurement_type: type
    shape: tuple[int, int]
    pins: AuxiliaryShadowRates | None = None

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        k = self.shape[1]
        own = StateSpace(np.zeros(k), np.eye(k), np.zeros(k), *given[2:7]).log_terms(value).sum()
        return own if self.pins is None else own + self.pins.logp(given[0], given[7], value, k)

    def draw(self, seed: int) -> Array:
        """Return standard normals."""
        return np.random.default_rng(seed).standard_normal(self.shape)

    def placed(self, draw: Tensor, *given: Tensor) -> Tensor:
        """Return the path that some standard normals stand for."""
        system, _ = _given(self.measurement_type, given)
        return system.dynamics.simulate(system.initial_mean, system.initial_cov, draw)

    def starting(self, start: Tensor, *given: Tensor) -> Tensor:
        """Return the path at some scores."""
        return approximate(*_given(self.measurement_type, given), start)[0].T


class Scores(ToScores):
    """From a path to its standard scores, given the parameters and the data.

    These are close to independent standard normals whatever the parameters are, so the path no
    longer holds the parameters in place.
    """

    name = "scores"
    ndim_supp = 2

    def __init__(self, measurement_type: type) -> None:
        self.measurement_type = measurement_type

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the scores."""
        return approximate(*_given(self.measurement_type, inputs[2:]), value, reverse=True)[0].T

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the path."""
        return approximate(*_given(self.measurement_type, inputs[2:]), value)[0].T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return approximate(*_given(self.measurement_type, inputs[2:]), value)[1]


class Scaled(Transform):
    """From a path to each factor times its scale."""

    name = "scaled"
    ndim_supp = 2

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the scaled path."""
        return value * inputs[-1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the path."""
        return value / inputs[-1]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -value.shape[0] * pt.log(inputs[-1]).sum()
