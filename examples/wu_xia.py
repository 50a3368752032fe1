"""The shadow rate of Wu and Xia (2016), by the extended Kalman filter at their estimates.

    python examples/wu_xia.py --forwards us_forwards_monthly.csv --published us_shadow_rates.csv

The first file has one-month forward rates, each headed by how far ahead it starts: 3m, 6m, 1y, 2y,
5y, 7y and 10y. The second has their series in the column us_wu_xia. Without files the example uses
forward rates that are simulated at their estimates, and the true shadow rate.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm
from pymc_tsm import components
from pymc_tsm.components import Factor, Parameter, Rates, Specification, StateEquation, part

HORIZONS = ["3m", "6m", "1y", "2y", "5y", "7y", "10y"]
# Their estimates, for monthly data in percent a year: x' = MU + RHO @ x + SIGMA @ N(0, I).
MU = np.array([-0.3035, -0.2381, 0.0253])
RHO = np.array([[0.9638, -0.0026, 0.3445], [-0.0226, 0.9420, 1.0152], [0.0033, 0.0028, 0.8869]])
SIGMA = np.array([[0.416, 0, 0], [-0.3999, 0.2445, 0], [-0.011, 0.0033, 0.039]])
SHOCK_SD = np.linalg.norm(SIGMA, axis=1)
PRICING = {"intercept": 13.375, "slow_root": 0.9978, "fast_root": 0.9502}
ESTIMATES = PRICING | {
    "floor": 0.25,
    "physical_mean": np.linalg.solve(np.eye(3) - RHO, MU),
    "transition": RHO,
    "shock_sd": SHOCK_SD,
    "shock_corr": SIGMA @ SIGMA.T / np.outer(SHOCK_SD, SHOCK_SD),
    "error_sd": 0.0893,
}


@part
class JordanForm:
    """Their pricing: no risk-neutral drift, one slow root, and a Jordan block at a faster one."""

    factors = Factor("x1"), Factor("x2"), Factor("x3")
    zero_mean = False

    def parameters(self, spec: Specification) -> list[Parameter]:
        """Declare the shadow rate's intercept and the two roots."""
        return [
            Parameter(name, "a period" if "root" in name else "percent a year") for name in PRICING
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        """Fix them at the paper's estimates."""
        return PRICING

    def start(self, spec: Specification, known: Any) -> dict[str, Any]:
        """Start from the same values."""
        return PRICING

    def short_rate(self, spec: Specification, params: Any) -> tuple[Any, Any]:
        """Give the shadow rate, which is the intercept plus the first two factors."""
        return params["intercept"], np.array([1.0, 1.0, 0.0])

    def risk_neutral(self, spec: Specification, params: Any, shock_cov: Any) -> StateEquation:
        """Give one month's step."""
        roots = params["slow_root"] * np.diag([1, 0, 0]) + params["fast_root"] * np.diag([0, 1, 1])
        return StateEquation(np.zeros(3), roots + np.diag([0, 1], k=1), shock_cov)


@part
class ForwardRates(components.IndependentErrors):
    """Reads each column of the panel as the one-period forward rate that starts that far ahead."""

    def rates(self, spec: Specification, params: Any) -> Rates:
        """Give each forward rate, from the yields at its two ends."""
        starts, yields = spec.yields.maturities, partial(spec.curve.yields, spec, params)
        return components.span_averages(yields, starts, starts + spec.period)


@dataclass(frozen=True, eq=False, repr=False)
class WuXia(tsm.PanelBlock):
    """Their model, on a panel of forward rates."""

    def specify(self) -> Specification:
        """Choose the parts. Under a floor, the Kalman filter is the extended one."""
        return Specification(
            self.yields,
            curve=components.FlooredCurve(components.AffineCurve(JordanForm()), ESTIMATES["floor"]),
            dynamics=components.VectorAutoregression(),
            errors=ForwardRates(),
            likelihood=components.KalmanFilter(),
        )


def filtered_shadow_rate(forwards: tsm.Yields) -> pd.Series:
    """Return the shadow rate at each date, given the forward rates up to that date."""
    spec = WuXia(forwards).spec
    means, _ = spec.likelihood.filtered(spec, ESTIMATES)
    return pd.Series(spec.curve.shadow_rate(spec, ESTIMATES).at(means)[:, 0], forwards.dates)


def simulated(months: int) -> tuple[tsm.Yields, pd.Series]:
    """Return forward rates from their model, and the true shadow rate."""
    dates = pd.date_range("1990-01", periods=months, freq="ME")
    layout = WuXia(tsm.Yields(pd.DataFrame(5.0, dates, HORIZONS)))
    spec, states = layout.spec, layout.simulate(ESTIMATES, months, random_seed=1).states.to_numpy()
    # simulate draws yields, so only its states are kept, and the forward rates are drawn here.
    exact = spec.errors.rates(spec, ESTIMATES).at(states)
    forwards = np.random.default_rng(2).normal(exact, ESTIMATES["error_sd"])
    truth = spec.curve.shadow_rate(spec, ESTIMATES).at(states)[:, 0]
    return tsm.Yields(pd.DataFrame(forwards, dates, HORIZONS)), pd.Series(truth, dates, name="true")


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("results/wu-xia"))
    parser.add_argument("--forwards", type=Path, help="a file of monthly one-month forward rates")
    parser.add_argument("--published", type=Path, help="a file of shadow rates")
    args = parser.parse_args()
    if args.forwards is None:
        forwards, other = simulated(360)
    else:
        forwards, other = tsm.Yields(tsm.read_table(args.forwards)[HORIZONS], start=1990), None
    if args.published is not None:
        other = tsm.read_table(args.published)["us_wu_xia"].rename("published")
    args.out.mkdir(parents=True, exist_ok=True)

    rates = filtered_shadow_rate(forwards).to_frame("filtered").to_period("M")
    if other is not None:
        rates = rates.join(other.to_period("M"))
        gaps = 100 * (rates["filtered"] - rates[other.name]).dropna()
        print(f"Over {len(gaps)} months the RMSE is {np.sqrt((gaps**2).mean()):.1f} bp.")
    print(pd.DataFrame({"lowest": rates.min().round(2), "in": rates.idxmin()}).to_string())
    rates.to_csv(args.out / "shadow-rate.csv")
    axes = rates.plot(title="The shadow rate", ylabel="% a year", style=["-", "--"], grid=True)
    axes.figure.savefig(args.out / "shadow-rate.png", dpi=120)


if __name__ == "__main__":
    main()
