"""A random panel as a PyMC variable, whose log density has one term for each date."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant

from pymc_tsm._backend import compat
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Indices
from pymc_tsm._backend.kernels.op import fixed_shape


class PanelDistribution(NamedTuple):
    """How to draw a panel of n series and t dates, and how to find its density.

    Attributes
    ----------
    inputs : sequence of arrays or tensors
    normals : int
        How many standard normals one date's draw takes.
    draw : callable
        It takes (t, normals) standard normals and then the inputs, and returns a (t, n) panel.
    log_terms : callable
        It takes a panel, with NaN for missing, and then the inputs. It returns t log densities.
    """

    inputs: Sequence[Any]
    normals: int
    draw: Callable[..., Tensor]
    log_terms: Callable[..., Tensor]

    @classmethod
    def of_system(cls, system: Any) -> Self:
        """Return the distribution of a state space that is a named tuple of its arrays."""
        kind, k = type(system), fixed_shape(system.initial_mean)[0]
        return cls(
            system,
            k + fixed_shape(system.error_var)[-1],
            lambda normals, *arrays: draw_panel(kind(*arrays), k, normals),
            lambda panel, *arrays: kind(*arrays).log_terms(panel),
        )

    def variable(self, periods: Any, rows: Indices | None = None) -> Tensor:
        """Return a random panel of `periods` dates, or only some `rows` of it.

        The other rows count as missing, and have no term in the log density.
        """
        rng = normalize_rng_param(None)
        params = [pt.as_tensor_variable(each).astype("float64") for each in self.inputs]
        params.append(pt.as_tensor(periods).astype("int64"))
        inner_rng, inner = rng.type(), [param.type() for param in params]
        next_rng, normals = compat.draw_and_advance(
            pt.random.normal, size=(inner[-1], self.normals), rng=inner_rng
        )
        panel = self.draw(normals, *inner[:-1])
        dims = [",".join(f"d{i}_{j}" for j in range(each.ndim)) for i, each in enumerate(params)]
        op = PanelRV(
            inputs=[inner_rng, *inner],
            outputs=[next_rng, panel if rows is None else panel[rows]],
            extended_signature=f"[rng],({'),('.join(dims)})->[rng],(t,n)",
        )
        op.distribution, op.rows = self._replace(inputs=()), rows
        return op(rng, *params)


def draw_panel(system: Any, k: int, normals: Tensor) -> Tensor:
    """Turn standard normals of shape (t, k + n) into a path of k states, and that into a panel."""
    states = system.dynamics.simulate(system.initial_mean, system.initial_cov, normals[:, :k])
    return system.measure(states, normals[:, k:])


class PanelRV(SymbolicRandomVariable):
    """A draw from a `PanelDistribution`."""

    name = "state_space"
    _print_name = ("StateSpace", r"\operatorname{StateSpace}")
    distribution: PanelDistribution
    rows: Indices | None


@compat.register_logprob(PanelRV)
def _logp(op: PanelRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    (value,), (_rng, *arrays, periods) = values, inputs
    if op.rows is None:
        return op.distribution.log_terms(value, *arrays)
    panel = pt.full((periods, value.shape[1]), np.nan, dtype="float64")[op.rows].set(value)
    if isinstance(value, Constant):
        # A filter lays a constant out once, where it would copy any other panel at each evaluation.
        panel = pt.constant(evaluate(panel))
    return op.distribution.log_terms(panel, *arrays)[op.rows]


@compat.register_support_point(PanelRV)
def _support_point(op: PanelRV, rv: Tensor, rng: Tensor, *inputs: Tensor) -> Tensor:
    panel = op.distribution.draw(pt.zeros((inputs[-1], op.distribution.normals)), *inputs[:-1])
    return panel if op.rows is None else panel[op.rows]
