"""What a block's priors imply about yields, before any fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from pymc.pytensorf import compile as compile_pymc
from pytensor.graph.traversal import ancestors

from pymc_tsm._checks import positive_integer
from pymc_tsm._compat import from_groups, without_compiler
from pymc_tsm._jit import Array
from pymc_tsm.analysis.draws import PERCENT, Draws, chosen_years
from pymc_tsm.analysis.premia import split_yields
from pymc_tsm.models.block import Params
from pymc_tsm.models.panel import Maturities, PanelBlock

_MAX_TRIES = 20_000


def _drawer(variables: Params, rng: np.random.Generator) -> Callable[[], dict[str, Array]]:
    """Return a function that draws some named variables."""
    seed = int(rng.integers(2**30))
    with without_compiler():
        draw = compile_pymc([], list(variables.values()), random_seed=seed, mode="FAST_COMPILE")
    return lambda: dict(zip(variables, draw(), strict=True))


def _admitted_draws(block: PanelBlock, draws: int, rng: np.random.Generator) -> list[Params]:
    """Draw the parameters from their priors, cut down by any joint restriction."""
    model = block.model()
    variables = {name: model[block.prefixed(name)] for name in block.parameters}
    draw = _drawer(variables, rng)
    if not model.potentials:
        return [draw() for _ in range(draws)]
    # The priors are independent, so only those that the restriction reads need drawing again.
    read = set(ancestors(model.potentials))
    redraw = _drawer({n: v for n, v in variables.items() if read & set(ancestors([v]))}, rng)
    kept: list[Params] = []
    for _ in range(draws):
        first = draw()
        candidates = ({**first, **redraw()} for _ in range(_MAX_TRIES))
        if (admitted := next(filter(block.admits, candidates), None)) is None:
            raise ValueError(
                f"None of {_MAX_TRIES:,} draws met the priors' joint restriction. "
                'Give some parameters narrower priors, or use priors="default".'
            )
        kept.append(admitted)
    return kept


def prior_curves(
    block: PanelBlock,
    *,
    maturities: Maturities | None = None,
    draws: int = 1000,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw the curves, premia and loadings that a block's priors imply.

    Parameters
    ----------
    block : panel block
    maturities : sequence, optional
        Any maturities, in years or as labels. By default they are the panel's.
    draws : int, default 1000
    random_seed : int, numpy.random.Generator or None, default 0

    Returns
    -------
    xarray.Dataset
        Over (chain, draw, maturity), in percent a year: ``mean_curve`` and ``term_premium`` at the
        state's mean, and ``curve`` at a state drawn from its stationary distribution. ``loadings``,
        also by factor, are the changes in the mean curve for each unit of a factor.
    """
    years, draws = chosen_years(block, maturities), positive_integer("draws", draws)
    seeds = np.random.default_rng(random_seed)
    kept = _admitted_draws(block, draws, seeds)
    prior = xr.Dataset(
        {
            block.prefixed(name): (("chain", "draw", *parameter.axes), [[d[name] for d in kept]])
            for name, parameter in block.parameters.items()
        }
    )

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        dynamics = block.dynamics(params)
        mean, cov = dynamics.stationary()
        state = dynamics.simulate(mean, cov, rng.standard_normal((1, len(mean))))[0]
        average, step = split_yields(block, params, mean, years), 1e-3 * np.sqrt(np.diag(cov))
        up, down = (block.yields_at(params, mean + s * np.diag(step), years) for s in (1, -1))
        return {
            "mean_curve": average["fitted"],
            "term_premium": average["term_premium"],
            "curve": block.yields_at(params, state, years),
            "loadings": (up - down).T / (2 * step),
        }

    curves = dict.fromkeys(("mean_curve", "term_premium", "curve"), (("maturity",), PERCENT))
    return Draws(block, from_groups({"prior": prior}, {}), "all", seeds, group="prior").collect(
        one,
        {**curves, "loadings": (("maturity", "factor"), f"{PERCENT}, for each unit of the factor")},
        {"maturity": years, "factor": list(block.factor_names)},
    )
