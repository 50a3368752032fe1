"""What is done about a new panel's suspect dates and values."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.calendar import Calendar
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.suspects import findings, stray_dates

_ACTIONS = "warn", "missing", "raise", "off"
_REMEDY = 'Correct them, or pass screen="missing" to leave them out or screen="off" to keep them.'


class Screening:
    """One panel's screening, which gathers what it finds until `announce`."""

    def __init__(self, action: str) -> None:
        if action not in _ACTIONS:
            raise DataError(f"screen must be one of {listing(_ACTIONS)}, not {action!r}.")
        self._action, self._found = action, list[str]()

    def dates(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Look for stray dates, and return the rows to keep."""
        if self._action == "off" or not len(stray := stray_dates(frame.dropna(how="all").index)):
            return frame
        self._found.append(f"dates far from all the others: {listing(stray.strftime('%Y-%m-%d'))}")
        return frame.drop(stray) if self._action == "missing" else frame

    def values(self, frame: pd.DataFrame, panel: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
        """Search a frame's `panel`, which has one row a period, and return the values to keep."""
        suspect = np.zeros(panel.shape, bool)
        for finding in findings(panel) if self._action != "off" else ():
            self._found.append(str(finding))
            suspect |= finding.cells.to_numpy()
        if self._action != "missing" or not suspect.any():
            return frame
        if (suspect | panel.isna().to_numpy()).all():
            raise DataError(f"The yields are all suspect: {self._summary}. Give the yields alone.")
        periods = calendar.periods(frame.index)
        return frame.mask(suspect[periods - periods[0]])

    @property
    def _summary(self) -> str:
        return "; ".join(self._found)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add what was found to any refusal of the data, since it may be the cause."""
        try:
            yield
        except DataError as error:
            if not self._found or self._action == "missing":
                raise
            raise DataError(f"{error} The yields have {self._summary}. {_REMEDY}") from None

    def announce(self) -> tuple[str, ...]:
        """Warn or raise, and return the notes that the panel keeps."""
        if not self._found:
            return ()
        if self._action == "missing":
            warn_caller(f"Left out as missing: {self._summary}.")
            return tuple(f"left out: {each}" for each in self._found)
        if self._action == "raise":
            raise DataError(f"The yields have {self._summary}. {_REMEDY}")
        warn_caller(f"The yields have {self._summary}. A fit would take them as true. {_REMEDY}")
        return tuple(f"suspect: {each}" for each in self._found)
