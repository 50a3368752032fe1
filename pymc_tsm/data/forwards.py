"""Spot and forward maturities, such as "10y" and "5y5y"."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pymc_tsm.data.errors import DataError
from pymc_tsm.data.maturities import split_label, to_label, to_years, weighted_sums

_TERM = r"(\d+(?:\.\d+)?\s*[^\W\d_]+)"
# "5y5y" gives the start and the length. "5y-10y" gives both ends, as a survey's heading does.
_FORWARD = re.compile(rf"{_TERM}\s*(-?)\s*{_TERM}")


def _span(label: Any) -> tuple[float, float]:
    if split_label(label) is not None:
        return 0.0, float(to_years(label)[0])
    match = _FORWARD.fullmatch(str(label).strip())
    if match is None or None in map(split_label, match.group(1, 3)):
        raise DataError(
            f'Cannot read {label!r} as a maturity. Use years, a label such as "10y", or a forward '
            'such as "2y3y", which starts in two years and lasts for three.'
        )
    start, second = to_years(match.group(1, 3))
    if match[2] and second <= start:
        raise DataError(f'{label!r} ends before it starts. For a forward, write "5y5y".')
    return start, second if match[2] else start + second


class Spans(NamedTuple):
    """The times at which some rates start and end, in years from now. A spot yield starts at 0."""

    starts: NDArray[np.float64]
    ends: NDArray[np.float64]

    @classmethod
    def of(cls, labels: Iterable[Any] | float | str) -> Self:
        """Read years, labels and forwards. Any that repeats an earlier one is left out."""
        listed = [labels] if isinstance(labels, str | Real) else np.ravel(np.array(labels, "O"))
        if not (spans := list(dict.fromkeys(map(_span, listed)))):
            raise DataError('Give at least one maturity, such as "10y".')
        return cls(*np.array(spans).T)

    @property
    def labels(self) -> list[str]:
        """Labels such as "10y" and "5y5y"."""
        return [
            (to_label(start) if start else "") + to_label(end - start)
            for start, end in zip(*self, strict=True)
        ]

    @property
    def years(self) -> NDArray[np.float64]:
        """The spot maturities that the rates are made of, shortest first."""
        return np.setdiff1d(self, 0.0)

    @property
    def weights(self) -> NDArray[np.float64]:
        """The (spans, years) weights that turn continuously compounded yields into these rates."""
        years = self.years
        reaches = (self.ends[:, None] == years) * 1.0 - (self.starts[:, None] == years)
        return reaches * years / (self.ends - self.starts)[:, None]

    def from_yields(self, yields: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the rates, given (..., years) yields. A rate is NaN only if its own yields are."""
        return weighted_sums(yields, self.weights)
