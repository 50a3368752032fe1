"""A model with a path, seen through a linear map of its parameters that can be set later.

The parameters are strongly correlated, and the path's many scores are not. A mass matrix that is
learned for all of them together is slow to find and has too few draws to be right.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from pymc_tsm.ops.kernel import times
from pymc_tsm.steps.target import default_point

#: The parameters are ``CENTRE + ROOT @ WHITE``. At first the map is the identity.
CENTRE, ROOT, WHITE = "_centre", "_root", "_white"


def whitened(model: pm.Model, size: int) -> pm.Model:
    """Return a model with the same density and draws, whose first `size` entries are mapped."""
    point = default_point(model)
    starts = [point[value.name] for value in model.value_vars]
    start = np.concatenate([each.ravel() for each in starts])
    kept = [*model.free_RVs, *model.deterministics]
    graphs = [model.logp(), *model.replace_rvs_by_values(kept)]
    with pm.Model(coords=model.coords, model=None) as outer:
        white = pm.Flat(WHITE, shape=size, initval=start[:size])
        scores = pm.Flat("_scores", shape=len(start) - size)
        centre = pm.Data(CENTRE, np.zeros(size), shape=(size,))
        root = pm.Data(ROOT, np.eye(size), shape=(size, size))
        flat = pt.concatenate([centre + times(root, white), scores])
        ends = np.cumsum([each.size for each in starts])
        pieces = {
            value: value.type.filter_variable(flat[end - each.size : end].reshape(each.shape))
            for value, each, end in zip(model.value_vars, starts, ends, strict=True)
        }
        logp, *values = graph_replace(graphs, pieces)
        pm.Potential("_logp", logp)
        for variable, value in zip(kept, values, strict=True):
            pm.Deterministic(variable.name, value, dims=model.named_vars_to_dims.get(variable.name))
    return outer
