"""What the score-driven filter does when the macro series have long lags.

They are then regressors, and not in the filter's state, so its cost hardly grows with the lags. A
sampler draws their missing values beside the parameters. Analyses integrate those out.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.dynamics.lags import HasLags, macro_places
from pymc_tsm.components.estimates import filled
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.latent import InLikelihood
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.lagged import LaggedStateSpace
from pymc_tsm.statespace.kalman.score_system import ScoreDrivenStateSpace, VarianceRecursion
from pymc_tsm.statespace.variable import PanelDistribution


def lagged_system(
    spec: Specification, params: Params, whole: ScoreDrivenStateSpace, recursion: VarianceRecursion
) -> LaggedStateSpace:
    """Return the state space, given that of a constant volatility and the variances' recursion."""
    k, places = len(spec.curve.factors), macro_places(spec)
    # The macro series' entries are left out of the recursion's vectors already.
    priced = recursion.of_first(k)
    return LaggedStateSpace(
        whole._replace(recursion=priced.padded(k + len(spec.trends))),
        cast(HasLags, spec.dynamics).present_rows(spec, params),
        places,
        places - k + len(spec.yields.maturities),
    )


def _gap_widths(missing: Array) -> Array:
    """Return a unit random walk's standard deviation at each missing cell, given the others."""
    dates = np.arange(len(missing), dtype=float)[:, None]
    since = dates - np.maximum.accumulate(np.where(missing, -np.inf, dates))
    until = np.minimum.accumulate(np.where(missing, np.inf, dates)[::-1])[::-1] - dates
    return (1 / since[missing] + 1 / until[missing]) ** -0.5


def lagged_distribution(
    spec: Specification, system: LaggedStateSpace, prefixed: Callable[[str], str]
) -> PanelDistribution:
    """Return the panel's distribution, and add any gaps in its macro series to the model.

    The variable ``macro_gaps`` has each gap's distance from a straight line, in units that follow
    the size of that series' shocks. The gaps and that size then form no funnel.
    """
    macro, inputs = spec.observed[:, system.columns], system.arrays
    missing, count = np.isnan(macro), len(inputs)
    (dates, series), widths = np.nonzero(missing), np.ones(missing.shape)
    widths[missing] = _gap_widths(missing)
    if len(dates):
        variable = InLikelihood(len(dates)).variable(np.zeros(len(dates)))
        inputs = [*inputs, pm.modelcontext(None).register_rv(variable, prefixed("macro_gaps"))]
    # A date without data has no term of its own, so the last date with any takes over its gaps'.
    is_empty = np.isnan(spec.observed).all(axis=1)
    is_last = np.arange(len(macro)) == np.flatnonzero(~is_empty)[-1]
    # The distribution outlives this model's graph, so it keeps none of that graph's tensors.
    rebuilt = system.with_arrays(*[None] * count).with_arrays

    def log_terms(panel: Any, *arrays: Tensor) -> Tensor:
        own, panel = rebuilt(*arrays[:count]), panel.data if isinstance(panel, Constant) else panel
        if not len(dates):
            return own.complete_log_terms(panel)
        sds = own.whole.base.shock_cov[own.seen, own.seen] ** 0.5
        values = filled(macro)[missing] + widths[missing] * sds[series] * arrays[count]
        fill = pt.as_tensor(panel[:, own.columns])[dates, series].set(values)
        terms = own.complete_log_terms(panel, fill) + (missing * pt.log(sds)).sum(axis=1)
        terms += np.log(widths).sum(axis=1)
        return terms + is_last * (is_empty * terms).sum()

    def draw(normals: Tensor, *arrays: Tensor) -> Tensor:
        return rebuilt(*arrays[:count]).draw(normals)

    return PanelDistribution(inputs, system.normals, draw, log_terms)
