"""The state space with a non-linear measurement: on arrays, on tensors, and as a distribution."""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, fixed_shape
from pymc_tsm.statespace.equation import DYNAMICS, START, StateEquation
from pymc_tsm.statespace.nonlinear.cdkf import cdkf, cdkf_pullback
from pymc_tsm.statespace.nonlinear.cdkf_initialization import (
    narrowed_start,
    narrowed_start_pullback,
)
from pymc_tsm.statespace.nonlinear.measurement import is_smooth, measured, measured_pullback
from pymc_tsm.statespace.particle.filters import twisted_filter, untwisted_filter
from pymc_tsm.statespace.variable import PanelDistribution, draw_panel

#: The filters, each with its default number of particles a date.
FILTERS = {"particle": 1000, "cdpf": 5000, "bootstrap": 5000, "cdkf": 0}

_MEASURED = "rows(n,p) states(k,t) -> values(n,t)"
_SYSTEM = f"rows(n,p) error_var(n) {DYNAMICS} {START} panel(t,n)"
_PARTICLES = f"{_SYSTEM} particles() threshold() key()"


class _Kernels(NamedTuple):
    measured: Kernel
    cdkf: Kernel
    narrowed_start: Kernel
    twisted_filter: Kernel
    untwisted_filter: Kernel


@cache
def _kernels(measurement_type: type) -> _Kernels:
    smooth = Kernel.of(cdkf, f"{_SYSTEM} -> terms(t) means(t,k) covs(t,k,k)", cdkf_pullback, 1)
    narrowed = "mean(k) cov(k,k) log_term() pull(k) gain(k,k) precision(k,k)"
    exact = (
        Kernel.of(measured, _MEASURED, measured_pullback if is_smooth(measurement_type) else None),
        smooth,
        Kernel.of(narrowed_start, f"{_SYSTEM} -> {narrowed}", narrowed_start_pullback, 1),
    )
    estimates = (
        Kernel.of(twisted_filter, f"{_PARTICLES} trace() -> terms(t) path(t,k)"),
        Kernel.of(untwisted_filter, f"{_PARTICLES} adapted() -> terms(t)"),
    )
    return _Kernels(
        *(replace(each, measurement_type=measurement_type) for each in exact),
        *(
            replace(each, measurement_type=measurement_type, approximation=f"{__name__}:_smooth")
            for each in estimates
        ),
    )


def _smooth(measurement_type: type, *inputs: Tensor) -> Tensor:
    """Return CDKF terms whose sum approximates a particle filter's, given that filter's inputs."""
    panel = inputs[7]
    system, log_term = NonlinearSystem(measurement_type, *inputs[:7]).narrowed_start(panel)
    return system.log_terms(panel, "cdkf") + log_term / panel.shape[0]


def measurements(measurement_type: type, rows: Any, states: Any) -> Any:
    """Return the (t, n) series, without errors, at (t, k) states. A smooth type has a gradient."""
    return _kernels(measurement_type).measured(rows, states.T).T


class NonlinearSystem(NamedTuple):
    """A state space whose series are non-linear in the state, with coefficients in `rows`.

    The shocks' covariance must be positive definite, and every error variance positive.
    """

    measurement_type: type
    rows: Any
    error_var: Any
    drift: Any
    transition: Any
    shock_cov: Any
    initial_mean: Any
    initial_cov: Any

    @property
    def dynamics(self) -> StateEquation:
        """The state equation."""
        return StateEquation(self.drift, self.transition, self.shock_cov)

    def log_terms(
        self, panel: Any, method: str, particles: Any = 0, key: Any = 0, threshold: float = 1.0
    ) -> Any:
        """Return the log density of each row of a (t, n) panel, given the rows before it.

        `method` is one of `FILTERS`. Particles are resampled when the effective sample size is at
        most `threshold` times their number.
        """
        kernels, inputs = _kernels(self.measurement_type), (*self[1:], panel)
        if method == "cdkf":
            return kernels.cdkf(*inputs)[0]
        if method == "particle":
            return kernels.twisted_filter(*inputs, particles, threshold, key, 0.0)[0]
        return kernels.untwisted_filter(*inputs, particles, threshold, key, float(method == "cdpf"))

    def narrowed_start(self, panel: Any) -> tuple["NonlinearSystem", Any]:
        """Return the system with initial moments for the CDKF, and a log-likelihood correction."""
        mean, cov, log_term = _kernels(self.measurement_type).narrowed_start(*self[1:], panel)[:3]
        return self._replace(initial_mean=mean, initial_cov=cov), log_term

    def filtered(self, panel: Array) -> tuple[Array, Array]:
        """Return the CDKF's (t, k) means and (t, k, k) covariances, given the rows up to each."""
        return _kernels(self.measurement_type).cdkf(*self.narrowed_start(panel)[0][1:], panel)[1:]

    def smooth(self, panel: Any, particles: int, key: Any) -> Any:
        """Draw a (t, k) path of the state given the panel, as the ancestry of one particle."""
        return _kernels(self.measurement_type).twisted_filter(
            *self[1:], panel, particles, 1.0, key, 1.0
        )[1]

    def measure(self, states: Any, normals: Any) -> Any:
        """Turn (t, k) states and standard normals of shape (t, n) into a panel."""
        return (
            measurements(self.measurement_type, self.rows, states) + self.error_var**0.5 * normals
        )

    def distribution(
        self, method: str, particles: Any, key: Any, threshold: float
    ) -> PanelDistribution:
        """Return the distribution of the panel, whose log density is `log_terms`."""
        rebuilt, k = partial(NonlinearSystem, self.measurement_type), fixed_shape(self.drift)[0]
        return PanelDistribution(
            (particles, key, *self[1:]),
            k + fixed_shape(self.error_var)[0],
            lambda normals, _, __, *arrays: draw_panel(rebuilt(*arrays), k, normals),
            lambda panel, count, key, *arrays: rebuilt(*arrays).log_terms(
                panel, method, count, key, threshold
            ),
        )
