"""A model of your own: the one-factor model of Vasicek (1977).

    python examples/vasicek.py [folder]

The short rate reverts to a mean under the risk-neutral measure. That is all that a Gaussian model
need say: its yields, expected rates, likelihood and forecasts follow.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

import pymc_tsm as tsm
from pymc_tsm.components import Factor, Parameter, Positive, Specification, StateEquation, part


@part
class Vasicek:
    """The short rate closes its gap to ``pricing_mean`` at ``speed`` a year, when pricing bonds."""

    #: The prior's median for the years in which half of the gap closes.
    half_life: float = 7.0

    factors = (Factor("short_rate"),)
    zero_mean = False

    def parameters(self, spec: Specification) -> list[Parameter]:
        """Declare the parameters. The model adds the physical dynamics and the errors."""
        return [Positive("speed", "a year"), Parameter("pricing_mean", "percent a year")]

    def priors(self, spec: Specification) -> dict[str, Any]:
        """Give their default priors, scaled to the panel."""
        return {
            "speed": pm.LogNormal.dist(np.log(np.log(2) / self.half_life), 1.0),
            "pricing_mean": pm.Normal.dist(spec.scales.level, 2 * spec.scales.level_spread),
        }

    def start(self, spec: Specification, known: Any) -> dict[str, Any]:
        """Give rough values, from which a fit looks for the posterior's modes."""
        return {"speed": np.log(2) / self.half_life, "pricing_mean": spec.scales.means[-1]}

    def short_rate(self, spec: Specification, params: Any) -> tuple[Any, Any]:
        """Give the short rate's intercept, and its loading on each factor."""
        return 0.0, np.ones(1)

    def risk_neutral(self, spec: Specification, params: Any, shock_cov: Any) -> StateEquation:
        """Give one period's step. NumPy's exp takes the likelihood's tensors as well as arrays."""
        kept = np.exp(-params["speed"] * spec.period) * np.ones(1)
        return StateEquation((1 - kept) * params["pricing_mean"], kept[:, None], shock_cov)


def main(folder: Path) -> None:
    """Fit, forecast, backtest, report, save and load the model, on US yields of 1970-1991."""
    yields = tsm.datasets.mcculloch_kwon(maturities=["3m", "1y", "3y", "5y", "10y"], start=1970)
    # Vasicek's own model has none of the four default parts.
    model = tsm.TermStructure(
        yields, Vasicek(), risk_prices="free", errors="independent", volatility="constant",
        floor=None,
    )  # fmt: skip
    idata = tsm.fit(model, random_seed=1)
    print(tsm.diagnostics(idata)[["mean", "sd", "r_hat"]].round(3))

    paths = tsm.forecast(model, idata, horizon=12)["yields"]
    print(paths.sel(horizon=12).mean(("chain", "draw")).to_series().round(2))
    scores = tsm.backtest({"vasicek": model}, start="1989-01", random_seed=1, executor=1)
    print(tsm.compare(scores)[["log_ppl", "rmse"]].round(2))

    tsm.report(model, idata, folder / "report.html", title="Vasicek's model")
    tsm.save(model, idata, folder / "fit.nc")
    print(tsm.load(folder / "fit.nc")[0])


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/vasicek"))
