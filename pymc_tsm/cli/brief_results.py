"""Writing a briefing for the command, and printing its opening table."""

from typing import Any

from rich.table import Table

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm.analysis.monitoring.briefing import briefing
from pymc_tsm.analysis.monitoring.summary import Summary
from pymc_tsm.cli.common import Destination, begin, finish
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.brief import write_brief
from pymc_tsm.plots.page import PROB
from pymc_tsm.plots.tables import update_parts


def _printed(summaries: list[Summary]) -> Table:
    first = summaries[0]
    table = Table(title=f"At {first.date:%Y-%m-%d}, with changes in basis points", box=None)
    table.add_column("")
    for heading in ("% a year", *first.headings.values()):
        table.add_column(heading, justify="right")
    for summary in summaries:
        if summary is not first:
            table.add_row(f"\n{summary.name} at {summary.date:%Y-%m-%d}")
        for (maturity, part), row in summary.table.dropna(subset="latest").iterrows():
            moves = (
                f"{row[name]:+z.0f}".replace("+0", "0").replace("+nan", "") if name in row else ""
                for name in first.since
            )
            name = maturity if part == "level" else f"  {part}"
            model = "*" * (maturity in summary.unobserved and name[0] != " ")
            table.add_row(name + model, f"{row['latest']:z.2f}", *moves)
    table.caption = " ".join(note for each in summaries for note in each.notes)
    return table


def run_brief(
    block: PanelBlock, idata: InferenceData, yields: Yields, source: str, out: Destination,
    title: str | None, strict: bool, **options: Any,
) -> None:  # fmt: skip
    """Write a briefing's page and workbook, and print its table and the verdict on the fit."""
    began = begin(f"{type(block).__name__} with {source}", yields, False)
    found = briefing(block, idata, yields, prob=PROB, **options)
    convergence = Convergence.of(found.idata)
    with out as results, results.writing() as files:
        for path in files:
            write_brief(found, convergence, path, title)
    note = update_parts(found.block, found.idata)["update"]
    said = [note["text"]] if note else []
    said += [str(convergence)] if convergence.problems or not note else []
    refit = bool(note and note["refit"])
    finish(
        _printed(found.summaries), "\n".join(said), results, began, strict=strict,
        is_bad=refit or bool(convergence.problems), is_close=convergence.is_close and not refit,
    )  # fmt: skip
