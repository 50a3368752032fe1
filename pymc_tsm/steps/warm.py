"""NUTS on a `Target`, whose code can be reused, with the modes' curvature as its first metric."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_tsm import _compat
from pymc_tsm._compat import Tensor
from pymc_tsm._jit import Array
from pymc_tsm.steps.folding import Folded, Shares
from pymc_tsm.steps.modes import Mode
from pymc_tsm.steps.reuse import compiled
from pymc_tsm.steps.starts import Starts
from pymc_tsm.steps.target import compile_graph


class _Whitened:
    """What `Folded` is for a single mode."""

    def __init__(self, starts: Starts) -> None:
        self.density, (self.point, self.root, _) = starts.target, starts.modes[0]

    def __call__(self, z: Array) -> tuple[float, Array]:
        value, gradient = self.density(self.point + self.root @ z)
        return value, gradient @ self.root

    def unfold(self, z: Array, _: np.random.Generator) -> Array:
        return self.point + self.root @ z


def warm_nuts(
    starts: Starts, wanted: list[Tensor], *, draws: int, tune: int, chains: int,
    rng: np.random.Generator, target_accept: float,
) -> tuple[list[Array], Array]:  # fmt: skip
    """Return the (chain, draw, ...) values of some variables, and which transitions diverged."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model, modes, size = starts.model, starts.modes, len(starts.modes[0].point)
    density: Any = _Whitened(starts)
    if len(modes) > 1:
        density = Folded(starts.target, Shares(modes, starts.flat_spread > 0))
    centre = Mode(np.zeros(size), np.eye(size), 0.0)
    groups = []
    # A run for each chain keeps them off threads, which the density could not share.
    for point in [centre.scatter(density, rng) for _ in range(chains)]:
        sampled = from_pyfunc(
            size, lambda: density, lambda *_: lambda z: {"z": z}, [np.dtype(float)], [(size,)],
            ["z"], make_initial_point_fn=lambda _, point=point: point,
        )  # fmt: skip
        trace = nutpie.sample(
            sampled, draws=draws, tune=tune, chains=1, cores=1, seed=int(rng.integers(2**63)),
            progress_bar=False, save_warmup=False, target_accept=target_accept,
            **_compat.low_rank_adaptation(nutpie.sample),
        )  # fmt: skip
        groups.append(_compat.groups_of(trace))
        if "posterior" not in groups[-1] or groups[-1]["posterior"].sizes.get("draw") != draws:
            raise KeyboardInterrupt

    inputs = model.value_vars
    values = compiled(
        lambda outputs, data: compile_graph([*inputs, *data], outputs, None),
        [pt.as_tensor_variable(each) for each in model.replace_rvs_by_values(wanted)],
        inputs,
        "values",
    )
    rows = [
        [np.array(each) for each in values(*starts.target.unflatten(point).values())]
        for chain in groups
        for point in (density.unfold(z, rng) for z in chain["posterior"]["z"].values[0])
    ]
    stacks = [np.array(each) for each in zip(*rows, strict=True)]
    diverging = np.concatenate([chain["sample_stats"]["diverging"].values for chain in groups])
    return [each.reshape(chains, draws, *each.shape[1:]) for each in stacks], diverging
