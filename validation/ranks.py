"""Ranks of true values among posterior draws, and a test that they are uniform.

The bands are those of Säilynoja, Bürkner and Vehtari (2022), found by simulation. They hold at
every point of every quantity's distribution at once.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.stats import binom

#: A true value is ranked among this many evenly spaced draws.
KEPT = 24
#: The chance that a correct sampler leaves its band anywhere.
LEVEL = 0.01
#: The chance that a uniform rank is at most 0, 1, ... KEPT - 1.
SHARES = np.arange(1, KEPT + 1) / (KEPT + 1)


def thinned(count: int) -> np.ndarray:
    """Return which of some draws a true value is ranked among."""
    return np.linspace(0, count - 1, KEPT).astype(int)


def ranks_of(truth: Mapping[str, Any], draws: list[Mapping[str, Any]]) -> dict[str, int]:
    """Return the rank of each entry that varies, and is no copy of another."""
    ranks, seen = {}, set()
    for name, value in truth.items():
        values = np.array([each[name] for each in draws])
        for index in np.ndindex(np.shape(value)):
            own, true = values[:, *index], float(np.asarray(value)[index])
            # A chain that is stuck elsewhere must count, so only the truth's own value is skipped.
            if not np.allclose(own, true, 1e-10, 1e-14) and f"{true:.10g}" not in seen:
                seen.add(f"{true:.10g}")
                ranks[f"{name}{list(index) if index else ''}"] = int((own < true).sum())
    return ranks


def below(ranks: np.ndarray) -> np.ndarray:
    """Count, for (..., replications) ranks, those that are at most each value."""
    return (ranks[..., None] <= np.arange(KEPT)).sum(axis=-2)


def _least_tail(counts: np.ndarray, replications: int) -> np.ndarray:
    each = np.arange(replications + 1)[:, None]
    tails = np.minimum(
        binom.cdf(each, replications, SHARES), binom.sf(each - 1, replications, SHARES)
    )
    return tails[counts, np.arange(KEPT)].min(axis=-1)


@cache
def _null(replications: int) -> np.ndarray:
    cells = np.full(KEPT + 1, 1 / (KEPT + 1))
    counts = np.random.default_rng(0).multinomial(replications, cells, 400_000).cumsum(axis=1)
    return np.sort(_least_tail(counts[:, :-1], replications))


def p_values(ranks: np.ndarray) -> np.ndarray:
    """Return each row's p-value, times the number of rows (Bonferroni) and at most 1."""
    null = _null(ranks.shape[1])
    places = np.searchsorted(null, _least_tail(below(ranks), ranks.shape[1]), side="right")
    return np.minimum(len(ranks) * (places + 1) / (len(null) + 1), 1.0)


def band(quantities: int, replications: int) -> np.ndarray:
    """Return the lowest and highest values of `below` that pass."""
    tail = np.quantile(_null(replications), LEVEL / quantities)
    return binom.ppf([[tail], [1 - tail]], replications, SHARES)
