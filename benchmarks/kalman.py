"""The Kalman likelihood against statsmodels and pymc-extras, on an AFNS system.

Ours is the public distribution's log density, compiled by PyTensor for Numba and called from
Python. Every entrant takes the system's matrices and a given first state, and all must agree.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc_extras.statespace import filters
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import pymc_tsm as tsm
from benchmarks.panels import PARAMS, paper_sized_block
from benchmarks.timing import peak_bytes, race, show
from pymc_tsm.ops.kalman import StateSpace

DATES = 444
Entrants = dict[str, Callable[[], Any]]


def compiled(system: StateSpace, total: Callable[..., Any], gradient: bool) -> Callable[[], Any]:
    """Return a call that gives the log-likelihood, and perhaps its gradient in all eight arrays."""
    inputs = StateSpace(*(pt.tensor(shape=array.shape) for array in system))
    value = total(inputs)
    outputs = [value, *pt.grad(value, list(inputs))] if gradient else [value]
    return partial(
        pytensor.function(list(inputs), outputs, mode="NUMBA", trust_input=True), *system
    )


def ours(system: StateSpace, panel: np.ndarray, gradient: bool = False) -> Callable[[], Any]:
    """Return our entrant."""

    def total(inputs: StateSpace) -> Any:
        dist = tsm.LinearGaussianStateSpace.dist(**inputs._asdict(), periods=len(panel))
        return pm.logp(dist, pt.constant(panel)).sum()

    return compiled(system, total, gradient)


def statsmodels_filters(system: StateSpace, panel: np.ndarray) -> Entrants:
    """Return each way that statsmodels can filter."""
    n, k = system.design.shape
    entrants: Entrants = {}
    for collapsed in (False, True):
        for method in ("conventional", "univariate", "chandrasekhar"):
            if method == "chandrasekhar" and (collapsed or np.isnan(panel).any()):
                continue
            model = KalmanFilter(
                n, k, design=system.design, selection=np.eye(k),
                obs_cov=np.diag(system.error_var), transition=system.transition,
                state_intercept=system.drift, state_cov=system.shock_cov,
            )  # fmt: skip
            # Its collapsed filters take no intercept.
            model.bind(np.ascontiguousarray(panel - system.intercept))
            model.initialize_known(system.initial_mean, system.initial_cov)
            model.set_filter_method(filter_collapsed=collapsed, **{f"filter_{method}": True})
            entrants[f"statsmodels {method}{', collapsed' * collapsed}"] = model.loglike
    return entrants


def extras_total(kind: Any, panel: np.ndarray, x: StateSpace) -> Any:
    """Return the log-likelihood of a system of tensors, by one of pymc-extras' filters."""
    outputs = kind(cov_jitter=0.0).build_graph(
        pt.constant(panel), x.initial_mean, x.initial_cov, x.drift, x.intercept, x.transition,
        x.design, pt.eye(x.design.type.shape[1]), pt.diag(x.error_var), x.shock_cov,
    )  # fmt: skip
    return outputs[-1].sum()


def extras_filters(system: StateSpace, panel: np.ndarray) -> Entrants:
    """Return pymc-extras' filters, with their gradients."""
    return {
        f"pymc-extras {kind.__name__}": compiled(system, partial(extras_total, kind, panel), True)
        for kind in (filters.ConvergentFilter, filters.StandardFilter)
    }


def against(task: str, own: Callable[[], Any], peers: Entrants, target: int) -> list[str]:
    """Race against the peers that give the same value, and return a row for the fastest."""
    value = float(own()[0])

    def agrees(peer: Callable[[], Any]) -> bool:
        result = peer()
        return np.isclose(result[0] if isinstance(result, list) else result, value, rtol=1e-6)

    for name in [name for name, peer in peers.items() if not agrees(peer)]:
        print(f"{task}: {name} gives another value, and is left out.")
        del peers[name]
    times = race({"ours": own, **peers})
    best = min(peers, key=times.__getitem__)
    ratio = times[best] / times["ours"]
    cells = f"{1e6 * times['ours']:.1f}", best, f"{1e6 * times[best]:.0f}", f"{ratio:.1f}"
    return [task, *cells, f"{target}: {'met' if ratio >= target else 'MISSED'}"]


def main() -> None:
    """Print the ratios."""
    block = paper_sized_block()
    system = block.system(block.checked(PARAMS))
    long = block.simulate(PARAMS, 10 * DATES, random_seed=0).values
    panel = long[:DATES]
    gappy = np.where(np.random.default_rng(0).random(panel.shape) < 0.1, np.nan, panel)

    with_gradient = ours(system, panel, True)
    rows = [
        against("likelihood", ours(system, panel), statsmodels_filters(system, panel), 50),
        against(
            "likelihood, 10% missing", ours(system, gappy), statsmodels_filters(system, gappy), 5
        ),
        against("likelihood and gradient", with_gradient, extras_filters(system, panel), 50),
    ]
    headings = ["task", "ours, µs", "fastest peer", "peer, µs", "ratio", "target"]
    show(f"{DATES} dates, 8 maturities, 3 factors", headings, rows)

    sizes = {"short": with_gradient, "long": ours(system, long, True)}
    times, peaks = race(sizes), {name: peak_bytes(call) for name, call in sizes.items()}
    rows = [
        [
            name,
            f"{f['short'] * unit:.0f}",
            f"{f['long'] * unit:.0f}",
            f"{f['long'] / f['short']:.1f}",
        ]
        for name, f, unit in (("time, µs", times, 1e6), ("memory, kB", peaks, 1e-3))
    ]
    headings = ["", f"{DATES} dates", f"{10 * DATES} dates", "ratio (target: at most 12)"]
    show("Likelihood and gradient, on ten times the dates", headings, rows)


if __name__ == "__main__":
    main()
