"""The flat priors and the sampler that both models of Andreasen and Meldrum (2013) use."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm.inference.steps.pipeline import QuasiPipeline
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.priors import Box
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Params, is_random
from pymc_tsm.statespace.particle.keys import tunable_counts

_LOWEST_MEAN, _HIGHEST_MEAN = 0.0, 10.0


def flat_priors(
    block: PanelBlock, default: PriorSet, bounds: Mapping[str, tuple[float, float]],
    restriction: Callable[[Params], Any],
) -> PriorSet:  # fmt: skip
    """Return priors that are flat within some bounds, under a joint restriction.

    A parameter that the default priors fix stays fixed, and one without bounds keeps its prior.
    """
    priors = dict(default.priors)
    parameters = [each for each in block.parameter_list() if each.name != "survey_sd"]
    for each in parameters:
        if each.name in bounds and is_random(priors.get(each.name, priors.get("error_var"))):
            shape = each.to_free(np.ones(each.shape), each.name).shape
            priors[each.name] = Box(each.name, bounds[each.name], shape, each.contains)
    del priors["error_var"]
    return PriorSet(priors, [each.name for each in parameters], restriction)


def rises(curve: Any) -> Any:
    """Say whether a mean curve, as an array or a tensor, rises between 0 and 10%."""
    return (curve[1:] > curve[:-1]).all() & (curve[0] > _LOWEST_MEAN) & (curve[-1] < _HIGHEST_MEAN)


def check_admitted(block: Any) -> None:
    """Raise if a block has the paper's priors, and no start that meets their restriction."""
    if block.base_priors == "paper" and not block.space.admits(start := block.start()):
        curve = ", ".join(f"{rate:.2f}" for rate in block.mean_curve(start))
        raise ValueError(
            "The paper's priors need a mean curve that rises between 0 and 10%, but these "
            f'yields and any fixed parameters give about {curve}. Use priors="default", which '
            "has no such restriction."
        )


def paper_sampler(_: PanelBlock, starts: Starts, /, **options: Any) -> Callable[..., InferenceData]:
    """Return the paper's three stages, as a function that runs the chains."""
    return QuasiPipeline(starts, tunable_counts(starts.model), **options).sample
