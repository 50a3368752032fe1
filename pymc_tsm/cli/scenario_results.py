"""Writing a scenario set for the command, and validating it as it passes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.table import Table

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.signals import resurfacing_stops
from pymc_tsm.analysis.scenarios.files import check_room, from_today, write_chunks
from pymc_tsm.analysis.scenarios.martingale import FEWEST_UNITS, Tally
from pymc_tsm.analysis.scenarios.request import Request
from pymc_tsm.cli.common import Destination, begin, finish, write_csv
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.martingale import plot_martingale_test
from pymc_tsm.plots.page import embedded, write_page
from pymc_tsm.plots.tables import update_parts

_SHOWN_YEARS = np.array([1, 2, 5, 10, 20, 30, 40, 50, 75, 100, 150])
_QUANTILES = {"short rate, 5%": 0.05, "median": 0.5, "95%": 0.95}
_TESTED = {"price": "price today", "mean": "mean deflator", "standard_error": "standard error"}


def _shown(years: np.ndarray) -> np.ndarray:
    """Return the places of a few round horizons, and of the last."""
    return np.unique(abs(years - np.append(_SHOWN_YEARS, years[-1])[:, None]).argmin(axis=1))


def _facts(request: Request, curve: str, seed: int) -> dict[str, str]:
    plan, yields = request.plan, request.block.yields
    facts = {
        "Model": f"{type(request.block).__name__}, from {yields.dates[-1]:%Y-%m-%d}",
        "Measure": "Risk-neutral" if plan.risk_neutral else "Real-world",
        "Curve": curve,
        "Paths": f"{plan.paths:,}{' in antithetic pairs' * plan.antithetic}, with the seed {seed}",
        "Horizon": f"{plan.horizon:,} {yields.freq} periods, or {plan.horizon * plan.period:.4g} "
        f"years, in steps of {plan.step}",
        "Maturities": ", ".join(map(to_label, plan.years)),
        "Parameters": f"{plan.draws:,} posterior draws" if plan.draws > 1 else "One value",
    }
    facts["Units"] = "Rates are continuously compounded, in percent a year"
    if request.pairs and (plan.risk_neutral or request.target is not None):
        facts["Calibration"] = f"{2 * request.pairs * plan.draws:,} separate paths"
    return facts


def _by_horizon(frame: xr.Dataset, rates: np.ndarray, test: xr.Dataset | None) -> pd.DataFrame:
    """Return the short rate's quantiles and shift, and any test, at the horizons shown."""
    shown = _shown(years := frame["years"].values)
    quantiles = np.quantile(rates, list(_QUANTILES.values()), axis=0).T
    table = pd.DataFrame(quantiles, columns=list(_QUANTILES)).map("{:z.2f}".format)
    table.insert(0, "horizon", list(map(to_label, years[shown])))
    if "short_rate_shift" in frame:
        table["shift"] = [f"{each:z.2f}" for each in frame["short_rate_shift"].values[shown]]
    if test is not None:
        own = test.isel(horizon=shown, maturity=0)
        for name, heading in _TESTED.items():
            style = ".2g" if name == "standard_error" else ".5f"
            table[heading] = [f"{each:{style}}" for each in own[name].values]
        table["z"] = [f"{each:z.1f}" for each in own["z"].values]
    return table


def run_scenarios(
    block: PanelBlock, idata: InferenceData, out: Destination, target: Path, source: str,
    cautions: Sequence[str], progress: bool, strict: bool, today: bool, **options: Any,
) -> None:  # fmt: skip
    """Write the paths and their validation, and print its table and verdict.

    `cautions` gathers the run's warnings for the report. With `today`, a table starts at horizon 0.
    """
    began = begin(f"Scenarios from {type(block).__name__}", block.yields, False)
    request = Request(block, idata, **options)
    plan, convergence = request.plan, Convergence.of(idata)
    check_room(target, plan.paths * (request.numbers + 2 * len(plan.horizons)))
    years, rates = plan.period * plan.horizons, []
    is_tested = plan.risk_neutral and plan.units >= FEWEST_UNITS
    with out as results, results.writing() as (file, page, table_file), resurfacing_stops():
        with request.streaming(progress) as (frame, chunks):
            tally = Tally(frame)

            def watched() -> Iterator[xr.Dataset]:
                for chunk in chunks:
                    rates.append(chunk["short_rate"].values[:, _shown(years)])
                    if is_tested:
                        tally.add(chunk)
                    yield from_today(chunk) if today else chunk

            write_chunks(file, frame, watched())
        test = tally.result() if is_tested else None
        table = _by_horizon(frame, np.concatenate(rates), test)
        if test is None:
            reason = "there are too few paths" if plan.risk_neutral else "the paths are real-world"
            verdict, failed = f"There is no martingale test, since {reason}.", False
            write_csv(table.set_index("horizon"), table_file)
        else:
            verdict, failed = test.attrs["verdict"], not test["passed"]
            write_csv(test.drop_vars("passed").to_dataframe(), table_file, 10)
        update = update_parts(block, idata)["update"]
        write_page(
            page, "scenarios.html", title=f"Validation of {file.name}", verdict=verdict,
            failed=failed, cautions=cautions, convergence=convergence, update=update,
            headings=list(table), rows=table.to_numpy(),
            facts=_facts(request, source, options["random_seed"]),
            figure=None if test is None else embedded(plot_martingale_test(test)),
        )  # fmt: skip
    printed = Table(box=None)
    for heading in table:
        printed.add_column(heading, justify="right")
    for row in table.to_numpy():
        printed.add_row(*row)
    said = "\n".join([verdict, *[str(convergence)] * bool(convergence.problems)])
    is_bad = failed or bool(convergence.problems)
    finish(printed, said, results, began, is_bad=is_bad, strict=strict)
