"""One self-contained HTML page about a fit."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import jinja2
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.files import PathLike, atomic
from pymc_tsm._backend.memory import check_memory
from pymc_tsm._version import __version__
from pymc_tsm.analysis.bonds.curves import bond_table, curves_on_grids, rate_summary
from pymc_tsm.analysis.forecasting.forecasts import forecast
from pymc_tsm.analysis.premia.decomposition import term_premia
from pymc_tsm.analysis.premia.overlays import Overlays, distances
from pymc_tsm.analysis.summaries import interval_name, parameter_table
from pymc_tsm.components.protocols import HasDatedVariances, HasFloor
from pymc_tsm.data.errors import printable
from pymc_tsm.inference.convergence import Convergence, group
from pymc_tsm.inference.draws import (
    COPIES,
    UPDATE,
    AtMost,
    Banded,
    check_panel_block,
    dated_horizon,
    is_updated,
)
from pymc_tsm.inference.results import as_result
from pymc_tsm.inference.steps.mixing import MIN_ESS
from pymc_tsm.inference.updating import verdict
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.capabilities import HasBonds, HasDemand
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.bonds import curves_figure, plot_residuals, plotted_years
from pymc_tsm.plots.demand import plot_demand_impact
from pymc_tsm.plots.fonts import one_notice
from pymc_tsm.plots.neutral import plot_neutral_rate
from pymc_tsm.plots.panel import (
    default_forecast_figure,
    default_overlays,
    default_premia_figure,
    fit_figure,
    plot_states,
)
from pymc_tsm.plots.sampling import convergence_figure
from pymc_tsm.plots.shadow import plot_shadow_rate
from pymc_tsm.plots.volatility import plot_volatility

#: The probability of the intervals in the report and in the command's output.
PROB = 0.9
# Beyond this many periods times maturities, a report's fans rest on fewer paths.
_MANY_FORECASTS = 12_000


def _embedded(figure: Any) -> str:
    """Return a figure as a data URI, and close it."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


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
    figures = {
        "premia": _embedded(default_premia_figure(block, premia, PROB, overlays)),
        "forecast": _embedded(default_forecast_figure(block, paths)),
        "fit": _embedded(fit_figure(block, premia["fitted"])),
        "factors": _embedded(plot_states(block, idata, prob=PROB)),
    }
    if isinstance(block, HasDemand) and block.demand_proxies is not None:
        figures["demand"] = _embedded(plot_demand_impact(block, idata, prob=PROB))
    if isinstance(block.spec.curve, HasFloor):
        figures["shadow"] = _embedded(plot_shadow_rate(block, idata, prob=PROB))
    if block.spec.trends:
        figures["neutral"] = _embedded(plot_neutral_rate(block, idata, prob=PROB))
    if isinstance(block.spec.likelihood, HasDatedVariances):
        figure = plot_volatility(block, idata, prob=PROB, draws=AtMost(400))
        figures["volatility"] = _embedded(figure)
    horizon, note = paths.sizes["horizon"], None
    if is_updated(block, idata):
        check = group(idata, UPDATE)
        note = {"text": verdict(check), "refit": bool(check["refit"])}
    return {
        "template": "panel_report.html",
        "figures": figures,
        "horizon": horizon,
        "update": note,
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
            "curves": _embedded(curves_figure(block, plotted, PROB)),
            "fit": _embedded(plot_residuals(block, idata, prob=PROB)),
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
) -> None:
    """Write an HTML page of the fit, factors, term premia, forecasts and convergence.

    For a block on bonds it shows the curves and residuals instead. The page is one file,
    which loads nothing from elsewhere. With `others`, a table says how far each is from the fit.

    Parameters
    ----------
    {any_block} {idata}
    path : str or path
        Any file there is replaced.
    {horizon}
    title : str, optional
        The page's heading. By default it names the block's class.
    {others}

    Examples
    --------
    >>> tsm.report(block, idata, "report.html")
    """
    if not isinstance(block, HasBonds):
        check_panel_block(block)
    elif others is not None or start is not None:
        raise ValueError("A fit to bonds has no term premia. Leave out others and start.")
    idata = as_result(block, idata)
    with one_notice():
        if isinstance(block, HasBonds):
            curves = curves_on_grids(block, idata, None, plotted_years(block))
            parts = bond_parts(block, idata, *curves)
        else:
            overlays = default_overlays(block, others, start)
            paths = forecast(block, idata, horizon, draws=forecast_draws(block, horizon))["yields"]
            premia = term_premia(block, idata, draws=Banded(PROB))
            parts = panel_parts(block, idata, premia, paths, overlays)
        write_report(block, idata, Convergence.of(idata), parts, path, title)


def write_report(
    block: PanelBlock | BondBlock, idata: InferenceData, convergence: Convergence,
    parts: dict[str, Any], path: PathLike, title: str | None,
) -> None:  # fmt: skip
    """Write the page, given the fit's `Convergence` and its `panel_parts` or `bond_parts`."""
    figures = parts["figures"] | {"convergence": _embedded(convergence_figure(idata, convergence))}
    own = ", ".join(block.space.own)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pymc_tsm.plots", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template(parts["template"]).render(
        parts,
        figures=figures,
        title=printable(title) if title else f"{type(block).__name__} fit",
        block=block,
        priors=block.base_priors + (f", but for {own}" if own else ""),
        model=type(block).__name__,
        sizes=group(idata, "posterior").sizes,
        convergence=convergence,
        interval=interval_name(PROB),
        table=parameter_table(idata, convergence, PROB),
        version=__version__,
    )
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
