"""The dates that a backtest forecasts from, and the checks that come before any fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.analysis.backtesting.comparison import WALK
from pymc_tsm.analysis.backtesting.window import Plan
from pymc_tsm.data.calendar import bound
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.capabilities import HasPanel
from pymc_tsm.models.panel import PanelBlock


def named_blocks(blocks: Any) -> dict[str, PanelBlock]:
    """Return panel blocks by name. A single one is named for its class."""
    if isinstance(blocks, HasPanel):
        blocks = {type(blocks).__name__: blocks}
    if not (isinstance(blocks, Mapping) and blocks and all(isinstance(n, str) for n in blocks)):
        raise TypeError('blocks must map names to blocks, as {"afns": tsm.AFNS(yields)}.')
    for name, block in blocks.items():
        if not isinstance(block, HasPanel):
            raise TypeError(
                f"{name} is a {type(block).__name__}, but a backtest needs models of a panel of "
                "yields, such as tsm.AFNS(yields)."
            )
    if WALK in blocks:
        raise ValueError(f"{WALK!r} is scored in every backtest. Give your model another name.")
    return dict(blocks)


def common_yields(blocks: Mapping[str, PanelBlock]) -> Yields:
    """Return the yields that all the blocks have. Their samples may begin at different dates."""
    name = max(blocks, key=lambda name: blocks[name].yields.dates[0])
    yields = blocks[name].yields
    for other, block in blocks.items():
        own = block.yields
        if own.dates[-1] != yields.dates[-1] or own.select(start=yields.dates[0]) != yields:
            raise DataError(
                f"{name} and {other} have different yields, so their scores would not compare. "
                "Give them the same maturities and dates; only the first date may differ."
            )
    return yields


def origin_rows(yields: Yields, start: Any, plan: Plan) -> np.ndarray:
    """Return the rows from `start` on with a date to forecast, after checking their windows."""
    dates, longest = yields.dates, max(plan.horizons)
    first = int(dates.searchsorted(bound("start", start) or pd.Timestamp.max))
    if not 0 < first < len(dates) - longest:
        later = f"to score at a horizon of {longest}" if longest else "to estimate"
        raise DataError(
            f"start={start!r} leaves no dates to fit, or none {later}. "
            f"The yields run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}; start well inside."
        )
    if plan.first_row(first) < 0:
        raise DataError(
            f"There are {first + 1} dates up to the first origin, too few for a window of "
            f"{plan.window}. Start later, or shorten the window."
        )
    rows, seen = np.arange(first, len(dates) - min(plan.horizons)), ~np.isnan(yields.values)
    for row in rows[: None if plan.window else 1]:
        if not (known := seen[plan.first_row(row) : row + 1].any(axis=0)).all():
            raise DataError(
                f"The window that ends on {dates[row]:%Y-%m-%d} has no yields at "
                f"{listing(np.array(yields.labels)[~known])}. Leave those out, or change the dates."
            )
    return rows


def check_windows(blocks: Mapping[str, PanelBlock], date: pd.Timestamp, plan: Plan) -> None:
    """Refuse a block that cannot be made from its first window."""
    for name, block in blocks.items():
        try:
            plan.fitted(block, block.yields.dates.get_loc(date))
        except ValueError as error:
            raise DataError(f"For {name}, up to {date:%Y-%m-%d}: {error}") from None
