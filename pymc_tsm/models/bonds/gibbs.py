"""The samplers of Li and Yu (2005), for a block on bonds."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData, from_groups
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.penalized import Problem, Sweep, sweeps
from pymc_tsm.models.bonds.spline_block import SplineBlock
from pymc_tsm.parameters.regression.penalized import Regression
from pymc_tsm.pricing.splines import Ledger, present_values

_USE_NUTS = 'Use sampler="auto".'
# With the default draws, a chain of the random walk then has the paper's 110,000 sweeps.
_WALK_MOVES, _GIBBS_MOVES = 55, 5


def _conjugate_prior(block: SplineBlock, name: str) -> tuple[float, float] | None:
    """Return the shape and scale of a variance's prior, or None if it is fixed."""
    if name in block.fixed:
        return None
    key, prior = block.space.chosen[name]
    op = getattr(getattr(prior, "owner", None), "op", None)
    if key == name or not isinstance(op, pm.InverseGamma):
        raise ValueError(
            f"A Gibbs draw needs a fixed {name}, or an inverse-gamma prior on its square, as "
            f'priors={{"{name.removesuffix("sd")}var": pm.InverseGamma.dist(2, 0.01)}}. {_USE_NUTS}'
        )
    shape, scale = (evaluate(each).item() for each in op.dist_params(prior.owner))
    return shape, scale


class BondGibbs:
    """Draws of the variances, in turn with a move of all the coefficients.

    Parameters
    ----------
    block : SplineBlock
    name : str
        The parameter that holds the coefficients of the block's own spline.
    linear : Regression
        The linear model of log prices, which shapes the proposals.
    walk : bool
        Whether the coefficients move by a random walk, or are proposed from the log-linear model.
    admits : callable, optional
        Says whether their prior allows some values.
    moves : int, optional
        How many sweeps make one draw.
    """

    def __init__(
        self,
        block: SplineBlock,
        name: str,
        linear: Regression,
        walk: bool,
        admits: Callable[[Array], bool] | None,
        /,
        *,
        moves: int | None = None,
    ) -> None:
        if block.errors != "normal":
            raise ValueError(f"The paper's samplers are for normal errors. {_USE_NUTS}")
        if name in block.space.own_priors:
            raise ValueError(f"The paper's samplers need the built-in prior of {name}. {_USE_NUTS}")
        self.block, self.name, self.walk = block, name, walk
        default = _WALK_MOVES if walk else _GIBBS_MOVES
        self.moves = default if moves is None else positive_integer("moves", moves)
        self.sds = [each for each in ("error_sd", "knot_sd") if each in block.parameters]
        ledger = Ledger.of(block.bonds.cash_flows, block.integral)
        observed, scales = block.bonds.prices, block.error_scales(block.bonds)

        def squares(coef: Array) -> float:
            if admits is not None and not admits(coef):
                return np.inf
            prices, _ = present_values(block.coefficients({name: coef}), *ledger)
            misses = (observed - prices) / scales
            return float(misses @ misses)

        priors = tuple(_conjugate_prior(block, each) for each in self.sds)
        self.problem = Problem(squares, len(observed), linear, priors)

    def _start(self, rng: np.random.Generator) -> Sweep:
        """Return a start that is spread more widely than the posterior seems to be."""
        start, linear = {**self.block.start(), **self.block.fixed}, self.problem.linear
        sds = np.array([start[each] for each in self.sds])
        move = 2 * linear.axes @ rng.normal(scale=linear.moments(*sds)[1])
        while not self.problem.squares(start[self.name] + move) < np.inf:
            move /= 2
        return Sweep(start[self.name] + move, sds, 0.0)

    @np.errstate(over="ignore", invalid="ignore")
    def sample(
        self, *, draws: int, tune: int, chains: int, rng: Any, progressbar: bool, **_: Any
    ) -> InferenceData:
        """Run the chains one after another, and return what ``pm.sample`` would."""
        kept = []
        with Progress(console=Console(stderr=True), disable=not progressbar) as progress:
            for number, own in enumerate(rng.spawn(chains)):
                chain = sweeps(self.problem, self._start(own), self.walk, self.moves, tune, own)
                shown = progress.track(chain, tune + draws, description=f"Chain {number}")
                kept += list(islice(shown, tune + draws))[tune:]
        coef, sds, accepted = (
            np.reshape(each, (chains, draws, *np.shape(each[0])))
            for each in zip(*kept, strict=True)
        )
        block, sample = self.block, ("chain", "draw")
        params = {self.name: coef, **dict(zip(self.sds, np.moveaxis(sds, -1, 0), strict=True))}
        values = block.space.free_values(params) | {block.prefixed(k): v for k, v in params.items()}
        ((axis, labels),) = block.parameters[self.name].axes.items()
        dims, bond = (*sample, block.prefixed(axis)), block.prefixed("bond")
        coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
        groups = {
            "posterior": xr.Dataset(
                {name: (dims[: value.ndim], value) for name, value in values.items()},
                coords | {dims[-1]: list(labels)},
            ),
            "sample_stats": xr.Dataset({"accepted": (sample, accepted)}, coords),
            "observed_data": xr.Dataset(
                {block.prefixed("prices"): (bond, block.bonds.prices)}, {bond: block.bonds.labels}
            ),
        }
        return from_groups(groups, {})
