"""Timing on a noisy machine."""

import timeit
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any

from rich.console import Console
from rich.table import Table


def race(entrants: Mapping[Any, Callable[[], Any]], rounds: int = 25) -> dict[Any, float]:
    """Return each function's best time in seconds. They take turns, to share the noise."""
    calls = {}
    for name, function in entrants.items():
        function()
        calls[name] = max(1, int(0.02 / timeit.timeit(function, number=1)))
    best = dict.fromkeys(entrants, float("inf"))
    for _ in range(rounds):
        for name, function in entrants.items():
            best[name] = min(best[name], timeit.timeit(function, number=calls[name]) / calls[name])
    return best


def peak_bytes(function: Callable[[], Any]) -> int:
    """Return the most memory that a call holds. Numba allocates through Python's allocator."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(title: str, headings: list[str], rows: list[list[str]]) -> None:
    """Print a table."""
    table = Table(*headings, title=title, title_justify="left")
    for row in rows:
        table.add_row(*row)
    Console(width=130, markup=False).print(table)
