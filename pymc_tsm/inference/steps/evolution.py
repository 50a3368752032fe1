"""Maximising a function by CMA-ES (Hansen, Müller and Koumoutsakos, 2003)."""

import warnings
from collections.abc import Callable

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.modes import Mode

_MOST_GENERATIONS, _TOLERANCE = 3000, 1e-6


@np.errstate(all="ignore")
def maximise(
    function: Callable[[Array], float], start: Mode, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Return the highest point found, and whether the search settled there.

    The first generation has the covariance of `start`. The function is -inf at infeasible points.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    # The library needs two dimensions, and would otherwise seed NumPy's global generator.
    size = len(start.point)
    options = {
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,
        "maxiter": _MOST_GENERATIONS,
        "tolfun": _TOLERANCE,
        "verbose": -9,
    }
    search = cma.CMAEvolutionStrategy(np.zeros(max(size, 2)), 1.0, options)
    best, highest = start.point, function(start.point)
    while not search.stop():
        trials = search.ask()
        points = start.point + np.array(trials)[:, :size] @ start.root.T
        values = np.array([function(point) for point in points])
        if values.max() > highest:
            best, highest = points[values.argmax()], values.max()
        # Only ranks count. Among points that are ruled out, those nearer the best rank higher.
        distances = np.linalg.norm(np.linalg.solve(start.root, (points - best).T), axis=0)
        worst = values.min(where=np.isfinite(values), initial=highest)
        search.tell(trials, list(np.where(np.isfinite(values), -values, 1 - worst + distances)))
    return best, "maxiter" not in search.stop()
