"""Shocks that are identified by a recursive ordering."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.shocks.identification import Identified, check_shock_count
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.data.errors import listing

# A series adds a shock if this share of its surprise's standard deviation is its own.
_OWN_SHARE = 1e-7


@with_fragments
@dataclass(frozen=True)
class Ordering:
    """Identify shocks recursively: none moves an earlier series within the period (Sims, 1980).

    Each shock is the surprise in its series that the earlier ones do not explain, and raises it.

    Parameters
    ----------
    series : sequence of str, or mapping, optional
        The series in order, or a mapping from the shocks' names to them. A series is a factor, a
        macro series, a rate such as ``"1y"``, ``"5y5y"``, ``"10y expected_rate"`` or
        ``"10y term_premium"``, or a spread such as ``"10y - 1y"``. There may be fewer than the
        model has shocks. By default they are the factors that have shocks of their own, in order.

    {references}
    Sims, C. A. (1980). Macroeconomics and reality.

    Examples
    --------
    >>> order = tsm.Ordering({"policy": "1y", "premium": "10y term_premium"})
    >>> shares = tsm.variance_decomposition(block, idata, identification=order, draws=10)
    >>> shares["shock"].values.tolist()
    ['policy', 'premium', 'other']
    """

    series: Sequence[str] | Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if (series := self.series) is None:
            return
        if isinstance(series, set | frozenset):
            raise TypeError("A set has no order. Give Ordering a list of series.")
        if not isinstance(series, Mapping):
            listed: list[Any] = list(series) if is_list_like(series) else [series]
            if len(series := {name: name for name in listed}) < len(listed):
                raise ValueError(f"The ordering {listing(listed)} repeats a series. Name it once.")
        if not series:
            raise ValueError('The ordering is empty. Name some series, as in ["1y", "10y"].')
        object.__setattr__(self, "series", dict(series))

    def shock_names(self, draw: ReducedForm) -> list[str]:
        """Return the shocks' names, after checking that the model suits them."""
        if not isinstance(self.series, Mapping):
            return [draw.spec.factor_names[i] for i in draw.places]
        check_shock_count(names := list(map(str, self.series)), draw)
        self._rotation(draw)
        return names

    def identify(self, draw: ReducedForm, rng: np.random.Generator) -> Identified:
        """Return one draw's shocks."""
        return Identified(self._rotation(draw))

    def review(self, statistics: Array, draws: Iterator[ReducedForm]) -> dict[str, Any]:
        """Return no attributes, since an ordering identifies every draw."""
        return {}

    def _rotation(self, draw: ReducedForm) -> Array:
        if not isinstance(self.series, Mapping):
            return np.eye(len(draw.places))
        names = list(self.series.values())
        surprises = np.array([draw.loadings(name) @ draw.root for name in names])
        rotation, triangle = np.linalg.qr(surprises.T)
        own = np.diag(triangle)
        for i in np.flatnonzero(np.abs(own) <= _OWN_SHARE * np.linalg.norm(surprises, axis=1)):
            cause = f"its surprises follow from those in {listing(names[:i], 20)}"
            raise ValueError(
                f"{names[i]!r} has no shock of its own in this ordering, since "
                f"{cause if surprises[i].any() else 'no shock moves it within the period'}. "
                "Leave it out. Yields have only as many shocks as the curve has factors."
            )
        return rotation * np.sign(own)
