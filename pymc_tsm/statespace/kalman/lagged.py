"""A score-driven state space in which some factors are seen without error, and have long lags.

The state has j present factors, of which q are the seen ones m and the rest are hidden, h. Their
lags follow. Where m is complete, the filter needs only h in its state::

    h' = drift + transition @ h + (effects of the lags of m) + shock
    rows @ (present factors - their prediction) = N(0, I)

`rows` are those of the shocks' whitener that belong to m, when h is ordered first. They act as q
series, which load on h at two dates. So the variances of h's shocks move, and the part of m's
shocks that those do not explain keeps its variance.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.stats import multivariate_normal, multivariate_t

from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm._backend.kernels.op import array_module, fixed_shape
from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.future import FutureStates
from pymc_tsm.statespace.kalman.regressors import lag_sums, whitener
from pymc_tsm.statespace.kalman.score_system import KnownInputs, ScoreDrivenStateSpace
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace

# Under a floor, a simulation takes this many rounds to agree with its own regressors.
_ROUNDS = 10


def companion(present: Any, seen: Indices) -> Any:
    """Return the whole state's transition, given its (j, size) rows for the present factors."""
    j, size = fixed_shape(present)
    carried = np.eye(size)[np.r_[seen, j:size][: size - j]]
    return array_module(present).concatenate([present, carried])


def _product(left: Any, right: Any) -> Any:
    """Return ``left @ right``, in a form that compiles faster than a call to BLAS."""
    return (left[:, :, None] * right).sum(axis=1)


class LaggedStateSpace(NamedTuple):
    """A `ScoreDrivenStateSpace` whose state ends with lags of the factors that are seen exactly.

    Attributes
    ----------
    whole : ScoreDrivenStateSpace
        Its `recursion` is of the hidden factors alone. `log_terms` and `draw` also take one
        without the lags in its state, if no series loads on them.
    transition : (j, size) array or tensor
        The effects of the whole state on the present factors, a period later.
    seen, columns : (q,) arrays of int
        The places of those factors in the state, and of their series in the panel.

    Notes
    -----
    At the first date the seen factors are normal and independent of all else, and each lag equals
    its factor.
    """

    whole: ScoreDrivenStateSpace
    transition: Any
    seen: Indices
    columns: Indices

    @property
    def arrays(self) -> list[Any]:
        """Every array that may be a tensor, as `with_arrays` takes them."""
        return [self.transition, *self.whole.arrays]

    def with_arrays(self, transition: Any, *arrays: Any) -> Self:
        """Return a system of the same series, with other `arrays`."""
        return self._replace(whole=self.whole.with_arrays(*arrays), transition=transition)

    @property
    def _hidden(self) -> Indices:
        return np.setdiff1d(np.arange(fixed_shape(self.transition)[0]), self.seen)

    @property
    def _placed(self) -> Array:
        """The (n, q) matrix that puts a value for each seen factor among all the series."""
        return np.eye(len(self.whole.scaled))[:, self.columns]

    @property
    def _rows(self) -> Any:
        """The (q, j) combinations of the shocks that are standard normal, given the hidden ones."""
        order = np.r_[self._hidden, self.seen]
        rows = whitener(self.whole.base.shock_cov[order][:, order])
        return rows[-len(self.seen) :][:, order.argsort()]

    def _by_lag(self, loadings: Any, delay: int) -> Any:
        """Turn loadings on the state of `delay` dates ago into effects of each lag, from lag 0."""
        (j, size), q, (count, own) = (
            fixed_shape(self.transition),
            len(self.seen),
            fixed_shape(loadings),
        )
        known, blank = np.r_[self.seen, j:own], np.zeros((count, size - j + 2 * q))
        parts = [blank[:, : delay * q], loadings[:, known], blank[:, delay * q + len(known) :]]
        return array_module(loadings).concatenate(parts, axis=1).reshape((count, -1, q))

    def _given(self, values: Any) -> ScoreDrivenStateSpace:
        """Return the hidden factors' system, given the (t, q) values of the seen ones.

        In its panel the seen factors' series are zero, but for the first date, which they lack.
        """
        base, hidden, placed = self.whole.base, self._hidden, self._placed
        (j, size), xp = fixed_shape(self.transition), array_module(values, *self.arrays)
        rows, is_seen = _product(placed, self._rows), np.asarray(placed.any(axis=1))
        has_lags = fixed_shape(base.design)[1] == size
        lagged = -_product(rows, self.transition)
        of_series = self._by_lag(rows, 0) + self._by_lag(lagged, 1)
        if has_lags:
            of_series += self._by_lag(base.design * ~is_seen[:, None], 0)
        effects = xp.concatenate([self._by_lag(self.transition[hidden], 1), of_series])
        shifts = lag_sums(values, effects, np.r_[np.ones(len(hidden)), is_seen | has_lags])
        gap_shifts = None
        if has_lags and (m := fixed_shape(base.weights)[1]):
            gap_shifts = lag_sums(values, -self._by_lag(base.loadings, 0), np.ones(m))
        base = base._replace(
            intercept=base.intercept * ~is_seen - (rows * base.drift[:j]).sum(axis=1),
            design=base.design[:, hidden] + rows[:, hidden],
            error_var=base.error_var + is_seen,
            drift=base.drift[hidden],
            transition=self.transition[hidden][:, hidden],
            shock_cov=base.shock_cov[hidden][:, hidden],
            initial_mean=base.initial_mean[hidden],
            initial_cov=base.initial_cov[hidden][:, hidden],
            loadings=base.loadings[:, hidden],
        )
        inputs = KnownInputs(shifts, lagged[:, hidden], is_seen, gap_shifts)
        return self.whole._replace(base=base, inputs=inputs)

    def _with_zeros(self, panel: Any) -> Any:
        """Return the panel of the system that is `_given` the seen factors."""
        zeros = np.zeros(fixed_shape(panel))
        zeros[0] = np.nan
        return array_module(panel).where(self._placed.any(axis=1), zeros, panel)

    def _values(self, series: Any) -> Any:
        return series - self.whole.base.intercept[self.columns]

    def complete_log_terms(self, panel: Any, fill: Any = None) -> Any:
        """Return each row's log density, given the rows before it.

        The seen factors must have no gaps, or else `fill` has their (t, q) series without any.
        """
        values = self._values(panel[:, self.columns] if fill is None else fill)
        xp, first_var = (
            array_module(values, *self.arrays),
            self.whole.base.initial_cov[self.seen, self.seen],
        )
        first = -(xp.log(2 * np.pi * first_var) + values[0] ** 2 / first_var).sum() / 2
        jacobian = xp.log(self._rows[np.arange(len(self.seen)), self.seen]).sum()
        is_first = np.arange(fixed_shape(panel)[0]) == 0
        terms = self._given(values).log_terms(self._with_zeros(panel))
        return terms + is_first * first + ~is_first * jacobian

    def _real_time_values(self, panel: Array) -> Array:
        """Return the seen factors, with each gap at its mean given the data up to its date."""
        if not np.isnan(values := self._values(panel[:, self.columns])).any():
            return values
        base = self.whole.base
        constant = self.whole.with_errors_as_states(base.shock_cov, base.error_var)
        return np.where(np.isnan(values), constant.filtered(panel)[0][:, self.seen], values)

    def _variances(self, given: ScoreDrivenStateSpace, log_variances: Array) -> tuple[Array, Array]:
        """Return the whole state's shock covariance, and the noise's variances."""
        own, noise_var = given.variances(log_variances)
        cov, j, hidden = self.whole.base.shock_cov, len(self.transition), self._hidden
        loadings = np.linalg.solve(given.base.shock_cov, cov[hidden, :j]).T
        whole = np.zeros((*own.shape[:-2], *cov.shape))
        whole[..., :j, :j] = cov[:j, :j] + loadings @ (own - given.base.shock_cov) @ loadings.T
        return whole, noise_var * ~self._placed.any(axis=1)

    def next_variances(self, panel: Array) -> tuple[Array, Array]:
        """Return the shocks' covariance and the noise's variances, in the period after each date.

        They respond to a gap in a seen factor as if it held its best estimate at that date.
        """
        given = self._given(self._real_time_values(panel))
        return self._variances(given, given.next_log_variances(self._with_zeros(panel)))

    def on_panel(self, panel: Array) -> ExtendedStateSpace:
        """Return the system whose state is all the factors and then the errors, for one panel."""
        return self.whole.with_errors_as_states(*self.next_variances(panel))

    def log_terms(self, panel: Array) -> Array:
        """Return each row's log density. From the first gap on, it is taken at `next_variances`."""
        has_gap = np.isnan(panel[:, self.columns]).any(axis=1)
        if not has_gap.any():
            return self.complete_log_terms(panel)
        try:
            terms, squares = self.on_panel(panel).lagged_terms(panel)
        except ValueError:  # The parameters are outside their support.
            return np.full(len(panel), -np.inf)
        if tail := float(self.whole.recursion.tail):
            counts, dof = (~np.isnan(panel)).sum(axis=1), 2 + 1 / tail
            for count in set(counts) - {0}:
                points = np.sqrt(squares[counts == count])[:, None] * np.eye(count)[0]
                student = multivariate_t.logpdf(points, None, np.eye(count) * (1 - 2 / dof), dof)
                terms[counts == count] += student - multivariate_normal.logpdf(
                    points, np.zeros(count)
                )
        if first := int(has_gap.argmax()):
            terms[:first] = self.complete_log_terms(panel[:first])
        return terms

    def future(
        self, panel: Array, shape: tuple[int, int, int], rng: np.random.Generator
    ) -> FutureStates:
        """Draw the variances that follow a panel's last dates, by origin, path and period."""
        given = self._given(self._real_time_values(panel))
        following, later, scales, dof = given.later_variances(self._with_zeros(panel), shape, rng)
        system = self.whole.with_errors_as_states(*self._variances(given, following))
        return self.whole.future_from(
            system.filtered(panel), *self._variances(given, later), scales, dof
        )

    @property
    def normals(self) -> int:
        """How many standard normals `draw` takes for each date."""
        shares = self.whole.shared.loadings
        return 1 + len(self._hidden) + sum(shares.shape)

    def draw(self, normals: Any) -> Any:
        """Turn standard normals of shape (t, `normals`) into a panel.

        A draw at any values of the seen factors shows what shocks would make their series zero, and
        the values then move by the response to those. Without a floor, one such round is exact.
        """
        base, seen, xp = self.whole.base, self.seen, array_module(normals, *self.arrays)
        transition, size = companion(self.transition, seen), fixed_shape(self.transition)[1]
        first = normals[0, 1 + self.columns] * base.initial_cov[seen, seen] ** 0.5
        values, zeros = first + 0 * normals[:, 0, None], np.zeros((size, size))
        # The whitener's own block for the seen factors is the inverse of their shocks' root.
        inverse = self._rows[:, seen]
        root = array_module(inverse).linalg.inv(inverse)
        for _ in range(_ROUNDS if fixed_shape(base.weights)[1] else 1):
            surprises = self._given(values).draw(normals)[1:, self.columns]
            shocks = xp.concatenate([-surprises @ root.T, 0 * first[None]]) @ np.eye(size)[seen]
            still = 0 * normals[:, 0, None] * zeros[0]
            values += StateEquation(shocks, transition, zeros).simulate(zeros[0], zeros, still)[
                :, seen
            ]
        exact = (values + base.intercept[self.columns]) @ self._placed.T
        return xp.where(self._placed.any(axis=1), exact, self._given(values).draw(normals))
