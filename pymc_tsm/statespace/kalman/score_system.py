"""The state space that the score-driven filter takes, on arrays or on tensors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import Constant
from scipy.linalg import block_diag
from scipy.special import gammaincinv, ndtr

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module, fixed_shape, is_symbolic
from pymc_tsm.statespace.equation import START, by_date
from pymc_tsm.statespace.kalman.future import FutureStates
from pymc_tsm.statespace.kalman.linearisation import PASSES, VECTOR
from pymc_tsm.statespace.kalman.score_driven import Step, score_driven_draws, score_driven_filter
from pymc_tsm.statespace.kalman.score_driven_pullback import score_driven_pullback
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, check_support

_SYSTEM = (
    "intercept(n) design(n,k) gap(f,m) sd(m) slope_sd(m) loadings(k,m) drift(k) transition(k,k) "
    f"mixing(k,k) unmixed_cov(k,k) {START} error_var(n) error_persistence(n) persistence(v) "
    "response(v) tail(1) shared_var(g) shared_persistence(g) shares(n,g) shifts(d,u) "
    "lagged_design(n,k) weights(n,m) slots(n) scaled(n)"
)
_TAPE = (
    "mean({s},{w}) cov({s},{w},{w}) carry({s},v,{w}) point({s},k) normals({s},3,{z}) "
    "lines({s},n,v) errors({s},2,n,{e}) rows({s},n,{w}) crosses({s},n,{w}) numbers({s},n,6) "
    "variances({s},4,v) totals({s},4)"
)
# The filter is compiled for each size of its state, so errors join it in groups of this many.
_SLOTS_AT_ONCE = 3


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
    if not is_symbolic(matrix, diagonal):
        whole = np.zeros(
            (*np.broadcast_shapes(matrix.shape[:-2], diagonal.shape[:-1]), k + n, k + n)
        )
        whole[..., :k, :k], whole[..., range(k, k + n), range(k, k + n)] = matrix, diagonal
        return whole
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

    def of_first(self, k: int) -> Self:
        """Return the recursion with the combinations of the first k factors alone."""
        return self._replace(combinations=self.combinations[:k, :k], mixing=self.mixing[:k, :k])

    def padded(self, k: int) -> Self:
        """Return the recursion for k factors, of which any further ones keep their variances."""
        if (own := fixed_shape(self.mixing)[0]) == k:
            return self
        places = np.eye(k + 1)[[*range(own), k]]
        rows, mixing = (_block_diagonal(each, np.ones(k - own)) for each in self[:2])
        return type(self)(
            rows, mixing, self.persistence @ places, self.response @ places, self.tail
        )


class SharedErrors(NamedTuple):
    """Some g autoregressive errors, on which n series load besides their own errors.

    Attributes
    ----------
    loadings : (n, g) array
        A series that loads on any must have no persistent error of its own.
    noise_var, persistence : (g,) arrays or tensors
        The variance that each gains in a period, and the share of it that is left after one.
    """

    loadings: Array
    noise_var: Any
    persistence: Any

    @classmethod
    def none(cls, n: int) -> Self:
        """Return those of series that share no error."""
        return cls(np.empty((n, 0)), np.empty(0), np.empty(0))

    @classmethod
    def of_groups(cls, groups: Sequence["SharedErrors"]) -> Self:
        """Return those of some groups of series, which share none with each other."""
        loadings = block_diag(*(each.loadings for each in groups))
        if (
            len(sharing := [each[1:] for each in groups if each.loadings.size] or [groups[0][1:]])
            == 1
        ):
            return cls(loadings, *sharing[0])
        vectors = zip(*sharing, strict=True)
        return cls(loadings, *(array_module(*each).concatenate(each) for each in vectors))


class KnownInputs(NamedTuple):
    """What regressors add to a system of k factors and n series.

    Attributes
    ----------
    shifts : (t, k + n) or (1, k + n) array or tensor
        What each date's factors, and then its series, gain. The first date's factors gain nothing.
    lagged_design : (n, k) array or tensor
        The series' loadings on the factors of the date before.
    lagging : (n,) array of bool
        The series that have such loadings, and so have no value at the first date.
    gap_shifts : (t, m) array or tensor, optional
        What each date's hinges gain in their ``gap``.
    """

    shifts: Any
    lagged_design: Any
    lagging: NDArray[np.bool_]
    gap_shifts: Any = None

    @classmethod
    def none(cls, n: int, k: int) -> Self:
        """Return those of a system without regressors."""
        return cls(np.zeros((1, k + n)), np.zeros((n, k)), np.zeros(n, bool))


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
    shared : SharedErrors
    independent : int
        How many of the last factors are autoregressions by themselves, with a mean of zero and a
        constant variance. No hinge and no series whose errors persist may load on them.
    inputs : KnownInputs, optional
        They count in the filter and in `draw`, but not in `arrays`, `given_variances` or `future`.
    """

    base: ExtendedStateSpace
    error_persistence: Any
    recursion: VarianceRecursion
    persistent: NDArray[np.bool_]
    scaled: NDArray[np.bool_]
    shared: SharedErrors
    independent: int = 0
    inputs: KnownInputs | None = None

    @property
    def _inputs(self) -> KnownInputs:
        return self.inputs or KnownInputs.none(*fixed_shape(self.base.design))

    @property
    def arrays(self) -> list[Any]:
        """Every array that may be a tensor, as `with_arrays` takes them."""
        return [*self.base, self.error_persistence, *self.recursion, *self.shared[1:]]

    def with_arrays(self, *arrays: Any) -> Self:
        """Return a system of the same series, with other `arrays`."""
        count = len(self.base)
        base, recursion = ExtendedStateSpace(*arrays[:count]), arrays[count + 1 : -2]
        shared = SharedErrors(self.shared.loadings, *arrays[-2:])
        return self._replace(
            base=base,
            error_persistence=arrays[count],
            recursion=VarianceRecursion(*recursion),
            shared=shared,
        )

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
        shares, g = self.shared.loadings, fixed_shape(self.shared.loadings)[1]
        slots = np.where(slotted, 3 * k + g - 1 + slotted.cumsum(), 0).astype(float)
        slope_sd, gap = base.hinges.widened(base.shock_cov).sd, by_date(base.gap, 1)
        if self._inputs.gap_shifts is not None:
            gap = gap + self._inputs.gap_shifts
        return 3 * k + -(-int(g + slotted.sum()) // _SLOTS_AT_ONCE) * _SLOTS_AT_ONCE, [
            base.intercept, base.design, gap, base.sd, slope_sd, base.loadings.T, base.drift,
            base.transition, recursion.mixing, self._unmixed_cov, base.initial_mean,
            base.initial_cov, base.error_var, self.error_persistence, recursion.persistence,
            recursion.response, recursion.tail * np.ones(1), *self.shared[1:], shares,
            *self._inputs[:2], base.weights, slots, self.scaled.astype(float),
        ]  # fmt: skip

    def _filter(self, panel: Any) -> Any:
        width, arguments = self._arguments(panel)
        return _kernels(width)[0](*arguments, panel)

    def _with_fewer_factors(self) -> Self:
        """Return the system that has the same density, with `independent` factors as shared errors.

        A factor takes three places in the filter's state, and a shared error only one.
        """
        base, recursion, k = self.base, self.recursion, fixed_shape(self.base.drift)[0]
        own, rest = slice(k - self.independent), np.arange(k - self.independent, k)
        moved = base.design[:, own.stop :], base.shock_cov[rest, rest], base.transition[rest, rest]
        pairs = zip(self.shared, moved, strict=True)
        shared = [array_module(*pair).concatenate(pair, axis=pair[1].ndim - 1) for pair in pairs]
        square, variances = (own, own), np.array([*range(own.stop), k])
        base = base._replace(
            design=base.design[:, own], drift=base.drift[own], transition=base.transition[square],
            shock_cov=base.shock_cov[square], initial_mean=base.initial_mean[own],
            initial_cov=base.initial_cov[square], loadings=base.loadings[:, own],
        )  # fmt: skip
        recursion = recursion.of_first(own.stop)._replace(
            persistence=recursion.persistence[variances], response=recursion.response[variances]
        )
        return self._replace(
            base=base, recursion=recursion, shared=SharedErrors(*shared), independent=0
        )

    def log_terms(self, panel: Any) -> Any:
        """Return the log density of each row of a (t, n) panel, given the rows before it."""
        return (self._with_fewer_factors() if self.independent else self)._filter(panel)[0]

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

    @property
    def error_loadings(self) -> Array:
        """Each series' loadings on the errors in the state of `given_variances`.

        Those are the own errors of the series that share none, and then the shared errors.
        """
        shares = self.shared.loadings
        return np.hstack([np.eye(len(shares))[:, ~shares.any(axis=1)], shares])

    def _by_error(self, by_series: Any, shared: Any) -> Any:
        """Return a value for each of those errors, from (..., n) own ones and (g,) shared ones."""
        if not (g := self.shared.loadings.shape[1]):
            return by_series
        places = np.eye(self.error_loadings.shape[1])
        return by_series @ (self.error_loadings[:, :-g] @ places[:-g]) + shared @ places[-g:]

    def given_variances(self, next_log_variances: Any) -> ExtendedStateSpace:
        """Return the system whose state is the factors and then the errors, at known variances.

        On the panel that gave those variances, its filter has the same moments as this one.
        """
        return self.with_errors_as_states(*self.variances(next_log_variances))

    def next_variances(self, panel: Any) -> tuple[Any, Any]:
        """Return the `variances` of the date that follows each row of a panel."""
        return self.variances(self.next_log_variances(panel))

    def on_panel(self, panel: Any) -> ExtendedStateSpace:
        """Return `given_variances`, at those of a panel."""
        return self.given_variances(self.next_log_variances(panel))

    def with_errors_as_states(self, shock_cov: Any, noise_var: Any) -> ExtendedStateSpace:
        """Return `given_variances`, from the `variances` themselves."""
        base, shared, xp = self.base, self.shared, array_module(*self.arrays)
        k = fixed_shape(base.drift)[0]
        rho = self._by_error(self.error_persistence, shared.persistence)
        stationary = self._by_error(base.error_var, shared.noise_var) / (1 - rho**2)
        first = np.eye(k + self.error_loadings.shape[1])[:k]
        return base._replace(
            design=xp.concatenate([base.design, self.error_loadings], axis=1),
            error_var=base.error_var * shared.loadings.any(axis=1),
            drift=base.drift @ first,
            transition=_block_diagonal(base.transition, rho),
            shock_cov=_block_diagonal(shock_cov, self._by_error(noise_var, shared.noise_var)),
            initial_mean=base.initial_mean @ first,
            initial_cov=_block_diagonal(base.initial_cov, stationary),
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
        return 1 + sum(fixed_shape(self.base.design)) + self.shared.loadings.shape[1]

    def draw(self, normals: Any) -> Any:
        """Turn standard normals of shape (t, `normals`) into a panel."""
        base, shared, (n, k) = self.base, self.shared, fixed_shape(self.base.design)
        scaled = normals[:, 1:] * self._scales(normals[:, :1]) ** 0.5
        state = base.dynamics.simulate(base.initial_mean, base.initial_cov, scaled[:1, n : n + k])
        first = base.measure(state, scaled[:1, :n] / (1 - self.error_persistence**2) ** 0.5)
        errors = scaled[:1, n + k :] * (shared.noise_var / (1 - shared.persistence**2)) ** 0.5
        first = first + (errors[:, None] * shared.loadings).sum(axis=-1)
        if self.inputs:
            first = first + np.where(self.inputs.lagging, np.nan, 0.0)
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
        following, later, scales, dof = self.later_variances(panel, shape, rng)
        moments = self.given_variances(following).filtered(panel)
        return self.future_from(moments, *self.variances(later), scales, dof)

    def later_variances(
        self, panel: Array, shape: tuple[int, int, int], rng: np.random.Generator
    ) -> tuple[Array, Array, Array, float]:
        """Return `next_log_variances`, and the log variances, scales and ``dof`` of a `future`.

        Any `inputs` shift nothing in those later periods. Variances feel that only by a floor.
        """
        _, following, *tape = self._filter(panel)
        check_support(following)
        inputs = self._inputs._replace(shifts=0 * self._inputs.shifts[:1], gap_shifts=None)
        width, arguments = self._replace(inputs=inputs)._arguments(panel)
        tail, scales = float(self.recursion.tail), np.ones((2, *shape))
        dof = 2 + 1 / tail if tail else np.inf
        if tail:
            scales = (dof - 2) / rng.chisquare(dof, scales.shape)
        innovations = rng.standard_normal((*shape, panel.shape[1])) * scales[0, ..., None] ** 0.5
        innovations[..., ~self.scaled & (self.base.error_var > 0) & ~inputs.lagging] = np.nan
        return following, _kernels(width)[1](*arguments, *tape, innovations)[1], scales[1], dof

    def future_from(
        self,
        moments: Sequence[Array],
        shock_cov: Array,
        noise_var: Array,
        scales: Array,
        dof: float,
    ) -> FutureStates:
        """Return a `future`, from the filtered moments of `on_panel` and the later variances."""
        mean, cov = (each[-len(scales) :, None].repeat(scales.shape[1], axis=1) for each in moments)
        rho = self._by_error(self.error_persistence, self.shared.persistence)
        noise_var = self._by_error(noise_var, self.shared.noise_var)
        steps = self.base.drift, self.base.transition, rho
        return FutureStates(*steps, mean, cov, shock_cov, noise_var, scales, dof)
