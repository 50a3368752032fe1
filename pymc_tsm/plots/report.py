"""The report of a fit: one self-contained HTML page, or a workbook."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.files import PathLike
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.bonds.curves import bond_table, curves, curves_on_grids, rate_summary
from pymc_tsm.analysis.forecasting.forecasts import forecast
from pymc_tsm.analysis.monitoring.summary import opening_summaries
from pymc_tsm.analysis.premia.decomposition import term_premia
from pymc_tsm.analysis.premia.overlays import Overlays, distances
from pymc_tsm.analysis.summaries import parameter_table
from pymc_tsm.data.errors import printable
from pymc_tsm.inference.convergence import Convergence, group
from pymc_tsm.inference.draws import (
    COPIES,
    AtMost,
    Banded,
    check_panel_block,
    dated_horizon,
)
from pymc_tsm.inference.results import as_result
from pymc_tsm.inference.steps.mixing import MIN_ESS
from pymc_tsm.inference.update_records import fixed_values
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.capabilities import HasBonds
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.bonds import curves_figure, plot_residuals, plotted_years
from pymc_tsm.plots.demand import plot_demand_impact
from pymc_tsm.plots.fonts import one_notice
from pymc_tsm.plots.inflation import plot_breakevens
from pymc_tsm.plots.neutral import plot_neutral_rate
from pymc_tsm.plots.page import PROB, embedded, is_workbook, write_page
from pymc_tsm.plots.panel import (
    default_forecast_figure,
    default_overlays,
    default_premia_figure,
    fit_figure,
    plot_states,
)
from pymc_tsm.plots.sampling import convergence_figure
from pymc_tsm.plots.shadow import plot_shadow_rate
from pymc_tsm.plots.tables import (
    VOLATILITY_DRAWS,
    bond_tables,
    factors_of,
    optional_sections,
    panel_tables,
    parameters,
    priors_of,
    provenance,
    summary_table,
    update_parts,
    update_tables,
)
from pymc_tsm.plots.volatility import plot_volatility
from pymc_tsm.plots.workbook import write_workbook

# Beyond this many periods times maturities, a report's fans rest on fewer paths.
_MANY_FORECASTS = 12_000


def forecast_draws(block: PanelBlock, horizon: int) -> AtMost:
    """Return how many paths a report's fans rest on, after checking that they fit in memory."""
    numbers = dated_horizon(block, horizon) * len(block.yields.labels)
    count = 1000 if numbers < _MANY_FORECASTS else MIN_ESS
    check_memory(COPIES * count * numbers, f"A horizon of {horizon:,}", "Give a shorter one.")
    return AtMost(count)


def panel_parts(
    block: PanelBlock, idata: InferenceData, premia: xr.Dataset, paths: xr.DataArray,
    overlays: Overlays,
) -> dict[str, Any]:  # fmt: skip
    """Return a report's contents, given premia and forecast yields at the panel's maturities."""
    start, end = overlays.shown
    dated: dict[str, Any] = {"start": start, "end": end, "prob": PROB}
    figures = {
        "premia": embedded(default_premia_figure(block, premia, PROB, overlays)),
        "forecast": embedded(default_forecast_figure(block, paths)),
        "fit": embedded(fit_figure(block, premia["fitted"], overlays.shown)),
        "factors": embedded(plot_states(block, idata, **dated)),
    }
    plots: dict[str, Any] = {
        "neutral": partial(plot_neutral_rate, **dated),
        "breakevens": partial(plot_breakevens, **dated),
        "demand": partial(plot_demand_impact, prob=PROB),
        "shadow": partial(plot_shadow_rate, **dated),
        "volatility": partial(plot_volatility, draws=VOLATILITY_DRAWS, **dated),
    }
    for section in optional_sections(block):
        figures[section] = embedded(plots[section](block, idata))
    return {
        "template": "panel_report.html",
        "figures": figures,
        "factors": factors_of(block),
        "horizon": paths.sizes["horizon"],
        "summaries": opening_summaries(block, idata, PROB),
        "distances": distances(block.yields, premia, overlays),
    }


def bond_parts(
    block: BondBlock, idata: InferenceData, found: xr.Dataset, plotted: xr.Dataset
) -> dict[str, Any]:
    """Return a report's contents, given `curves` at the default and at the `plotted_years`."""
    table = bond_table(block, found)[["years", "coupon", "dirty_price", "fitted_price", "residual"]]
    return {
        "template": "bond_report.html",
        "figures": {
            "curves": embedded(curves_figure(block, plotted, PROB)),
            "fit": embedded(plot_residuals(block, idata, prob=PROB)),
        },
        "found": found,
        "rates": rate_summary(found, PROB),
        "worst": table.sort_values("residual", key=abs, ascending=False).head(10),
    }


@with_fragments
def report(
    block: PanelBlock | BondBlock,
    idata: InferenceData,
    path: PathLike,
    *,
    horizon: int = 12,
    title: str | None = None,
    others: Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
) -> None:
    """Write the latest rates, term premia, forecasts, fit and convergence as a page or a workbook.

    For a block on bonds it has the curves and residuals instead. The HTML page is one file, which
    loads nothing from elsewhere. The Excel workbook has a sheet for each table, with its units in
    the first row and its headings in the second, and a last sheet of provenance. With `others`, a
    table says how far each is from the fit.

    Parameters
    ----------
    {any_block} {idata}
    path : str or path
        Its suffix, ``.html`` or ``.xlsx``, chooses the format. Any file there is replaced.
    {horizon}
    title : str, optional
        The report's heading. By default it names the block's class.
    {others}
    start, end : str or date, optional
        The first and last of the sample's dates to show, such as ``"1990"`` or ``"2008-06"``. The
        estimates still rest on all the data, and the forecast starts from the last date of those.

    Examples
    --------
    >>> tsm.report(block, idata, "report.html")
    >>> tsm.report(block, idata, "report.xlsx", start="1985", end="1989")
    """
    as_workbook = is_workbook(path)
    if not isinstance(block, HasBonds):
        check_panel_block(block)
    elif any(each is not None for each in (others, start, end)):
        raise ValueError(
            "A fit to bonds is of one day, and has no term premia. Leave out others, start and end."
        )
    idata = as_result(block, idata)
    with one_notice():
        if isinstance(block, HasBonds):
            if as_workbook:
                tables = bond_tables(block, curves(block, idata), PROB)
            else:
                found = curves_on_grids(block, idata, None, plotted_years(block))
                parts = bond_parts(block, idata, *found)
        else:
            overlays = default_overlays(block, others, start, end)
            paths = forecast(block, idata, horizon, draws=forecast_draws(block, horizon))["yields"]
            premia = term_premia(block, idata, draws=Banded(PROB))
            if as_workbook:
                tables = [
                    *map(summary_table, opening_summaries(block, idata, PROB)),
                    *panel_tables(block, idata, premia, paths, overlays, PROB),
                    *update_tables(block, idata),
                ]
            else:
                parts = panel_parts(block, idata, premia, paths, overlays)
        convergence = Convergence.of(idata)
        if as_workbook:
            facts = {"Title": _heading(block, title)} | provenance(block, idata, convergence, PROB)
            facts |= {"Shown from": start and str(start), "Shown to": end and str(end)}
            write_workbook([*tables, parameters(block, idata, convergence, PROB)], facts, path)
        else:
            write_report(block, idata, convergence, parts, path, title)


def _heading(block: PanelBlock | BondBlock, title: str | None) -> str:
    return printable(title) if title else f"{type(block).__name__} fit"


def write_report(
    block: PanelBlock | BondBlock, idata: InferenceData, convergence: Convergence,
    parts: dict[str, Any], path: PathLike, title: str | None,
) -> None:  # fmt: skip
    """Write the page, given the fit's `Convergence` and its `panel_parts` or `bond_parts`."""
    figures = parts["figures"] | {"convergence": embedded(convergence_figure(idata, convergence))}
    write_page(
        path,
        **parts | {"figures": figures} | update_parts(block, idata),
        title=_heading(block, title),
        block=block,
        fixed=fixed_values(block, idata),
        priors=priors_of(block),
        model=type(block).__name__,
        sizes=group(idata, "posterior").sizes,
        convergence=convergence,
        table=parameter_table(idata, convergence, PROB),
    )
