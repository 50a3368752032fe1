"""The default model's likelihood against statsmodels' filter, on the same state.

statsmodels has no filter whose variances follow the score, or that is linearised at each date. So
it is handed the matrices that ours found for each date, on the state of the factors and the errors,
and is not charged for finding them. Prediction errors are normal here, so that the two must agree.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import pymc_tsm as tsm
from benchmarks.panels import PARAMS
from benchmarks.timing import race, show
from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm.statespace.kalman.score_system import ScoreDrivenStateSpace

DATES, CALLS = 408, 20
FEW = ["3m", "1y", "3y", "5y", "10y"]
MANY = ["1m", "2m", "3m", "5m", "6m", "11m", "1y", "3y", "5y", "10y"]
OWN = {
    "mean_short_rate": 2.0, "error_sd": 0.04, "error_persistence": 0.9,
    "volatility_persistence": 0.95, "volatility_response": 0.1,
}  # fmt: skip


def system_of(maturities: list[str], floor: float | None) -> ScoreDrivenStateSpace:
    """Return the default model's state space, with a mean rate that is often near its floor."""
    yields = tsm.datasets.mcculloch_kwon(maturities=maturities)
    normal = tsm.components.DynamicVolatility("normal")
    model = tsm.TermStructure(yields, volatility=normal, floor=floor)
    likelihood: Any = model.spec.likelihood
    return likelihood.system(model.spec, model.space.checked(PARAMS | OWN))


def ours(system: ScoreDrivenStateSpace, panel: np.ndarray, gradient: bool) -> Callable[[], Any]:
    """Return a call that finds the log-likelihood `CALLS` times, as the sampler would."""
    arrays = {pt.tensor(shape=np.shape(each)): each for each in system.arrays}
    inputs = [each if each is system.base.weights else x for x, each in arrays.items()]
    arrays = {x: each for x, each in arrays.items() if each is not system.base.weights}
    total = system.with_arrays(*inputs).log_terms(pt.constant(panel)).sum()
    function = FlatFunction({x: x.type.shape for x in arrays}, [total], 1, gradient=gradient)
    points = np.tile(np.concatenate([np.ravel(each) for each in arrays.values()]), (CALLS, 1))
    return lambda: function.at_each(points)[0, 0]


def statsmodels_filters(system: ScoreDrivenStateSpace, panel: np.ndarray) -> dict[str, Any]:
    """Return each way that statsmodels can filter the factors and the errors."""
    given = system.given_variances(system.next_log_variances(panel))
    lines, (n, k) = system.linearised(panel), given.design.shape
    design = np.concatenate([lines[..., :-1], np.tile(np.eye(n), (len(panel), 1, 1))], axis=-1)
    entrants = {}
    for method in ("conventional", "univariate"):
        model = KalmanFilter(n, k)
        model.bind(np.ascontiguousarray(panel - lines[..., -1]))
        model["design"], model["selection"] = np.moveaxis(design, 0, -1), np.eye(k)
        model["transition"], model["state_intercept"] = given.transition, given.drift
        model["state_cov"] = np.moveaxis(given.shock_cov, 0, -1)
        model.initialize_known(given.initial_mean, given.initial_cov)
        model.set_filter_method(**{f"filter_{method}": True})
        entrants[f"statsmodels {method}"] = model.loglike
    return entrants


def cost_of_surveys() -> None:
    """Print the time of a default fit with quarterly surveys, against that of one without."""
    layout = tsm.datasets.mcculloch_kwon(maturities=FEW)
    spans = [f"3m rate: {each}" for each in ("1m-10m", "10m-46m", "0-10y")]
    truth = PARAMS | OWN | {"tail_dof": 8.0, "survey_sd": 0.3, "survey_persistence": 0.9}
    model = tsm.TermStructure(layout, surveys=pd.DataFrame(5.0, layout.dates, spans))
    panel = model.simulate(truth, DATES, random_seed=0)
    blocks = tsm.TermStructure(panel), tsm.TermStructure(panel, surveys=panel.surveys[::3])
    times = []
    for block in blocks:
        with warnings.catch_warnings(action="ignore"):
            tsm.fit(block, draws=10, tune=10, chains=1, progressbar=False)
        began = time.perf_counter()
        tsm.fit(block, random_seed=1, progressbar=False)
        times.append(time.perf_counter() - began)
    row = [*(f"{each:.0f}" for each in times), f"{times[1] / times[0]:.2f}"]
    show("A default fit, compiled", ["alone, s", "with surveys, s", "ratio (at most 2)"], [row])


def main() -> None:
    """Print the ratios."""
    rows = []
    for maturities, floor in (FEW, 0.0), (FEW, None), (MANY, 0.0):
        system = system_of(maturities, floor)
        long = system.draw(np.random.default_rng(0).standard_normal((10 * DATES, system.normals)))
        panel = long[:DATES]
        own = {"value": ours(system, panel, False), "gradient": ours(system, panel, True)}
        peers = statsmodels_filters(system, panel)
        for peer in peers.values():
            np.testing.assert_allclose(peer(), own["value"](), rtol=1e-6)
        times = race(own | peers | {"long": ours(system, long, True)})
        value, best = times["value"] / CALLS, min(peers, key=times.__getitem__)
        ratios = (
            times[best] / value,
            times["gradient"] / times["value"],
            times["long"] / times["gradient"],
        )
        cells = f"{1e6 * value:.0f}", best, f"{1e6 * times[best]:.0f}"
        rows.append(
            [f"{len(maturities)}, floor={floor}", *cells, *(f"{each:.1f}" for each in ratios)]
        )
    headings = [
        "maturities", "ours, µs", "fastest peer", "peer, µs", "ratio (at least 5)",
        "with gradient, in likelihoods (at most 4)", "ten times the dates (at most 12)",
    ]  # fmt: skip
    show(f"The default model's likelihood on {DATES} dates", headings, rows)
    cost_of_surveys()


if __name__ == "__main__":
    main()
