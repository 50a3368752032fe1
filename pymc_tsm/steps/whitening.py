"""A model compiled for nutpie, seen through a linear map of its parameters that can be set later.

The parameters are strongly correlated, and a path's many scores are not. A mass matrix that is
learned for all of them together is slow to find and has too few draws to be right.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from pymc_tsm._compat import Tensor, nutpie_with_values
from pymc_tsm.ops.kernel import times
from pymc_tsm.steps.reuse import compiled_on_shared
from pymc_tsm.steps.target import default_point

#: The parameters are ``CENTRE + ROOT @ WHITE``. At first the map is the identity.
CENTRE, ROOT, WHITE = "_centre", "_root", "_white"


def _build(model: pm.Model, size: int, names: list[str], graphs: list[Tensor]) -> Any:
    """Compile a model's log density and its named variables, which are the `graphs`."""
    import nutpie

    point = default_point(model)
    starts = [point[value.name] for value in model.value_vars]
    start = np.concatenate([each.ravel() for each in starts])
    with pm.Model(coords=model.coords, model=None) as outer:
        white = pm.Flat(WHITE, shape=size, initval=start[:size])
        scores = [pm.Flat("_scores", shape=len(start) - size)] if len(start) > size else []
        centre = pm.Data(CENTRE, np.zeros(size), shape=(size,))
        root = pm.Data(ROOT, np.eye(size), shape=(size, size))
        flat = pt.concatenate([centre + times(root, white), *scores])
        ends = np.cumsum([each.size for each in starts])
        pieces = {
            value: value.type.filter_variable(flat[end - each.size : end].reshape(each.shape))
            for value, each, end in zip(model.value_vars, starts, ends, strict=True)
        }
        logp, *values = graph_replace(graphs, pieces)
        pm.Potential("_logp", logp)
        for name, value in zip(names, values, strict=True):
            pm.Deterministic(name, value, dims=model.named_vars_to_dims.get(name))
    return nutpie.compile_pymc_model(outer, jitter_rvs=set())


def whitened(model: pm.Model, size: int) -> Any:
    """Return a nutpie model with the same density and draws, whose first `size` entries are mapped.

    Within `reusing`, it shares its code with any earlier one that differs only in its data.
    """
    kept = [*model.free_RVs, *model.deterministics]
    graphs, names = [model.logp(), *model.replace_rvs_by_values(kept)], [v.name for v in kept]
    shapes = tuple((dim, len(labels)) for dim, labels in model.coords.items())
    found, values = compiled_on_shared(
        partial(_build, model, size, names), graphs, model.value_vars, (size, shapes, *names)
    )
    return nutpie_with_values(found, values) if values else found
