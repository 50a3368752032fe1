"""The morning briefing, as one page or as a workbook."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.files import PathLike
from pymc_tsm.analysis.monitoring.briefing import Briefing, briefing
from pymc_tsm.data.errors import printable
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.maturities import to_label
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.results import PERCENT
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.fonts import one_notice
from pymc_tsm.plots.monitoring import path_figure, premium_history_figure
from pymc_tsm.plots.page import PROB, embedded, is_workbook, write_page
from pymc_tsm.plots.tables import banded, provenance, summary_table, update_parts, update_tables
from pymc_tsm.plots.workbook import Table, write_workbook

# The page's table has at most this many of the path's dates.
_PATH_ROWS = 8


def _tables(found: Briefing) -> list[Table]:
    path, history = found.path, found.history
    chances = pd.DataFrame(path["probability"], path["date"].to_index(), path["range"].values)
    what = (
        f"The short rate as of {path.attrs['origin']}, in {PERCENT}, with the ends of its band. "
        "Any change is that of the expected rate over the last month or quarter, in basis points."
    )
    parts = {"Term premia": "term_premium", "Expected rates": "expected_rate"}
    return [
        *map(summary_table, found.summaries),
        Table("Policy path", found.path_table, what, {"change": "0.0"}),
        Table("Chances", chances, f"The chance of each range of the short rate, in {PERCENT}."),
        *(
            banded(n, history[key], PROB, f"{n}, in {PERCENT}", "maturity")
            for n, key in parts.items()
        ),
        *update_tables(found.block, found.idata),
    ]


def write_brief(
    found: Briefing, convergence: Convergence, path: PathLike, title: str | None
) -> None:
    """Write a briefing as a page or as a workbook, as the path's suffix says."""
    block, idata = found.block, found.idata
    heading = printable(title or f"The yield curve on {found.summaries[0].date:%Y-%m-%d}")
    facts = {"Latest yields": str(found.yields)} | provenance(block, idata, convergence, PROB)
    if is_workbook(path):
        write_workbook(_tables(found), {"Title": heading} | facts, path)
        return
    premia = found.history["term_premium"]
    labels = list(premia["maturity"].values)
    with one_notice():
        figures = {
            "path": embedded(path_figure(found.path, found.earlier_path)),
            "premium": embedded(
                premium_history_figure(
                    premia.sel(maturity="10y" if "10y" in labels else labels[-1]), PROB
                )
            ),
        }
    unused = {*found.yields.labels} - {*block.yields.labels}
    step = -(-len(table := found.path_table) // _PATH_ROWS)
    write_page(
        path,
        "brief.html",
        title=heading,
        block=block,
        summaries=found.summaries,
        unfitted=[each for each in map(to_label, Spans.of(labels).years) if each in unused],
        figures=figures,
        path=table.iloc[step - 1 :: step],
        earlier=None if found.earlier_path is None else found.earlier_path.attrs["origin"],
        convergence=convergence,
        facts={
            "Latest yields": facts["Latest yields"],
            "Model": ", ".join(facts["Model"]),
            **{name: facts[name] for name in ("Data", "Priors", "Sample")},
        },
        **update_parts(block, idata),
    )


@with_fragments
def brief(
    block: PanelBlock,
    idata: InferenceData,
    path: PathLike,
    yields: Yields | None = None,
    *,
    real: Yields | None = None,
    maturities: Iterable[float | str] | None = None,
    horizon: int = 24,
    meetings: Any = None,
    title: str | None = None,
) -> pd.DataFrame:
    """Write one page on what moved the curve, and on the path of rates that it now implies.

    It opens with each rate's level, expected rate and term premium, and their changes over a day, a
    week, a month and a year. Then come the `policy_path` against last month's, the premium's
    history, and whether the yields since the fit call for a refit.

    Parameters
    ----------
    {block} {idata}
        To count newer surveys or macro series, pass the result of `update`.
    path : str or path
        Its suffix, ``.html`` or ``.xlsx``, chooses a page or a workbook.
    {newer_yields}
    real : Yields, optional
        Real curves on the same days, for a block that has real yields. Without them, the
        breakevens are those of the block's last date.
    maturities : sequence, optional
        Spot or forward. By default they are 2y, 5y, 10y and 5y5y, as far as the fit's reach.
    horizon : int, default 24
        The policy path's length, in months.
    meetings : list of dates, optional
        The dates of the policy path, in place of months.
    title : str, optional
        The heading. By default it gives the last date.

    Returns
    -------
    pandas.DataFrame
        The opening table: levels in percent a year, and changes in basis points. A change is left
        out if the data have no date for it.

    Examples
    --------
    >>> table = tsm.brief(block, block.start(), "brief.html")
    >>> list(table.columns)
    ['latest', 'lower', 'upper', 'month', 'year']
    """
    is_workbook(path)
    found = briefing(block, idata, yields, maturities, horizon, meetings, PROB, real=real)
    write_brief(found, Convergence.of(found.idata), path, title)
    return found.summaries[0].table
