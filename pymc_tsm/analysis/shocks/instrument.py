"""A shock that is identified by an outside instrument."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.shocks.events import by_period, read_events
from pymc_tsm.analysis.shocks.identification import Identified
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError

_FEWEST_EVENTS, _WEAK_BELOW = 12, 10.0


def robust_f(instrument: Array, surprises: Array) -> float:
    """Return the F statistic of the slopes of (t, n) surprises on an instrument.

    It is robust to heteroskedasticity, with the correction HC1.
    """
    centred, (periods, count) = instrument - instrument.mean(), surprises.shape
    moments = centred @ surprises
    residuals = (
        surprises - surprises.mean(axis=0) - np.outer(centred, moments / (centred @ centred))
    )
    scores = centred[:, None] * residuals
    cov = scores.T @ scores * periods / (periods - 2)
    # A perfect instrument leaves no residual, and its statistic is then merely huge.
    cov += 1e-14 * (moments @ moments) * np.eye(count)
    return float(moments @ np.linalg.solve(cov, moments)) / count


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class Instrument:
    """Identify one shock by a series that moves with it and with no other (a proxy VAR).

    The shock's impact is proportional to the covariance of the factors' surprises with the
    instrument, and a positive shock goes with a positive instrument. A result's attributes
    ``f_statistic`` and ``instrument_periods`` give its strength, as the median over the draws, and
    the periods behind it. A statistic below 10 gets a warning.

    Parameters
    ----------
    events : pandas.Series, pandas.DataFrame or the path of a CSV file
        Events by date, or with a column ``date``, in any unit. Dates may repeat, and columns of
        text are ignored. Events are summed over each of the panel's periods, and a period without
        any has zero. Periods before the first event or after the last are not used.
    column : str, optional
        The instrument, if there are several columns of numbers.
    name : str, optional
        The shock's name. By default it is the column's.
    indicator : str, optional
        A series, named as for `Ordering`, whose first-stage F statistic measures the strength. By
        default the statistic is the joint one of all the factors' surprises.
    bootstrap : bool, default True
        Whether each draw weights the periods at random (the Bayesian bootstrap), so that intervals
        include the error in that covariance. With False, one draw gives the usual point estimate.

    {references}
    Mertens, K. and Ravn, M. O. (2013). The dynamic effects of personal and corporate income tax
    changes in the United States.

    Examples
    --------
    >>> surprises = tsm.Instrument(yields.frame[1.0].diff(), name="policy", indicator="1y")
    >>> responses = tsm.impulse_responses(block, idata, identification=surprises, draws=10)
    >>> responses.attrs["f_statistic"] > 10
    True
    """

    events: Any
    column: str | None = None
    _: KW_ONLY
    name: str | None = None
    indicator: str | None = None
    bootstrap: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", read_events(self.events, self.column))

    def __repr__(self) -> str:
        return f"<Instrument {self.events.name!r}, with events on {len(self.events):,} days>"

    def shock_names(self, draw: ReducedForm) -> list[str]:
        """Return the shock's name, after checking that the model suits it."""
        yields, days = draw.spec.yields, self.events.index
        values, fewest = _aligned(self, draw.spec)[1], max(_FEWEST_EVENTS, 2 * len(draw.places))
        if (count := np.count_nonzero(values)) < fewest:
            raise DataError(
                f"The instrument has events in {count} of the panel's periods, and needs them in "
                f"{fewest}. They run from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, and the "
                f"yields from {yields.dates[0]:%Y-%m-%d} to {yields.dates[-1]:%Y-%m-%d}. Give more "
                "events, or fit the dates that they cover."
            )
        if not np.ptp(values) > 1e-12 * np.abs(values).max():
            raise DataError("The instrument is constant over the panel. Give each event's size.")
        if self.indicator is not None and not (draw.loadings(self.indicator) @ draw.root).any():
            raise ValueError(f"No shock moves {self.indicator!r}. Choose another indicator.")
        return [str(self.events.name if self.name is None else self.name)]

    def identify(self, draw: ReducedForm, rng: np.random.Generator) -> Identified:
        """Return one draw's shock, and its F statistic."""
        used, values = _aligned(self, draw.spec)
        tested = surprises = draw.innovations[used]
        if self.indicator is not None:
            tested = surprises @ (draw.loadings(self.indicator) @ draw.root)[:, None]
        weights = rng.exponential(size=len(values)) if self.bootstrap else np.ones(len(values))
        direction = weights * (values - np.average(values, weights=weights)) @ surprises
        return Identified(direction[:, None] / np.linalg.norm(direction), robust_f(values, tested))

    def review(self, statistics: Array, draws: Iterator[ReducedForm]) -> dict[str, Any]:
        """Return the instrument's strength, and warn if it is weak."""
        strength, periods = np.median(statistics), len(_aligned(self, next(draws).spec)[1])
        if strength < _WEAK_BELOW:
            warn_caller(
                f"The instrument {self.events.name!r} is weak: its F statistic for "
                f"{self.indicator or 'all the factors'} is {strength:.1f} over {periods:,} "
                f"periods, below {_WEAK_BELOW:g}. The shock may be mixed with others, and its "
                "intervals too narrow. Use a stronger instrument, or more events."
            )
        return {"f_statistic": float(strength), "instrument_periods": periods}


@lru_cache(maxsize=1)
def _aligned(instrument: Instrument, spec: Specification) -> tuple[Any, Array]:
    """Return which periods after the first have the instrument, and its values in those."""
    values = by_period(instrument.events, spec.yields)[1:]
    used = ~np.isnan(values)
    return used, values[used]
