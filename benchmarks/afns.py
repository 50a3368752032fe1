"""Whole AFNS fits: beside the same model on pymc-extras' filter, and on 8,000 daily dates.

    python -m benchmarks.afns

The peer differs in its filter alone. It has our priors, transforms, loadings and NUTS.
"""

import resource
import tempfile
import time
import warnings
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.filters import ConvergentFilter
from pytensor.compile.builders import OpFromGraph

import pymc_tsm as tsm
from benchmarks.kalman import extras_total
from benchmarks.panels import PARAMS, paper_sized_block
from benchmarks.timing import show
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.fitting import starts_of
from pymc_tsm.inference.steps.hamiltonian.nuts import Nuts
from pymc_tsm.statespace.kalman.system import StateSpace


class OnExtras(tsm.AFNS):
    """AFNS on the fastest of pymc-extras' filters."""

    def observe(self, params: Any) -> Any:
        """Add the likelihood."""
        system = partial(self.spec.likelihood.system, self.spec)
        shapes = [each.shape for each in system(self.start())]
        # Its gradient takes the matrices for independent, so they enter as a sub-graph's inputs.
        inputs = StateSpace(*(pt.tensor(shape=shape) for shape in shapes))
        total = extras_total(ConvergentFilter, self.yields.values, inputs)
        call = OpFromGraph(list(inputs), [total], inline=True)
        return pm.Potential("yields", call(*map(pt.specify_shape, system(params), shapes)))


class Run(NamedTuple):
    """The seconds to compile and to sample, the worst ESS, and the gradient at one point."""

    compiling: float
    sampling: float
    ess: float
    gradient: np.ndarray


def timed(peer: bool, draws: int) -> Run:
    """Compile, find a mode and sample."""
    block, began = (OnExtras if peer else tsm.AFNS)(paper_sized_block().yields), time.perf_counter()
    starts = starts_of(block, PARAMS)
    nuts = Nuts(starts)
    sample = partial(
        nuts.sample, chains=2, cores=2, progressbar=False,
        target_accept=block.sampling.target_accept,
    )  # fmt: skip
    # The first run imports nutpie and compiles its callbacks, which is not sampling.
    sample(draws=5, tune=10, rng=np.random.default_rng(0))
    gradient, ready = starts.target(nuts.modes[0].point + 0.01)[1].copy(), time.perf_counter()
    idata = sample(draws=draws, tune=draws, rng=np.random.default_rng(1))
    return Run(ready - began, time.perf_counter() - ready, Convergence.of(idata).ess, gradient)


def daily() -> list[str]:
    """Return the cost of a default fit and its term premia, on 8,000 simulated business days."""
    frame = paper_sized_block().yields.frame
    layout = tsm.AFNS(tsm.Yields(frame.set_axis(pd.bdate_range("1990", periods=len(frame)))))
    share = 12 * layout.period
    params = {name: np.array(value) for name, value in PARAMS.items()}
    params["transition"] = np.eye(3) + share * (params["transition"] - np.eye(3))
    for name, power in (("decay", 1), ("shock_sd", 0.5), ("risk_price", 0.5)):
        params[name] = share**power * params[name]
    block, began = tsm.AFNS(layout.simulate(params, 8000, 0)), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=tsm.ConvergenceWarning):
        idata = tsm.fit(block, random_seed=1, progressbar=False)
    tsm.term_premia(block, idata)
    peak, mixing = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, Convergence.of(idata)
    seconds = time.perf_counter() - began
    return [f"{seconds:.0f}", f"{peak / 2**20:.2f}", f"{mixing.r_hat:.3f}", f"{mixing.ess:,.0f}"]


def in_new_process(cache: str, *call: Any) -> Any:
    """Make a call in a process whose compiled code is all kept in one folder."""
    env = {"PYMC_TSM_CACHE": f"{cache}/own", "PYTENSOR_FLAGS": f"base_compiledir={cache}/graphs"}
    with loky.ProcessPoolExecutor(1, env=env) as pool:
        return pool.submit(*call).result()


def main() -> None:
    """Print the ratios."""
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        ours, theirs = (
            in_new_process(own, timed, False, 500),
            in_new_process(other, timed, True, 500),
        )
        np.testing.assert_allclose(theirs.gradient, ours.gradient, rtol=1e-3, atol=1e-3)
        rates = [run.ess / run.sampling for run in (ours, theirs)]
        rows = [
            [name, f"{a:.1f}", f"{b:.1f}", f"{a / b:.2f}", target]
            for name, a, b, target in (
                ("worst ESS a second", *rates, "at least 15"),
                ("cold compile, s", ours.compiling, theirs.compiling, "at most 1"),
            )
        ]
        show("AFNS under NUTS", ["", "ours", "pymc-extras", "ratio", "target"], rows)
        headings = ["seconds", "GB (target: 2)", "R-hat", "ESS"]
        show("A fit and premia on 8,000 days", headings, [in_new_process(own, daily)])


if __name__ == "__main__":
    main()
