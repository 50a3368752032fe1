"""A figure of the neutral rate through the sample."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.premia.neutral import neutral_rate
from pymc_tsm.data.surveys import checked_endpoint_proxy
from pymc_tsm.inference.draws import Banded, DrawCount, check_panel_block
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import (
    GREY,
    PERCENT,
    SERIES,
    band,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_neutral_rate(
    block: PanelBlock, idata: InferenceData, *, prob: float = 0.9, draws: DrawCount = None,
    others: Mapping[str, pd.Series] | None = None, start: Any = None, end: Any = None,
    ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the `neutral_rate`, beside the shortest yield and any proxy that the block observes.

    Parameters
    ----------
    {block} {idata} {prob} {draws}
    others : mapping of str to pandas.Series, optional
        Other estimates to draw, by their labels. They are nominal, in percent a year, and have at
        most one value in each of the panel's periods.
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_neutral_rate(block, idata, draws=10)
    """
    check_panel_block(block)
    cut = DateRange.of(block.yields.dates, start, end).cut
    lines: dict[Any, Any] = {**block.spec.frames.get("endpoint_proxy", {})}
    for label, series in (others or {}).items():
        lines[label] = checked_endpoint_proxy(pd.Series(series, name=label), block.yields)
    with panels("The neutral rate", 1, height=3.2, ax=ax) as (figure, (panel,)):
        found = cut(neutral_rate(block, idata, draws=Banded(prob, draws))["neutral_rate"])
        shortest = cut(block.yields.frame.iloc[:, 0])
        panel.plot(shortest, color=GREY, label=f"{block.yields.labels[0]} yield")
        band(panel, found["date"], found, prob, "Neutral rate, posterior mean")
        for i, (label, series) in enumerate(lines.items()):
            panel.plot(
                cut(series).dropna(), "--", color=SERIES[1 + i % (len(SERIES) - 1)], label=label
            )
        panel.set(ylabel=PERCENT)
    return figure
