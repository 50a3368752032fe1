"""The priors and samplers of the paper that calibrates the Cairns model by MCMC."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import change_value_transforms

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.likelihoods.path_prior import Scaled
from pymc_tsm.components.protocols import SamplesPath
from pymc_tsm.inference.steps.random_walk.path_metropolis import PathMetropolis
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.panel import PanelBlock

#: The shape of each set's gammas, and their scales for β as a decimal, for α and for σ.
PAPER_PRIORS: dict[str, Any] = {
    "paper": (0.01, 100.0, 100.0, 100.0),
    "paper_revised": (0.036, 1.13, [16.67, 1.67], [16.67, 11.25]),
}
# With the default draws, a chain then keeps as many sweeps as the paper's.
_MOVES = 20


def paper_priors(which: str, factors: int) -> dict[str, Any]:
    """Return one of the paper's sets of priors, except that of the correlations."""
    if which == "paper_revised" and factors != 2:
        raise ValueError(
            'The priors "paper_revised" are for two factors. Use priors="paper" or "default".'
        )
    shape, rate, speeds, scales = PAPER_PRIORS[which]

    def gamma(scale: Any) -> Any:
        return pm.Gamma.dist(shape, 1 / np.array(scale))

    return {
        "long_rate": gamma(100 * rate),
        "reversion": gamma(speeds),
        "volatility": gamma(scales),
        "mean": pm.Normal.dist(0.0, np.sqrt(1e5)),
        "error_sd": gamma(1.0),
    }


def _groups(block: PanelBlock) -> dict[str, list[str]]:
    """Return the paper's Metropolis blocks: the fast factors, the slowest one, and the means."""
    last = len(block.factor_names) - 1
    own = [[("reversion", f"[{i}]"), ("volatility", f"[{i}]")] for i in range(last + 1)]
    groups = {
        "fast": [*(entry for pair in own[:-1] for entry in pair), ("shock_corr", "")],
        "slow": [*own[-1], ("long_rate", "")],
        "mean": [("mean", "")],
    }
    free = {
        label: [block.prefixed(name) + index for name, index in entries if name not in block.fixed]
        for label, entries in groups.items()
    }
    return {label: entries for label, entries in free.items() if entries}


def paper_sampler(
    block: PanelBlock,
    starts: Starts,
    /,
    *,
    scheme: str = "adaptive",
    moves: int = _MOVES,
    carry: bool | None = None,
) -> Callable[..., InferenceData]:
    """Return the adaptive, blocked scheme on the scaled path, or the plain one on the path.

    Given the path, the paper's moves take some 100,000 sweeps to cross the long rate's posterior.
    So unless `carry` is false, the adaptive scheme adds a joint move of parameters and path.
    """
    if not (carry is None or isinstance(carry, bool)):
        raise ValueError(f"carry must be True or False, not {carry!r}.")
    one_of("scheme", scheme, ("adaptive", "plain"))
    name, adaptive = block.prefixed("states"), scheme == "adaptive"
    model = change_value_transforms(starts.model, {name: Scaled() if adaptive else None})
    step = PathMetropolis(
        path=model[name],
        observed=model[block.prefixed("yields")],
        blocks=_groups(block) if adaptive else None,
        adapt="window" if adaptive else None,
        moves=moves,
        carry=adaptive if carry is None else carry,
        model=model,
    )

    def scaled(flat: Array) -> Array:
        """Return the path's mode and its widths, in the step's own units."""
        params = block.space.from_free_values(starts.constrained(flat))
        found = cast(SamplesPath, block.spec.likelihood).mode_and_widths(block.spec, params)
        return np.array(found) * (params["volatility"] if adaptive else 1.0)

    centre, axes = starts.modes[0].point, starts.modes[0].root.T
    step.widths = scaled(centre)[1]
    step.directions = (
        np.array([step.target.flatten(starts.target.unflatten(axis)) for axis in axes]),
        np.array([scaled(centre + axis / 2)[0] - scaled(centre - axis / 2)[0] for axis in axes]),
    )
    return partial(starts.sample, [step], model=model)
