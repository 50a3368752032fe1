"""Shocks that are identified by the signs of their responses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from pymc_tsm._backend.checks import positive_integer, warn_caller
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.shocks.identification import Identified, check_shock_count
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.data.errors import listing

_SIGNS = {"+": 1, "-": -1, 1: 1, -1: -1}
_BATCH, _LONGEST_HORIZON, _DRAWS_EXAMINED = 10_000, 10_000, 20


class _Restriction(NamedTuple):
    series: str
    sign: int
    horizon: int

    def __str__(self) -> str:
        return f"{self.series} {'up' if self.sign > 0 else 'down'} at horizon {self.horizon}"


def _chosen_horizons(horizons: Any) -> list[int]:
    listed = list(horizons) if np.iterable(horizons) else [horizons]
    checked = [positive_integer("A restriction's horizon", h, least=0) for h in listed]
    if not checked or max(checked) > _LONGEST_HORIZON:
        raise ValueError(
            f"A restriction needs one or more horizons from 0 to {_LONGEST_HORIZON:,}, such as "
            f"range(4), not {horizons!r}."
        )
    return checked


def _read(shock: str, signs: Any, default: Any) -> list[_Restriction]:
    """Return one shock's restrictions, with one for each series and horizon."""
    if not (isinstance(signs, Mapping) and signs):
        raise ValueError(
            f"The shock {shock!r} needs a mapping of series to signs, as in "
            f'{{"policy": {{"1y": "+", "10y - 1y": "-"}}}}, not {signs!r}.'
        )
    found = []
    for series, wanted in signs.items():
        for each in wanted if isinstance(wanted, list) and wanted else [wanted]:
            sign, horizons = each if isinstance(each, tuple) and len(each) == 2 else (each, default)
            if isinstance(sign, bool) or not np.isscalar(sign) or sign not in _SIGNS:
                raise ValueError(
                    f'The sign of {series!r} for the shock {shock!r} must be "+" or "-", or a pair '
                    f'such as ("+", range(4)), not {wanted!r}. Leave out a series that is free, '
                    "and use tsm.Ordering for one that must not move."
                )
            found += [_Restriction(series, _SIGNS[sign], h) for h in _chosen_horizons(horizons)]
    if both := sorted(set(found) & _mirrored(found)):
        raise ValueError(
            f"The restrictions on {shock!r} contradict themselves: {both[0].series} must both rise "
            f"and fall at horizon {both[0].horizon}. Give the two signs different horizons."
        )
    return found


def _mirrored(restrictions: list[_Restriction]) -> set[_Restriction]:
    return {each._replace(sign=-each.sign) for each in restrictions}


def _accepted(constraints: Sequence[Array], count: int, rng: np.random.Generator) -> Array:
    """Draw uniform rotations, and return the (n, m, r) ones that meet each shock's constraints.

    A rotation is built a shock at a time, so that most are rejected before they are complete.
    """
    kept = np.empty((count, 0, constraints[0].shape[1]))
    for rows in constraints:
        new = rng.standard_normal((len(kept), kept.shape[2]))
        new -= np.einsum("nm,nmr->nr", np.einsum("nmr,nr->nm", kept, new), kept)
        # A shock's negative is as likely as itself, so each takes the sign that could pass.
        new *= np.sign(new @ rows[0])[:, None]
        passes = (rows @ new.T > 0).all(axis=0)
        new = new[passes] / np.linalg.norm(new[passes], axis=1, keepdims=True)
        kept = np.concatenate([kept[passes], new[:, None]], axis=1)
    return kept


def _conflict(rows: Array) -> list[int]:
    """Return the places of some rows that no shock can make all positive, if there are any.

    By Gordan's theorem, they are those of a weighted average of the rows that is zero.
    """
    sizes = np.linalg.norm(rows, axis=1)
    system = np.vstack([rows.T / np.where(sizes > 0, sizes, 1.0), np.ones(len(rows))])
    weights, distance = nnls(system, np.eye(len(system))[-1])
    return np.flatnonzero((weights > 1e-9) & (distance < 1e-9)).tolist()


@with_fragments
@dataclass(frozen=True)
class SignRestrictions:
    """Identify shocks by the signs of their responses (Uhlig, 2005).

    Each posterior draw takes one rotation, uniformly from those that meet the restrictions
    (Rubio-Ramírez, Waggoner and Zha, 2010). A draw for which none is found is left out, with a
    warning. A result's attributes ``accepted_rotations`` and ``identified_draws`` are the shares of
    rotations that passed and of draws that were kept.

    Parameters
    ----------
    shocks : mapping
        From each shock's name to a mapping of series to signs. A series is named as for `Ordering`.
        A sign is ``"+"`` or ``"-"``, a pair such as ``("-", range(6, 13))`` that has its own
        horizons, or a list of such pairs.
    horizons : int or sequence of int, default 0
        The periods after the shock at which the signs hold. 0 is the date of the shock.
    rotations : int, default 10,000
        How many rotations each draw tries.

    {references}
    Uhlig, H. (2005). What are the effects of monetary policy on output? Results from an agnostic
    identification procedure.

    Rubio-Ramírez, J. F., Waggoner, D. F. and Zha, T. (2010). Structural vector autoregressions:
    theory of identification and algorithms for inference.

    Examples
    --------
    >>> signs = tsm.SignRestrictions({"policy": {"1y": "+", "10y - 1y": "-"}}, horizons=range(4))
    >>> responses = tsm.impulse_responses(block, idata, identification=signs, draws=10)
    >>> responses.attrs["identified_draws"]
    1.0
    """

    shocks: Mapping[str, Mapping[str, Any]]
    horizons: int | Sequence[int] = 0
    rotations: int = 10_000
    _listed: dict[str, list[_Restriction]] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.shocks, Mapping) and self.shocks):
            raise ValueError(
                'Give SignRestrictions one or more shocks, as in {"policy": {"1y": "+"}}.'
            )
        positive_integer("rotations", self.rotations)
        default = _chosen_horizons(self.horizons)
        listed = {str(name): _read(name, signs, default) for name, signs in self.shocks.items()}
        for one, other in combinations(listed, 2):
            if set(listed[one]) in (set(listed[other]), _mirrored(listed[other])):
                raise ValueError(
                    f"Nothing tells the shocks {one!r} and {other!r} apart: their signs are all "
                    "the same, or all opposite. Give them the same sign for one series, and "
                    "opposite signs for another."
                )
        object.__setattr__(self, "_listed", listed)

    def shock_names(self, draw: ReducedForm) -> list[str]:
        """Return the shocks' names, after checking that the model suits them."""
        check_shock_count(names := list(self._listed), draw)
        self._constraints(draw)
        return names

    def identify(self, draw: ReducedForm, rng: np.random.Generator) -> Identified:
        """Return one draw's shocks, and the share of its rotations that were accepted."""
        constraints, rotation, count = self._constraints(draw), None, 0
        for tried in range(0, self.rotations, _BATCH):
            kept = _accepted(constraints, min(_BATCH, self.rotations - tried), rng)
            if len(kept) and not count:
                rotation = kept[0].T.copy()
            count += len(kept)
        return Identified(rotation, count / self.rotations)

    def review(self, statistics: Array, draws: Iterator[ReducedForm]) -> dict[str, Any]:
        """Return the shares of rotations and draws that passed. Warn or raise if draws failed."""
        total, failed = len(statistics), int((statistics == 0).sum())
        if failed == total:
            raise ValueError(
                f"No draw meets the sign restrictions ({total:,} tried, with {self.rotations:,} "
                f"rotations each). {self._cause(list(islice(draws, _DRAWS_EXAMINED)))}"
            )
        if failed:
            warn_caller(
                f"{failed:,} of {total:,} draws met the sign restrictions in none of "
                f"{self.rotations:,} rotations, and are left out. The result is conditional on the "
                "restrictions being possible. If more rotations do not help, the data doubt them."
            )
        return {
            "accepted_rotations": float(statistics.mean()),
            "identified_draws": 1 - failed / total,
        }

    def _constraints(self, draw: ReducedForm) -> list[Array]:
        """Return for each shock the (n, r) rows whose products with it must be positive."""
        last = max(each.horizon for listed in self._listed.values() for each in listed)
        responses = draw.propagated(draw.root, last + 1)
        return [
            np.array([sign * draw.loadings(series) @ responses[h] for series, sign, h in listed])
            for listed in self._listed.values()
        ]

    def _cause(self, draws: list[ReducedForm]) -> str:
        """Say why no rotation was accepted, from some of the draws."""
        by_shock = list(zip(*map(self._constraints, draws), strict=True))
        for (name, listed), rows in zip(self._listed.items(), by_shock, strict=True):
            if len(places := min(map(_conflict, rows), key=len)):
                return (
                    f"Those on {name!r} contradict each other or the model: no shock can move "
                    f"{' and '.join(str(listed[i]) for i in places)}. Drop or reverse one."
                )
        rng, names = np.random.default_rng(0), list(self._listed)
        groups = (g for size in (1, 2) for g in combinations(range(len(names)), size))
        for group in groups:
            chosen = zip(*(by_shock[i] for i in group), strict=True)
            if not any(len(_accepted(each, min(self.rotations, _BATCH), rng)) for each in chosen):
                names = [names[i] for i in group]
                break
        remedy = "Restrict fewer series or horizons, or raise rotations."
        if len(names) == 1:
            return f"Those on {names[0]!r} are possible, but leave very little room. {remedy}"
        return (
            f"The shocks {listing(map(repr, names))} are each possible, but were never found "
            f"together, as uncorrelated shocks. {remedy}"
        )
