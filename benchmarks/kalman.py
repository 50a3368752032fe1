"""The Kalman likelihood against statsmodels and pymc-extras, on an AFNS system.

Ours is the public distribution's log density. It is timed as the sampler calls it, from compiled
code, and as a PyTensor function that is called from Python. Every entrant takes the system's
matrices and a given first state, and all must agree.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import pymc_tsm as tsm
from benchmarks.panels import PARAMS, paper_sized_block
from benchmarks.timing import peak_bytes, race, show
from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm.statespace.kalman.system import StateSpace

DATES = 444
# So many calls are made in one compiled loop, which leaves Python's share negligible.
CALLS = 200
Entrants = dict[str, Callable[[], Any]]


def compiled(system: StateSpace, total: Callable[..., Any], gradient: bool) -> Callable[[], Any]:
    """Return a call that gives the log-likelihood, and perhaps its gradient in all eight arrays."""
    inputs = StateSpace(*(pt.tensor(shape=array.shape) for array in system))
    value = total(inputs)
    outputs = [value, *pt.grad(value, list(inputs))] if gradient else [value]
    return partial(
        pytensor.function(list(inputs), outputs, mode="NUMBA", trust_input=True), *system
    )


def our_total(panel: np.ndarray, inputs: StateSpace) -> Any:
    """Return the log-likelihood of a system of tensors, by our distribution."""
    dist = tsm.LinearGaussianStateSpace.dist(**inputs._asdict(), periods=len(panel))
    return pm.logp(dist, pt.constant(panel)).sum()


def ours(system: StateSpace, panel: np.ndarray, gradient: bool = False) -> Entrants:
    """Return our entrants. That from compiled code makes `CALLS` calls."""
    inputs = StateSpace(*(pt.tensor(shape=array.shape) for array in system))
    shapes = {tensor: tensor.type.shape for tensor in inputs}
    function = FlatFunction(shapes, [our_total(panel, inputs)], 1, gradient=gradient)
    points = np.tile(np.concatenate([array.ravel() for array in system]), (CALLS, 1))
    return {
        "compiled code": lambda: function.at_each(points)[0],
        "Python": compiled(system, partial(our_total, panel), gradient),
    }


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
    from pymc_extras.statespace import filters

    return {
        f"pymc-extras {kind.__name__}": compiled(system, partial(extras_total, kind, panel), True)
        for kind in (filters.ConvergentFilter, filters.StandardFilter)
    }


def against(task: str, own: Entrants, peers: Entrants, target: int) -> list[list[str]]:
    """Race against the peers that give the same value, and return our rows beside the fastest."""
    value = float(own["Python"]()[0])
    np.testing.assert_allclose(own["compiled code"]()[0], value)

    def agrees(peer: Callable[[], Any]) -> bool:
        result = peer()
        return np.isclose(result[0] if isinstance(result, list) else result, value, rtol=1e-6)

    for name in [name for name, peer in peers.items() if not agrees(peer)]:
        print(f"{task}: {name} gives another value, and is left out.")
        del peers[name]
    times = race(own | peers)
    times["compiled code"] /= CALLS
    best, rows = min(peers, key=times.__getitem__), []
    for caller in own:
        ratio = times[best] / times[caller]
        verdict = f"{target}: {'met' if ratio >= target else 'MISSED'}" * (caller != "Python")
        cells = f"{1e6 * times[caller]:.1f}", best, f"{1e6 * times[best]:.0f}", f"{ratio:.1f}"
        rows.append([task, caller, *cells, verdict])
    return rows


def main() -> None:
    """Print the ratios."""
    block = paper_sized_block()
    system = block.spec.likelihood.system(block.spec, block.space.checked(PARAMS))
    long = block.simulate(PARAMS, 10 * DATES, random_seed=0).values
    panel = long[:DATES]
    gappy = np.where(np.random.default_rng(0).random(panel.shape) < 0.1, np.nan, panel)

    with_gradient = ours(system, panel, True)
    rows = against("likelihood", ours(system, panel), statsmodels_filters(system, panel), 50)
    rows += against("10% missing", ours(system, gappy), statsmodels_filters(system, gappy), 25)
    headings = ["task", "called from", "ours, µs", "fastest peer", "peer, µs", "ratio", "target"]
    show(f"{DATES} dates, 8 maturities, 3 factors", headings, rows)

    # This comes second, since pymc-extras takes minutes to compile.
    rows = against("likelihood", with_gradient, extras_filters(system, panel), 50)
    show("The same, with the gradient in every matrix", headings, rows)

    sizes = {"short": with_gradient["Python"], "long": ours(system, long, True)["Python"]}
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
