"""The state at each date of some yields, given only the data up to that date.

The yields may be newer and more frequent than a block's. The block's filter runs over the last
curve of each of its own periods. A date inside a period starts from the end of the period before,
and takes its share of one step to its own curve.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import HasFloor, HasKalmanSystem
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.calendar import Calendar
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.inflation import check_breakevens, observed_breakevens, real_frame
from pymc_tsm.data.maturities import at_maturities
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import check_panel_block
from pymc_tsm.models.panel import PanelBlock, series_of
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import by_date
from pymc_tsm.statespace.kalman.linearisation import PASSES
from pymc_tsm.statespace.kalman.part_period import (
    Tangent,
    blended_tangent,
    condition,
    numerical_tangent,
    predict_part,
)
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, Hinges, StateSpace

#: Some places among a run of dates.
Places = NDArray[np.intp] | slice

# Two sources of one curve, or its par and zero yields, typically differ by less, in points.
_ANOTHER_CURVE = 0.5
# A yield this far below a floor, in points, is no passing pricing error.
_FAR_BELOW = 0.25
# Nonlinear yields are differenced over this share of a shock's standard deviation.
_DIFFERENCE = 0.1


def yields_at(yields: Yields, years: Array) -> Array:
    """Return the (dates, years) yields of a panel, with NaN at the maturities that it lacks."""
    return at_maturities(yields.values, yields.maturities, years)


def _checked_curves(block: PanelBlock, yields: Yields) -> pd.DataFrame:
    """Return some yields at a block's maturities, after checking that the block can follow them."""
    if not isinstance(yields, Yields):
        raise TypeError(
            f"yields must be a Yields panel, not {type(yields).__name__}. "
            "Use tsm.Yields(frame) or tsm.read_yields(path)."
        )
    own = block.yields
    curves = pd.DataFrame(yields_at(yields, own.maturities), yields.dates, own.maturities)
    shared, needed = curves.notna().any(), len(block.spec.curve.factors)
    if shared.sum() < min(needed, 2):
        raise DataError(
            f"These yields have {shared.sum()} of the fit's maturities, {listing(own.labels, 16)}, "
            f"which is too few to find its {needed} factors. Give yields at those maturities."
        )
    if shared.sum() < needed:
        warn_caller(
            f"These yields have only {shared.sum()} of the fit's maturities, so they leave some of "
            f"its {needed} factors to guesswork. Add any of {listing(own.labels, 16)}."
        )
    periods = own.calendar.periods
    if block.spec.trends and periods(curves.dropna(how="all").index)[0] < periods(own.dates)[0]:
        raise DataError(
            f"A drifting endpoint starts with the fit's sample, on {own.dates[0]:%Y-%m-%d}, and "
            "these yields start earlier. Pass yields.select(start=...)."
        )
    floor = block.fixed.get("floor") if isinstance(block.spec.curve, HasFloor) else None
    if floor is not None and (lowest := curves.min(axis=None)) < floor - _FAR_BELOW:
        warn_caller(
            f"These yields go down to {lowest:.2f}%, which the fit cannot follow below its floor "
            f"of {floor:.2f}%. Fit the model again, with these dates or a lower floor."
        )
    return curves


def _daily_breakevens(block: PanelBlock, curves: pd.DataFrame, real: Yields) -> pd.DataFrame:
    """Return the breakevens on some nominal curves' dates, at a block's real maturities."""
    if (held := series_of(block, "real")) is None:
        raise DataError("The block was fitted without real yields. Leave real= out, or refit.")
    given = real_frame(real).reindex(index=curves.index, columns=held.columns)
    if (gaps := observed_breakevens(curves, given)).isna().all(axis=None):
        raise DataError(
            f"The real and nominal yields share no date at the fit's real maturities, "
            f"{listing(held.columns)}. Give both curves on the same days."
        )
    check_breakevens(curves, given)
    return gaps.set_axis(block.spec.frames["real"].columns, axis=1)


def last_rows(frame: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Return each period's last row with data. An older cell would fake a move in its curve."""
    frame = frame.dropna(how="all")
    return frame[~pd.Index(calendar.periods(frame.index)).duplicated(keep="last")]


def _with_period_ends(
    spec: Specification, given: Mapping[str, pd.DataFrame], is_over: bool
) -> Specification:
    """Return a model whose panel has each period's last curve, and stops where the curves do.

    The curves are `given` by role. Unless the last period `is_over`, its surveys and macro series
    are not yet known.
    """
    calendar = spec.yields.calendar
    lasts = {role: last_rows(each, calendar) for role, each in given.items()}
    lasts = {role: each.set_axis(calendar.periods(each.index)) for role, each in lasts.items()}
    ends, held = lasts["yields"], spec.yields.frame
    held.index = periods = calendar.periods(spec.yields.dates)
    if (gap := (ends - held).abs().stack().median()) > _ANOTHER_CURVE:
        warn_caller(
            f"Where their dates overlap, these yields are typically {gap:.2f} points from the "
            "fit's. Check that they are the same curve, in the same unit."
        )
    grid = np.arange(min(periods[0], ends.index[0]), ends.index[-1] + 1)
    dates = calendar.dates(grid)
    frames = {
        role: each.set_axis(periods).reindex(grid).set_axis(dates)
        for role, each in spec.frames.items()
    }
    for role in () if is_over else spec.others:
        frames[role].iloc[-1] = np.nan
    # A period takes its whole curve from one source, or each month would start with a jump.
    for role, each in lasts.items():
        frames[role].iloc[each.index - grid[0]] = each.to_numpy()
    return spec.with_series(Yields.trusted(frames["yields"], calendar), frames)


def _kalman_tangent(system: ExtendedStateSpace, series: NDArray[np.intp]) -> Tangent:
    """Return the tangent of some of a system's series, as its own filter takes it."""
    used = system.weights[series].any(axis=0)
    hinges = Hinges(
        system.gap[used], system.sd[used], system.loadings[used], system.weights[series][:, used]
    )
    wide, design = hinges.widened(by_date(system.shock_cov, 2)[0]), system.design[series]

    def tangent(points: Array) -> tuple[Array, Array]:
        values = system.intercept[series] + points @ design.T + hinges.tangent(points)[0]
        return values, design + wide.tangent(points)[1]

    return tangent


class RealTime:
    """Finds the state at the dates of some yields, each from the data up to that date.

    Parameters
    ----------
    block : PanelBlock
    yields : Yields or None
        By default, the block's own.
    history : bool
        Whether the block's own dates precede those of `yields`.
    real : Yields, optional
        Real curves on the dates of `yields`.

    Attributes
    ----------
    yields : Yields
    dates : pandas.DatetimeIndex
        Those that have a yield at one of the block's maturities.
    spec : Specification
        The block's model, on the last curve of each period up to the last of those dates.
    """

    def __init__(
        self,
        block: PanelBlock,
        yields: Yields | None,
        history: bool = False,
        real: Yields | None = None,
    ) -> None:
        check_panel_block(block)
        self._block, self.yields = block, block.yields if yields is None else yields
        curves = self.yields.frame if yields is None else _checked_curves(block, yields)
        curves = curves.dropna(how="all")
        calendar, own = block.yields.calendar, self.yields.calendar
        earlier = block.yields.frame.dropna(how="all")
        first = calendar.periods(curves.index)[0]
        earlier = earlier[history & (calendar.periods(earlier.index) < first)]
        curves = pd.concat([earlier, curves])
        self.dates, self._given = pd.DatetimeIndex(curves.index), {"yields": curves}
        if real is not None:
            self._given["real"] = _daily_breakevens(block, curves, real)
        frames = block.spec.frames
        roles = np.repeat(list(frames), [each.shape[1] for each in frames.values()])
        self._series = np.flatnonzero(np.isin(roles, list(self._given)))
        self._curves = np.hstack([each.to_numpy() for each in self._given.values()])
        periods = calendar.periods(self.dates)
        # The calendar says which date ends a period, so that later data cannot change that.
        self._ends_period = calendar.periods(own.dates(own.periods(self.dates) + 1)) > periods
        self._ends_period |= (periods < first) | (own.periods_per_year <= calendar.periods_per_year)
        self.spec = block.spec
        if yields is not None or self.dates[-1] < block.yields.dates[-1]:
            self.spec = _with_period_ends(block.spec, self._given, self._ends_period[-1])
        self._rows = periods - calendar.periods(self.spec.yields.dates[:1])[0]
        days = pd.date_range(self.dates[0] - pd.DateOffset(years=1), self.dates[-1])
        elapsed = days.searchsorted(self.dates) + 1 - calendar.periods(days).searchsorted(periods)
        self._shares = np.minimum(elapsed * calendar.periods_per_year / 365.25, 1.0)

    def observed(self, years: Array) -> Array:
        """Return the (dates, years) yields, with NaN where the data have none."""
        own, given = (
            pd.DataFrame(yields_at(each, years), each.dates).reindex(self.dates)
            for each in (self._block.yields, self.yields)
        )
        return np.where(self.dates.isin(self.yields.dates)[:, None], given, own)

    @property
    def breakevens(self) -> pd.DataFrame:
        """The observed breakevens by date, with NaN where there are none."""
        held = self.spec.frames["real"].iloc[self._rows].set_axis(self.dates)
        held = held.where(pd.Series(self._ends_period, self.dates), axis=0)
        return self._given["real"].fillna(held) if "real" in self._given else held

    def up_to(self, place: int) -> "RealTime":
        """Return the same for the `dates` up to one place, with no later data."""
        last = self.dates[place]
        source = self.yields if last in self.yields.dates else self._block.yields
        return RealTime(self._block, source.select(end=last))

    def moments(self, params: Params, places: Places = slice(None)) -> tuple[Array, Array]:
        """Return the factors' means and covariances at some places among the `dates`."""
        spec, k = self.spec, len(self.spec.factors)
        rows, inside = self._rows[places], ~self._ends_period[places]
        if not inside.any():
            means, covs = spec.likelihood.filtered(spec, params)
            return means[rows], covs[rows]
        system, filtered, tangent = self._filter(params)
        means, covs = (each[rows] for each in filtered)
        curves, shares = self._curves[places], self._shares[places]
        error_var = system.error_var[self._series]
        if (later := inside & (rows > 0)).any():
            before = rows[later] - 1
            ahead = predict_part(system.dynamics, *filtered, before, shares[later])
            lines, passes = tangent, PASSES
            if isinstance(spec.likelihood, HasKalmanSystem):
                predicted = system.drift + filtered[0][:-1] @ system.transition.T
                points = np.vstack([filtered[0][:1], predicted])
                lines, passes = blended_tangent(tangent, points, before, shares[later]), 1
            found = condition(*ahead, curves[later], lines, error_var, passes)
            means[later], covs[later] = found
        if (first := inside & (rows == 0)).any():
            start = np.tile(system.initial_mean, (first.sum(), 1)), system.initial_cov
            found = condition(*start, curves[first], tangent, error_var, PASSES)
            means[first], covs[first] = found
        return means[:, :k], covs[:, :k, :k]

    def _filter(
        self, params: Params
    ) -> tuple[StateSpace | ExtendedStateSpace, tuple[Array, Array], Tangent]:
        """Return the system, its filtered moments, and the yields' tangent."""
        spec = self.spec
        if isinstance(spec.likelihood, HasKalmanSystem):
            system = spec.likelihood.kalman_system(spec, params)
            tangent = _kalman_tangent(system, self._series)
            return system, system.filtered(spec.observed), tangent
        step, quote = spec.physical(params), spec.errors.quote(spec)
        rates, sd = spec.errors.rates(spec, params), spec.errors.error_sd(spec, params)
        # Errors on prices become errors on yields, at the panel's first yields.
        typical = quote.of(spec.scales.filled[0])
        error_var = (quote.as_yields(typical + sd) - quote.as_yields(typical)) ** 2
        tangent = numerical_tangent(
            lambda states: quote.as_yields(rates.at(states)),
            _DIFFERENCE * np.diag(step.shock_cov) ** 0.5,
        )
        rough = StateSpace(None, None, error_var, *step, *spec.initial(params))
        return rough, spec.likelihood.filtered(spec, params), tangent

    def draw(self, params: Params, rng: np.random.Generator, places: Places = slice(None)) -> Array:
        """Draw the factors at some places among the `dates`.

        All dates use the same standard normals. What the yields leave unknown about the factors
        lasts for months, and fresh noise at each date would swamp a day's change.
        """
        means, covs = self.moments(params, places)
        # A series that is observed exactly has no variance, and a factorisation needs a little.
        k, sizes = means.shape[1], np.diag(self.spec.physical(params).shock_cov)
        sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min())  # A lag has no shock.
        roots = np.linalg.cholesky((covs + covs.mT) / 2 + 1e-9 * np.diag(sizes))
        return means + roots @ rng.standard_normal(k)
