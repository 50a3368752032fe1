"""One self-contained HTML page about a fit."""

import base64
import io
from typing import Any

import jinja2

from pymc_tsm._compat import InferenceData
from pymc_tsm._files import PathLike, atomic
from pymc_tsm._version import __version__
from pymc_tsm.analysis.curves import bond_table, curves, rate_summary
from pymc_tsm.analysis.draws import UPDATE, is_updated
from pymc_tsm.analysis.summaries import interval_name, parameter_table
from pymc_tsm.convergence import Convergence, group
from pymc_tsm.data.errors import printable
from pymc_tsm.models.bond import BondBlock
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.models.proxies import ProxyBlock
from pymc_tsm.models.shadow import ShadowRate
from pymc_tsm.plots.bonds import plot_curves, plot_residuals
from pymc_tsm.plots.demand import plot_demand_impact
from pymc_tsm.plots.panel import plot_fit, plot_forecast, plot_states, plot_term_premia
from pymc_tsm.plots.sampling import plot_convergence
from pymc_tsm.plots.shadow import plot_shadow_rate
from pymc_tsm.updating import verdict

#: The probability of the intervals in the report and in the command's output.
PROB = 0.9


def _embedded(figure: Any) -> str:
    """Return a figure as a data address, and close it."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _panel_parts(block: PanelBlock, idata: InferenceData, horizon: int) -> dict[str, Any]:
    figures = {
        "premia": _embedded(plot_term_premia(block, idata, prob=PROB)),
        "forecast": _embedded(plot_forecast(block, idata, horizon)),
        "fit": _embedded(plot_fit(block, idata)),
        "factors": _embedded(plot_states(block, idata, prob=PROB)),
    }
    if isinstance(block, ProxyBlock) and block.demand is not None:
        figures["demand"] = _embedded(plot_demand_impact(block, idata, prob=PROB))
    if isinstance(block, ShadowRate):
        figures["shadow"] = _embedded(plot_shadow_rate(block, idata, prob=PROB))
    note = None
    if is_updated(block, idata):
        check = group(idata, UPDATE)
        note = {"text": verdict(check), "refit": bool(check["refit"])}
    return {"template": "panel_report.html", "figures": figures, "horizon": horizon, "update": note}


def _bond_parts(block: BondBlock, idata: InferenceData) -> dict[str, Any]:
    found = curves(block, idata)
    table = bond_table(block, found)[["years", "coupon", "dirty_price", "fitted_price", "residual"]]
    return {
        "template": "bond_report.html",
        "figures": {
            "curves": _embedded(plot_curves(block, idata, prob=PROB)),
            "fit": _embedded(plot_residuals(block, idata, prob=PROB)),
        },
        "found": found,
        "rates": rate_summary(found, PROB),
        "worst": table.sort_values("residual", key=abs, ascending=False).head(10),
    }


def report(
    block: PanelBlock | BondBlock,
    idata: InferenceData,
    path: PathLike,
    *,
    horizon: int = 12,
    title: str | None = None,
) -> None:
    """Write an HTML page of the fit, factors, term premia, forecasts and convergence.

    For a block on bonds it shows the curves and residuals instead. The page is one file,
    which loads nothing from elsewhere.

    Parameters
    ----------
    block, idata
        As for `states`.
    path : str or path
        Any file there is replaced.
    horizon : int, default 12
        How many periods to forecast.
    title : str, optional
    """
    if isinstance(block, BondBlock):
        parts = _bond_parts(block, idata)
    else:
        parts = _panel_parts(block, idata, horizon)
    parts["figures"]["convergence"] = _embedded(plot_convergence(idata))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pymc_tsm.plots", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template(parts.pop("template")).render(
        **parts,
        title=printable(title) if title else f"{type(block).__name__} fit",
        block=block,
        model=type(block).__name__,
        sizes=group(idata, "posterior").sizes,
        convergence=Convergence.of(idata),
        interval=interval_name(PROB),
        table=parameter_table(idata, PROB),
        version=__version__,
    )
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
