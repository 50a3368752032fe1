"""The state space that the score-driven filter takes, on arrays or on tensors."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import Constant
from scipy.special import gammaincinv, ndtr

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module, fixed_shape, is_symbolic
from pymc_tsm.statespace.equation import START
from pymc_tsm.statespace.kalman.future import FutureStates
from pymc_tsm.statespace.kalman.linearisation import PASSES, VECTOR
from pymc_tsm.statespace.kalman.score_driven import Step, score_driven_draws, score_driven_filter
from pymc_tsm.statespace.kalman.score_driven_pullback import score_driven_pullback
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, check_support

_SYSTEM = (
    "intercept(n) design(n,k) gap(m) sd(m) slope_sd(m) loadings(k,m) drift(k) transition(k,k) "
    f"mixing(k,k) unmixed_cov(k,k) {START} error_var(n) error_persistence(n) persistence(v) "
    "response(v) tail(1) weights(n,m) slots(n) scaled(n)"
)
_TAPE = (
    "mean({s},{w}) cov({s},{w},{w}) carry({s},v,{w}) point({s},k) normals({s},3,{z}) "
    "lines({s},n,v) errors({s},2,n,{e}) rows({s},n,{w}) crosses({s},n,{w}) numbers({s},n,6) "
    "variances({s},4,v) totals({s},4)"
)
# The filter is compiled for each size of its state, so slots come in groups of this many.
_SLOTS_AT_ONCE = 4


@cache
def _kernels(width: int) -> tuple[Kernel, Kernel]:
    """Return the filter, and the kernel that continues its tape, for a state of some size."""
    padded = f"(2*m+{VECTOR - 1})//{VECTOR}*{VECTOR}"
    tape = _TAPE.format(s=f"t+{PASSES - 1}", w=width, z=padded, e="k+2")
    forward = Kernel.of(
        score_driven_filter,
        f"{_SYSTEM} panel(t,n) -> terms(t) following(t,v) {tape}",
        score_driven_pullback,
        constants=4,
    )
    draws = Kernel.of(
        score_driven_draws,
        f"{_SYSTEM} {_TAPE.format(s='s', w=width, z='z', e='e')} innovations(o,p,h,n) "
        "-> values(o,p,h,n) found(o,p,h,v)",
    )
    return replace(forward, width=width), replace(draws, width=width)


def _has_own_gaps(panel: Array) -> NDArray[np.bool_]:
    """Say of each series whether, once it has begun, it misses a date that has other data."""
    seen = ~np.isnan(panel)
    gaps = np.logical_or.accumulate(seen) & ~seen & seen.any(axis=1, keepdims=True)
    return np.asarray(gaps.any(axis=0))


def _block_diagonal(matrix: Any, diagonal: Any) -> Any:
    """Return ``(..., k, k)`` matrices followed along the diagonal by ``(..., n)`` numbers."""
    k, n = fixed_shape(matrix)[-1], fixed_shape(diagonal)[-1]
    first, last = np.eye(k + n)[:k], np.eye(k + n)[k:]
    rest = (diagonal[..., None] * last).sum(axis=-2)[..., None] * np.eye(k + n)
    return first.T @ matrix @ first + rest


class VarianceRecursion(NamedTuple):
    """How k + 1 log variances move: those of k combinations of the shocks, and the errors' one.

    Attributes
    ----------
    combinations, mixing : (k, k) arrays or tensors
        The rows of the first are those combinations, and the second is its inverse.
    persistence, response : (k + 1,) arrays or tensors
        The share of each that is left a period later, and its response to the score.
    tail : float or tensor
        One over the degrees of freedom less two. It is zero for normal prediction errors.
    """

    combinations: Any
    mixing: Any
    persistence: Any
    response: Any
    tail: Any

    @classmethod
    def constant(cls, k: int) -> Self:
        """Return the recursion under which no variance moves, and shocks are normal."""
        return cls(np.eye(k), np.eye(k), np.zeros(k + 1), np.zeros(k + 1), 0.0)


class ScoreDrivenStateSpace(NamedTuple):
    """A state space whose errors persist, and whose variances follow the score.

    Attributes
    ----------
    base : ExtendedStateSpace
        The system while every log variance is zero, with ``error_var`` the variance of the errors'
        noise. None of its arrays varies by date.
    error_persistence : (n,) array or tensor
    recursion : VarianceRecursion
    persistent, scaled : (n,) arrays of bool
        The series whose errors may persist, and those whose noise the last log variance scales.
    """

    base: ExtendedStateSpace
    error_persistence: Any
    recursion: VarianceRecursion
    persistent: NDArray[np.bool_]
    scaled: NDArray[np.bool_]

    @property
    def arrays(self) -> list[Any]:
        """Every array that may be a tensor, as `with_arrays` takes them."""
        return [*self.base, self.error_persistence, *self.recursion]

    def with_arrays(self, *arrays: Any) -> Self:
        """Return a system of the same series, with other `arrays`."""
        count = len(self.base)
        base, recursion = ExtendedStateSpace(*arrays[:count]), arrays[count + 1 :]
        return type(self)(base, arrays[count], VarianceRecursion(*recursion), *self[3:])

    @property
    def _unmixed_cov(self) -> Any:
        rows = self.recursion.combinations
        half = (rows[:, :, None] * self.base.shock_cov).sum(axis=1)
        return (half[:, None] * rows).sum(axis=2)

    def _arguments(self, panel: Any) -> tuple[int, list[Any]]:
        """Return the size of the filter's state, and the kernels' leading arguments."""
        base, recursion, k = self.base, self.recursion, fixed_shape(self.base.drift)[0]
        known = panel.data if isinstance(panel, Constant) else panel
        slotted = self.persistent & (is_symbolic(known) or _has_own_gaps(known))
        slots = np.where(slotted, 3 * k - 1 + slotted.cumsum(), 0).astype(float)
        slope_sd = base.hinges.widened(base.shock_cov).sd
        return 3 * k + -(-int(slotted.sum()) // _SLOTS_AT_ONCE) * _SLOTS_AT_ONCE, [
            base.intercept, base.design, base.gap, base.sd, slope_sd, base.loadings.T, base.drift,
            base.transition, recursion.mixing, self._unmixed_cov, base.initial_mean,
            base.initial_cov, base.error_var, self.error_persistence, recursion.persistence,
            recursion.response, recursion.tail * np.ones(1), base.weights, slots,
            self.scaled.astype(float),
        ]  # fmt: skip

    def _filter(self, panel: Any) -> Any:
        width, arguments = self._arguments(panel)
        return _kernels(width)[0](*arguments, panel)

    def log_terms(self, panel: Any) -> Any:
        """Return the log density of each row of a (t, n) panel, given the rows before it."""
        return self._filter(panel)[0]

    def linearised(self, panel: Array) -> Array:
        """Return each date's (n, k + 1) loadings and intercepts, as the filter found them."""
        return Step(*self._filter(panel)[2:]).lines[PASSES - 1 :]

    def variances(self, log_variances: Any) -> tuple[Any, Any]:
        """Return the shocks' covariance and the noise's variances at (..., k + 1) log variances."""
        xp, mixing = array_module(log_variances, *self.arrays), self.recursion.mixing
        scales = xp.exp(log_variances[..., :-1] / 2)
        unmixed = scales[..., :, None] * self._unmixed_cov * scales[..., None, :]
        effects = mixing.T[:, None, :, None] * mixing.T[None, :, None, :]
        noise_var = self.base.error_var * xp.exp(log_variances[..., -1:] * self.scaled)
        return xp.tensordot(unmixed, effects, 2), noise_var

    def next_log_variances(self, panel: Any) -> Any:
        """Return the (t, k + 1) log variances of the date that follows each row of a panel."""
        return check_support(self._filter(panel)[1])

    def given_variances(self, next_log_variances: Any) -> ExtendedStateSpace:
        """Return the system whose state is the factors and then the errors, at known variances.

        On the panel that gave those variances, its filter has the same moments as this one.
        """
        base, rho, xp = self.base, self.error_persistence, array_module(*self.arrays)
        n, k = fixed_shape(base.design)
        first = np.eye(k + n)[:k]
        return base._replace(
            design=xp.concatenate([base.design, np.eye(n)], axis=1),
            error_var=np.zeros(n),
            drift=base.drift @ first,
            transition=_block_diagonal(base.transition, rho),
            shock_cov=_block_diagonal(*self.variances(next_log_variances)),
            initial_mean=base.initial_mean @ first,
            initial_cov=_block_diagonal(base.initial_cov, base.error_var / (1 - rho**2)),
            loadings=base.loadings @ first,
        )

    def _scales(self, normals: Any) -> Any:
        """Turn standard normals into the inverse-gamma multiples of the variances."""
        tail, xp = self.recursion.tail, array_module(normals, self.recursion.tail)
        excess = 1 / xp.where(tail > 0, tail, 1.0)
        if xp is np:
            gammas = gammaincinv(1 + excess / 2, ndtr(normals))
        else:
            gammas = pt.gammaincinv(1 + excess / 2, pt.erfc(-normals / 2**0.5) / 2)
        return xp.where(tail > 0, excess / 2 / gammas, 1.0)

    @property
    def normals(self) -> int:
        """How many standard normals `draw` takes for each date."""
        return 1 + sum(fixed_shape(self.base.design))

    def draw(self, normals: Any) -> Any:
        """Turn standard normals of shape (t, `normals`) into a panel."""
        base, n = self.base, fixed_shape(self.base.design)[0]
        scaled = normals[:, 1:] * self._scales(normals[:, :1]) ** 0.5
        state = base.dynamics.simulate(base.initial_mean, base.initial_cov, scaled[:1, n:])
        first = base.measure(state, scaled[:1, :n] / (1 - self.error_persistence**2) ** 0.5)
        width, arguments = self._arguments(np.zeros((1, n)))
        forward, draws = _kernels(width)
        later = draws(*arguments, *forward(*arguments, first)[2:], scaled[None, None, 1:, :n])[0]
        return array_module(later).concatenate([first, later[0, 0]])

    def future(
        self, panel: Array, shape: tuple[int, int, int], rng: np.random.Generator
    ) -> FutureStates:
        """Draw the variances that follow a panel's last dates, by origin, path and period.

        They come from running the filter on its own predictions. Series that are neither `scaled`
        nor exact, such as surveys, are not seen in those periods.
        """
        width, arguments = self._arguments(panel)
        forward, draws = _kernels(width)
        _, following, *tape = forward(*arguments, panel)
        moments = self.given_variances(check_support(following)).filtered(panel)
        tail, scales = float(self.recursion.tail), np.ones((2, *shape))
        dof = 2 + 1 / tail if tail else np.inf
        if tail:
            scales = (dof - 2) / rng.chisquare(dof, scales.shape)
        innovations = rng.standard_normal((*shape, panel.shape[1])) * scales[0, ..., None] ** 0.5
        innovations[..., ~self.scaled & (self.base.error_var > 0)] = np.nan
        shock_cov, noise_var = self.variances(draws(*arguments, *tape, innovations)[1])
        mean, cov = (each[-shape[0] :, None].repeat(shape[1], axis=1) for each in moments)
        steps = self.base.drift, self.base.transition, self.error_persistence
        return FutureStates(*steps, mean, cov, shock_cov, noise_var, scales[1], dof)
