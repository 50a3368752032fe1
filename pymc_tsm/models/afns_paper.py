"""The priors and the sampler of Chib and Kang (2016)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.conjugate import ConjugateVariance
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.inference.steps.tarb.step import TaRB
from pymc_tsm.inference.steps.target import unconstrained
from pymc_tsm.models.fixed_mean import fixed_mean_priors
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Params

# The paper's inverse-gamma shapes and scales for 10⁴V, in monthly decimals: the three factors, and
# then its two macro series. 0.12 turns that unit into percentage points a year.
_PAPER_SHOCKS = np.array([[66, 130], [102, 252], [4, 1], [146, 435], [18, 17]]) * [1, 0.12]


def paper_priors(block: Any, default: PriorSet) -> PriorSet:
    """Return the paper's priors for `AFNS` or `ShadowRate`, and the defaults for the rest."""
    k = len(block.factor_names)
    if block.yields.freq != "monthly" or k > len(_PAPER_SHOCKS):
        raise ValueError(
            "The paper's priors are for monthly yields with at most two macro series. "
            'Use priors="default", which adapts to the data.'
        )
    centre = 0.9 * (np.eye(k) if block.transition == "full" else np.ones(k))
    shape, scale = _PAPER_SHOCKS[:k].T
    own = {
        "decay": -pt.log(pm.StudentT.dist(nu=15, mu=0.935, sigma=6e-4**0.5)),
        "transition": pm.StudentT.dist(nu=15, mu=centre, sigma=1e-3**0.5),
        "shock_sd": pm.InverseGamma.dist(alpha=shape, beta=scale),
        "risk_price": pm.StudentT.dist(nu=15, mu=np.array([-0.17, -0.07, -0.024]), sigma=0.01),
        "error_var": pm.InverseGamma.dist(alpha=54, beta=0.7488),
    }
    return PriorSet({**fixed_mean_priors(block, default).priors, **own})


def draw_residuals(block: PanelBlock, role: str, params: Params, rng: np.random.Generator) -> Array:
    """Draw the errors of one measurement given the data, by way of the state's path."""
    spec = block.spec
    fitted = spec.measurements[role].rates(spec, params).at(spec.draw_states(params, rng))
    return spec.frames[role].to_numpy() - fitted


def error_steps(block: PanelBlock, model: pm.Model) -> list[ConjugateVariance]:
    """Return the Gibbs step of the yields' error variances, or none if they are fixed."""
    if "error_sd" in block.fixed:
        return []
    variance = model.named_vars.get(block.prefixed("error_var"))
    if variance is None:
        raise ValueError(
            "A prior on error_sd is not conjugate. Put an inverse gamma on the variance, as "
            'priors={"error_var": pm.InverseGamma.dist(3, 0.02)}, or use sampler="auto".'
        )
    given = {name: model[block.prefixed(name)] for name in block.parameters}
    residuals = partial(draw_residuals, block, "yields")
    return [ConjugateVariance([variance], given=given, residuals=residuals, model=model)]


def paper_steps(block: PanelBlock, model: pm.Model, **options: Any) -> list[Any]:
    """Return TaRB-MH, to which the options go, and the Gibbs step of the error variances."""
    gibbs = error_steps(block, model)
    others = [value for value in model.value_vars if not any(value in s.vars for s in gibbs)]
    point = unconstrained(model, block.space.free_values(block.start()))
    options = {"defensive": 0.0, **options}
    tailored = [TaRB(others, model=model, initial_point=point, **options)] if others else []
    return tailored + gibbs


def paper_sampler(
    block: PanelBlock, starts: Starts, /, **options: Any
) -> Callable[..., InferenceData]:
    """Return the paper's scheme, as a function that runs the chains."""
    return partial(starts.sample, paper_steps(block, starts.model, **options))
