"""The tables of a fit's workbook, and its provenance."""

from typing import Any

import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._version import __version__
from pymc_tsm.analysis.bonds.curves import PRICE, bond_table
from pymc_tsm.analysis.forecasting.volatility import volatility
from pymc_tsm.analysis.monitoring.breakevens import breakevens
from pymc_tsm.analysis.monitoring.summary import Summary
from pymc_tsm.analysis.premia.decomposition import states
from pymc_tsm.analysis.premia.demand import demand_impact
from pymc_tsm.analysis.premia.neutral import neutral_rate
from pymc_tsm.analysis.premia.overlays import Overlays, distances
from pymc_tsm.analysis.premia.shadow import shadow_rate
from pymc_tsm.analysis.summaries import (
    band_table,
    interval_name,
    parameter_table,
    pricing_errors,
    root_mean_square,
)
from pymc_tsm.components.dynamics.lags import present_factors
from pymc_tsm.components.protocols import HasDatedVariances, HasFloor
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.convergence import Convergence, axis_labels, group
from pymc_tsm.inference.draws import UPDATE, AtMost, Banded, is_updated
from pymc_tsm.inference.results import PERCENT, POINTS
from pymc_tsm.inference.update_records import fixed_values, revisions, update_history
from pymc_tsm.inference.updating import verdict
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.capabilities import HasBonds, HasDemand
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.workbook import Table

#: A report's volatility rests on at most these draws, since each needs a run of the filter.
VOLATILITY_DRAWS = AtMost(400)


def optional_sections(block: PanelBlock) -> list[str]:
    """Return those of a report's optional sections that a block has something for."""
    applies = {
        "neutral": bool(block.spec.trends),
        "breakevens": "real" in block.spec.others,
        "demand": isinstance(block, HasDemand) and block.demand_proxies is not None,
        "shadow": isinstance(block.spec.curve, HasFloor),
        "volatility": isinstance(block.spec.likelihood, HasDatedVariances),
    }
    return [name for name in applies if applies[name]]


def banded(name: str, draws: xr.DataArray, prob: float, what: str, across: str = "") -> Table:
    """Return a table of means and intervals, with a group of columns for each label `across`."""
    if across:
        labels = axis_labels(across, draws[across].values)
        parts = [band_table(draws.isel({across: i}), prob) for i in range(len(labels))]
        frame = pd.concat(parts, axis=1, keys=labels)
    else:
        frame = band_table(draws, prob)
    return Table(name, frame, f"{what}: the mean and the {interval_name(prob)}.")


def _by_maturity(table: Table) -> Table:
    """Give a table that is indexed by years a first column of labels."""
    years = table.frame.index
    index = pd.MultiIndex.from_arrays([years.map(to_label), years], names=["maturity", "years"])
    return table._replace(frame=table.frame.set_axis(index))


def _optional_table(
    section: str, block: PanelBlock, idata: InferenceData, overlays: Overlays, prob: float
) -> Table:
    if section == "demand":
        impact = demand_impact(block, idata)["impact"]
        what = f"The effect on yields of one more unit of each proxy, in {POINTS}"
        # The effect is a ratio, which may have no mean.
        table = banded("Demand", impact, prob, what, "proxy")
        medians = impact.median(("chain", "draw")).transpose("maturity", "proxy").values
        table.frame.iloc[:, ::3] = medians
        frame = table.frame.rename(columns={"mean": "median"}, level=1)
        return _by_maturity(Table(table.name, frame, table.units.replace("mean", "median")))
    if section == "breakevens":
        parts = overlays.shown.cut(breakevens(block, idata, draws=Banded(prob)))
        what = "A breakeven is expected inflation plus its risk premium, less the liquidity premium"
        frames = {
            str(name): banded("", each, prob, "", "maturity").frame
            for name, each in parts.drop_vars("observed").items()
        }
        units = f"{what}. In {PERCENT}: the mean and the {interval_name(prob)}."
        return Table("Breakeven parts", pd.concat(frames, axis=1), units)
    if section == "volatility":
        found = volatility(block, idata, draws=Banded(prob, VOLATILITY_DRAWS))["volatility"]
        what = f"The standard deviation of each yield's next change, in {POINTS}"
        return banded("Volatility", overlays.shown.cut(found), prob, what, "maturity")
    analysis = {"neutral": neutral_rate, "shadow": shadow_rate}[section]
    rate = overlays.shown.cut(analysis(block, idata, draws=Banded(prob))[f"{section}_rate"])
    return banded(f"{section.capitalize()} rate", rate, prob, f"The {section} rate, in {PERCENT}")


def _fit_tables(observed: pd.DataFrame, fitted: xr.DataArray) -> list[Table]:
    errors = pricing_errors(observed, fitted).rename_axis(index="date")
    sizes = {"dates": errors.count(), "mean": errors.mean(), "rmse": root_mean_square(errors)}
    what = "Observed less mean fitted yields, in basis points"
    labels = [to_label(years) for years in observed]
    return [
        Table(
            "Observed yields",
            observed.set_axis(labels, axis=1).rename_axis(index="date"),
            f"Zero-coupon yields, continuously compounded, in {PERCENT}.",
        ),
        Table(
            "Fit errors", errors.set_axis(labels, axis=1), f"{what}.", dict.fromkeys(labels, "0.0")
        ),
        _by_maturity(
            Table(
                "Fit summary",
                pd.DataFrame(sizes),
                f"{what}: their mean and their root mean square.",
                {"mean": "0.0", "rmse": "0.0"},
            )
        ),
    ]


def panel_tables(
    block: PanelBlock, idata: InferenceData, premia: xr.Dataset, paths: xr.DataArray,
    overlays: Overlays, prob: float,
) -> list[Table]:  # fmt: skip
    """Return a workbook's tables, given premia and forecast yields at the panel's maturities."""
    cut = overlays.shown.cut
    parts = {
        "term_premium": ("Term premia", "Fitted yields less expected rates"),
        "expected_rate": ("Expected rates", "The short rate's expected average over each maturity"),
        "fitted": ("Fitted yields", "The model's zero-coupon yields"),
    }
    tables = [
        banded(name, cut(premia[key]), prob, f"{what}, in {PERCENT}", "maturity")
        for key, (name, what) in parts.items()
    ]
    if rows := distances(block.yields, premia, overlays):
        what = (
            "Each other estimate less this fit's mean premium, in basis points, and the "
            "correlation of their changes."
        )
        tables += [Table("Other estimates", pd.DataFrame(rows), what, {"mean": "0", "rmse": "0"})]
    tables += [_optional_table(s, block, idata, overlays, prob) for s in optional_sections(block)]
    ahead = banded("Forecasts", paths, prob, f"Future yields, in {PERCENT}", "maturity")
    index = pd.MultiIndex.from_arrays([paths["date"].to_index(), ahead.frame.index])
    tables += [ahead._replace(frame=ahead.frame.set_axis(index.set_names(["date", "horizon"])))]
    tables += _fit_tables(cut(block.yields.frame), cut(premia["fitted"]))
    present = present_factors(block.spec)
    factors = cut(states(block, idata, draws=Banded(prob))["states"]).isel(
        factor=slice(len(present))
    )
    units = "; ".join(f"{name}, {units}" for name, units, _ in present)
    return [*tables, banded("Factors", factors, prob, f"The factors ({units})", "factor")]


def bond_tables(block: BondBlock, found: xr.Dataset, prob: float) -> list[Table]:
    """Return a workbook's tables, given the block's `curves`."""
    names = [name for name in found if "maturity" in found[name].dims]
    what = (
        f"Rates in {PERCENT}, continuously compounded but for par yields, which pay "
        f"{found['par'].attrs['coupons_a_year']} a year, and discount factors per 1 paid"
    )
    rates = banded("Curves", found[names].to_dataarray("curve"), prob, what, "curve")
    digits = {f"discount {end}": "0.00000" for end in rates.frame["discount"]}
    sizes = pd.DataFrame({name: [found[name].item()] for name in ("mad", "rmse")})
    tables = [
        _by_maturity(rates._replace(formats=digits)),
        Table(
            "Bonds",
            bond_table(block, found).rename_axis(index="bond"),
            f"Prices {PRICE}, and coupons in {PERCENT}. A residual is the dirty price less the "
            "mean fitted one.",
            {"frequency": "0"},
        ),
        Table("Fit summary", sizes, f"The mean absolute and root-mean-square residual, {PRICE}."),
    ]
    if rows := [(bond, why) for why, bonds in block.bonds.left_out.items() for bond in bonds]:
        frame = pd.DataFrame(rows, columns=["bond", "reason"])
        tables.append(Table("Left out", frame, "The bonds that the fit did not use."))
    return tables


def parameters(
    block: PanelBlock | BondBlock, idata: InferenceData, convergence: Convergence, prob: float
) -> Table:
    """Return the table of the parameters that vary, each with its units."""
    frame = parameter_table(idata, convergence, prob).rename_axis(index="parameter")
    formats = {c: "0" if c.startswith("ess") else "0.00000" for c in frame if c != "r_hat"}
    units = {block.prefixed(name): each.units for name, each in block.parameters.items()}
    frame["units"] = [units.get(label.partition("[")[0]) for label in frame.index]
    what = f"Posterior means, standard deviations and each {interval_name(prob)}, in their units."
    return Table("Parameters", frame, what, formats)


def summary_table(summary: Summary) -> Table:
    """Return the latest rates and their changes."""
    since = ", ".join(f"{name} since {date:%Y-%m-%d}" for name, date in summary.since.items())
    what = f"Rates at {summary.date:%Y-%m-%d} in {PERCENT}, with the ends of their bands."
    what += f" Changes are in basis points: {since}." * bool(since)
    what = " ".join([what, *summary.notes])
    return Table(summary.name, summary.table, what, dict.fromkeys(summary.since, "0.0"))


def update_parts(block: PanelBlock | BondBlock, idata: InferenceData) -> dict[str, Any]:
    """Return what a page says of a fit's updates: their verdict, history and revisions."""
    if isinstance(block, HasBonds) or not is_updated(block, idata):
        return {"update": None, "history": (), "revisions": ()}
    check = group(idata, UPDATE)
    return {
        "update": {"text": verdict(check), "refit": bool(check["refit"])},
        "history": update_history(block, idata),
        "revisions": revisions(block, idata),
    }


def update_tables(block: PanelBlock, idata: InferenceData) -> list[Table]:
    """Return the tables of any updates, and of any revisions that they brought."""
    parts = update_parts(block, idata)
    tables = [
        Table("Updates", parts["history"], "Each update's dates, and its verdict on the fit."),
        Table(
            "Revisions",
            parts["revisions"],
            "Revised values in their own units. The effects, in basis points, are those of each "
            "update's revisions together on the longest maturity's term premium.",
        ),
    ]
    return [each for each in tables if len(each.frame)]


def factors_of(block: PanelBlock) -> str:
    """Name a block's factors, and count any lags among them."""
    names = [each.name for each in present_factors(block.spec)]
    lags = len(block.factor_names) - len(names)
    return f"with the factors {', '.join(names)}" + f", and {lags} lags" * bool(lags)


def priors_of(block: PanelBlock | BondBlock) -> str:
    """Name a block's set of priors, and the parameters that have the user's own."""
    own = ", ".join(block.space.own)
    return block.base_priors + (f", but for {own}" if own else "")


def provenance(
    block: PanelBlock | BondBlock, idata: InferenceData, convergence: Convergence, prob: float
) -> dict[str, Any]:
    """Return what a reader needs to know of a fit: its model, priors, data and verdicts."""
    sizes, name = group(idata, "posterior").sizes, type(block).__name__
    if isinstance(block, HasBonds):
        data: Any = block.bonds
        model = [name, block.describe(), f"{block.errors} errors, with {block.weights} weights"]
        dates = {"Settlement": data.settlement}
    else:
        data, model = block.yields, [name, factors_of(block)]
        dates = {"First date": data.dates[0], "Last date": data.dates[-1]}
    return {
        "Made by": f"pymc-tsm {__version__}",
        "Model": model,
        "Priors": priors_of(block),
        "Fixed": [
            f"{key} = {value.round(4).tolist()}"
            for key, value in fixed_values(block, idata).items()
        ],
        "Data": str(data),
        "Note on the data": data.notes,
        **dates,
        "Sample": f"{sizes['chain']} chains of {sizes['draw']} draws",
        "Convergence": str(convergence),
        "Update": verdict(group(idata, UPDATE)) if is_updated(block, idata) else None,
        "Interval": interval_name(prob),
    }
