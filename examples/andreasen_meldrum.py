"""The analysis of Andreasen and Meldrum (2013), for a quadratic and an affine model.

    python examples/andreasen_meldrum.py --yields us_quarterly.csv

With no file it runs on yields simulated at the paper's estimates. It prints the paper's tables, and
writes them and its figures to --out. A full run takes about 20 minutes; --quick only shows that
each step works.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "6m", "1y", "3y", "5y", "10y"]
DATES = ["1992Q4", "2012Q4"]
# The paper's posterior means and its 5% and 95% quantiles, with the floor in percent a year.
TABLE_4 = {
    "reversion": [[0.0013, 0], [-0.1008, 0.1206]],
    "mean": [0.1208, 0.0157],
    "shock_sd": [0.0054, 0.0094],
    "risk_price": [0.0562, 0.8078],
    "risk_price_slope": [[-13.8368, 7.1827], [-9.3246, 8.7389]],
    "interaction": [[1, 0.5357], [0.5357, 1]],
    "floor": 400 * 5.2993e-5,
    "error_sd": 0.2236,
}
BANDS = {
    "φ11": ("reversion", (0, 0), 0.0010, 0.0018),
    "φ21": ("reversion", (1, 0), -0.1444, -0.0649),
    "φ22": ("reversion", (1, 1), 0.1103, 0.1311),
    "μ1": ("mean", (0,), 0.0753, 0.1770),
    "μ2": ("mean", (1,), 0.0012, 0.0433),
    "σ1": ("shock_sd", (0,), 0.0043, 0.0065),
    "σ2": ("shock_sd", (1,), 0.0084, 0.0104),
    "f0,1": ("risk_price", (0,), -0.2924, 0.4002),
    "f0,2": ("risk_price", (1,), 0.5057, 1.0759),
    "f1,11": ("risk_price_slope", (0, 0), -23.5141, -5.9447),
    "f1,12": ("risk_price_slope", (0, 1), 2.4859, 11.6262),
    "f1,21": ("risk_price_slope", (1, 0), -18.3465, -1.2150),
    "f1,22": ("risk_price_slope", (1, 1), 4.5233, 12.8673),
    "α": ("floor", (), 400 * 4.7981e-6, 400 * 1.3478e-4),
    "ψ21": ("interaction", (1, 0), 0.3005, 0.7658),
    "s": ("error_sd", (), 0.2146, 0.2331),
}


def simulated_yields(dates: int = 204) -> tsm.Yields:
    """Return quarterly yields from 1962, drawn at the paper's estimates."""
    index, rng = pd.date_range("1962", periods=12, freq="QE"), np.random.default_rng(0)
    layout = tsm.Yields(pd.DataFrame(rng.normal(5, 1, (12, 6)), index, MATURITIES))
    return tsm.Quadratic(layout).simulate(TABLE_4, dates, random_seed=rng)


def draws_from(start: Any) -> int:
    """Return a chain's length. The paper's mode has a small neighbour that chains seldom visit."""
    return 1000 if start is None else 10_000


def entries(values: Any) -> pd.DataFrame:
    """Return a column for each of the paper's parameters, given a posterior or one set of them."""
    return pd.DataFrame(
        {
            label: np.ravel(np.asarray(values[name])[(..., *index)])
            for label, (name, index, *_) in BANDS.items()
        }
    )


def parameter_table(idata: Any) -> pd.DataFrame:
    """Return the posterior's quantiles beside the paper's."""
    table = entries(idata.posterior).quantile([0.05, 0.5, 0.95]).T
    table.columns = ["5%", "median", "95%"]
    table[["paper 5%", "paper 95%"]] = [band[2:] for band in BANDS.values()]
    return table.assign(inside=table["median"].between(table["paper 5%"], table["paper 95%"]))


def moment_table(block: tsm.Quadratic, idata: Any, periods: int = 1_000_000) -> pd.DataFrame:
    """Return Tables 1 and 3. As there, the data's kurtosis is excess and the model's is not."""
    simulate = partial(tsm.moments, block, idata, measurement_error=False)
    draws = simulate(periods=periods // 20, draws=200)
    results = {
        "at the paper's mean": simulate(params=TABLE_4, periods=periods),
        "at our mean": simulate(params="mean", periods=periods),
        **{f"posterior {q:.0%}": draws.quantile(q, ("chain", "draw")) for q in (0.05, 0.95)},
    }
    sample = ["level_mean", "change_sd", "change_skewness", "change_excess_kurtosis"]
    rows = {f"sample {name}": draws[f"sample_{name}"] for name in sample}
    rows |= {f"skewness {label}": each["change_skewness"] for label, each in results.items()}
    for label, each in results.items():
        rows[f"kurtosis {label}"] = each["change_excess_kurtosis"] + 3
    return pd.DataFrame(rows, block.yields.labels).T


def short_rate_fans(block: Any, idata: Any, title: str) -> Any:
    """Draw ten years of the short rate's forecast from each of the paper's two dates."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    for ax, date in zip(axes, DATES, strict=True):
        known = replace(block, yields=block.yields.select(end=pd.Period(date).end_time))
        # As in the paper, the parameters are the whole sample's.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            paths = tsm.forecast(known, idata, 40, maturities="3m", draws="all")["curve"][..., 0]
        years = paths["horizon"] / 4
        edges = paths.quantile(np.linspace(0.05, 0.95, 19), ("chain", "draw")).values
        for low, high in zip(edges[:9:2], edges[::-2], strict=False):
            ax.fill_between(years, low, high, color="C0", alpha=0.18, linewidth=0)
        ax.plot(years, edges[9], color="C3")
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set(title=f"From {date}", xlabel="years ahead")
    axes[0].set(ylabel="% a year")
    figure.suptitle(f"{title}: the short rate's median, and 10% to 90% equal-tailed intervals")
    return figure


def histograms(fits: dict[str, Any]) -> Any:
    """Draw each parameter's posterior, with the paper's 5% and 95% quantiles."""
    figure, axes = plt.subplots(4, 4, figsize=(10, 8), layout="constrained")
    for name, idata in fits.items():
        for ax, (label, draws) in zip(axes.flat, entries(idata.posterior).items(), strict=True):
            ax.hist(draws, 40, density=True, alpha=0.6, label=name)
            ax.set(title=label, yticks=[])
            ax.locator_params("x", nbins=4)
    for ax, band in zip(axes.flat, BANDS.values(), strict=True):
        ax.axvspan(*band[2:], color="0.9", zorder=0, label="the paper's 5% to 95%")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="CSV of quarterly yields over 1962-2012")
    parser.add_argument("--out", type=Path, default=Path("results/andreasen-meldrum"))
    parser.add_argument("--sampler", choices=["auto", "paper"], default="auto")
    parser.add_argument("--quick", action="store_true", help="far too few draws")
    args = parser.parse_args()
    if args.yields is None:
        print("These results are for simulated data.")
        yields = simulated_yields()
    else:
        yields = tsm.read_yields(args.yields, maturities=MATURITIES, start=1962, end=2012)
    args.out.mkdir(parents=True, exist_ok=True)

    def table(name: str, result: pd.DataFrame) -> None:
        print(f"\n{name}\n{result.round(4).to_string()}", flush=True)
        result.to_csv(args.out / f"{name}.csv")

    def figure(name: str, result: Any) -> None:
        result.savefig(args.out / f"{name}.png", dpi=120)
        plt.close(result)

    run: dict[str, Any] = {"sampler": args.sampler, "random_seed": 1, "progressbar": False}
    run |= {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
    quadratic = tsm.Quadratic(yields, priors="paper")
    affine = tsm.GaussianAffine(yields, priors="paper")
    # On the paper's yields its estimates are a local mode. With no start, fit finds a higher one.
    starts = {"the paper's mode": TABLE_4, "the highest mode": None}
    fits = {
        name: tsm.fit(quadratic, start=start, **{"draws": draws_from(start), **run})
        for name, start in starts.items()
    }
    idata, affine_idata = fits["the paper's mode"], tsm.fit(affine, **run)

    evidence = {}
    for (name, start), suffix in zip(starts.items(), ("", "-highest-mode"), strict=True):
        maximum, estimates = tsm.quasi_mle(quadratic, start=start), parameter_table(fits[name])
        estimates["QML"] = entries(maximum.params).iloc[0]
        estimates["QML s.e."] = entries(maximum.standard_errors).iloc[0]
        table(f"table-4{suffix}", estimates)
        factor = tsm.posterior_bayes_factor((quadratic, fits[name]), (affine, affine_idata))
        evidence[name] = {
            "maximum quasi-log-likelihood": maximum.loglike,
            "log mean likelihood": float(factor["log_mean_likelihood"][0]),
            "the affine model's": float(factor["log_mean_likelihood"][1]),
            "log posterior Bayes factor": float(factor["log_bayes_factor"]),
            "its standard error": float(factor["mcse"]),
        }
    table("table-2", pd.DataFrame(evidence))
    table("tables-1-and-3", moment_table(quadratic, idata, 10_000 if args.quick else 1_000_000))

    ax = yields.frame.set_axis(yields.labels, axis=1).plot(figsize=(9, 4), xlabel="")
    ax.set(title="Yields", ylabel="% a year")
    figure("figure-1-yields", ax.figure)
    figure(
        "figure-2-affine-responses", tsm.plot_impulse_responses(affine, affine_idata, 40, sizes=1)
    )
    figure("figures-3-4-responses", tsm.plot_impulse_responses(quadratic, idata, 40, dates=DATES))
    figure("figure-5-premia", tsm.plot_term_premia(quadratic, idata))
    figure("figure-6-affine-premia", tsm.plot_term_premia(affine, affine_idata))
    figure("figure-7-forecasts", short_rate_fans(quadratic, idata, "Quadratic"))
    figure("figure-8-affine-forecasts", short_rate_fans(affine, affine_idata, "Affine"))
    figure("figure-9-affine-negative-rates", tsm.plot_probability_below(affine, affine_idata))
    figure("figure-10-skewness", tsm.plot_forecast_skewness(quadratic, idata))
    figure("figure-11-posteriors", histograms(fits))


if __name__ == "__main__":
    main()
