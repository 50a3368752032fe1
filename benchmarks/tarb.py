"""The cost of a TaRB sweep for AFNS(3,0), in evaluations of the log density and its gradient."""

import time
from functools import partial

import numpy as np
from pymc.step_methods.compound import CompoundStep

import pymc_tsm as tsm
from benchmarks.panels import PARAMS, paper_sized_block
from benchmarks.timing import race, show
from pymc_tsm.inference.steps.target import Target, unconstrained
from pymc_tsm.models.afns_paper import paper_steps

TUNE, ROUNDS, SWEEPS = 400, 10, 100


def main() -> None:
    """Print the time of a sweep over that of one evaluation, measured in turns."""
    block = tsm.AFNS(paper_sized_block().simulate(PARAMS, 216, random_seed=0), priors="paper")
    model = block.model()
    start = unconstrained(model, block.space.free_values(block.start()))
    density = Target(model, model.value_vars, start)
    samplers = {
        "TaRB on every parameter": [tsm.TaRB(model=model, rng=0)],
        "the paper's scheme": paper_steps(block, model, rng=0),
        "its fixed blocks": paper_steps(block, model, rng=0, blocks=[]),
        "with annealing": paper_steps(block, model, rng=0, annealing=True),
    }
    rows = []
    for name, steps in samplers.items():
        sampler, point, counts, sweeps, evaluations = CompoundStep(steps), start, [], [], []
        for _ in range(TUNE):
            point, _ = sampler.step(point)
        sampler.stop_tuning()
        for _ in range(ROUNDS):
            began = time.perf_counter()
            for _ in range(SWEEPS):
                point, stats = sampler.step(point)
                counts.append(stats[0]["evaluations"])
            sweeps.append((time.perf_counter() - began) / SWEEPS)
            evaluate = partial(density.evaluate, density.flatten(point))
            evaluations.append(race({"density": evaluate}, rounds=3)["density"])
        sweep, evaluation = np.median(sweeps), np.median(evaluations)
        cells = f"{np.mean(counts):.0f}", f"{1e3 * sweep:.1f}", f"{1e6 * evaluation:.0f}"
        rows.append([name, *cells, f"{sweep / evaluation:.0f}"])
    headings = ["sampler", "evaluations", "sweep, ms", "evaluation, µs", "ratio (target: 200)"]
    show("AFNS(3,0) on 216 dates and 8 maturities", headings, rows)


if __name__ == "__main__":
    main()
