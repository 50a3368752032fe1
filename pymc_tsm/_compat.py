"""Every difference between PyMC 5 and 6, and every private hook into PyMC and its libraries."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import arviz as az
import numpy as np
import pytensor
import xarray as xr
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_dispatch
from rich.progress import TextColumn
from rich.table import Column

#: ``arviz.InferenceData`` under PyMC 5, and ``xarray.DataTree`` under PyMC 6.
InferenceData = Any
#: A PyTensor variable.
Tensor = Any

_PYTENSOR_3 = hasattr(Op, "pullback")
_ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1

register_logprob = _logprob.register
register_support_point = _support_point.register
register_numba = numba_dispatch.register_funcify_and_cache_key


class PortableOp(Op):
    """An Op that states its gradient and its shapes once, for PyTensor 2 and 3."""

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        """Return the gradient of each input, given that of each output."""
        raise NotImplementedError

    def shapes(self, input_shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        """Return the shape of each output."""
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.shapes(arguments[-1])


setattr(PortableOp, "pullback" if _PYTENSOR_3 else "L_op", lambda op, *args: op.gradients(*args))


class PortableStep(BlockedStep):
    """A step method that starts each chain afresh, under PyMC 5 and 6.

    PyMC resets a step's tuning only for chains that it runs in this process. Every chain is given
    its generator, though, so that is the hook.
    """

    #: The statistics that the progress bar shows.
    shown: tuple[str, ...] = ()
    #: The attributes that a chain changes, besides the generator.
    remembered: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        annotations = dict.fromkeys(cls.remembered, Any)
        body = {"__annotations__": annotations, "__module__": cls.__module__}
        # The name lets pickle find the class again.
        body["__qualname__"] = f"{cls.__qualname__}._state_class"
        cls._state_class = dataclass_state(type("State", (StepMethodState,), body))

    @staticmethod
    def competence(var: Tensor, has_grad: bool = False) -> Competence:
        """Accept any continuous variable."""
        return Competence.COMPATIBLE if var.dtype.startswith("float") else Competence.INCOMPATIBLE

    def declare(self, statistics: Mapping[str, Any]) -> None:
        """Add to the class's statistics some that depend on this step's options."""
        declared = {**type(self).stats_dtypes_shapes, **statistics}
        dtypes = {name: dtype for name, (dtype, _) in declared.items()}
        self.__dict__ |= {"stats_dtypes_shapes": declared, "stats_dtypes": [dtypes]}

    def reset_tuning(self) -> None:
        """Forget what the last chain learned."""

    def set_rng(self, rng: Any, *_: Any, **__: Any) -> None:
        """Begin a chain."""
        self.rng, self.tune = get_random_generator(rng, copy=False), True
        self.reset_tuning()

    setup_chain = set_rng

    def _progressbar_config(self, n_chains: int = 1) -> tuple[list[Any], dict[str, Any]]:
        columns = [
            TextColumn(f"{{task.fields[{name}]:.2f}}", table_column=Column(name.title(), ratio=1))
            for name in self.shown
        ]
        return columns, {name: [0.0] * n_chains for name in self.shown}


@contextmanager
def quiet_rewrites(numba: bool = True) -> Iterator[None]:
    """Hide the warnings of PyTensor's rewrites that no user can act on."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")
        if numba:
            # PyTensor 2 looks for the C backend's BLAS, whichever backend it compiles for.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


def run_in_python(op: Op, node: Any, **_: Any) -> tuple[Callable[..., Any], None]:
    """Let a Numba graph call an Op's Python code, without the warning that this is slow."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return numba_dispatch.generate_fallback_impl(op, node), None


def draw_and_advance(random_op: Any, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
    """Call a PyTensor random function, and return the next generator and the draw."""
    if _PYTENSOR_3:
        return random_op(*args, return_next_rng=True, **kwargs)
    return tuple(random_op(*args, **kwargs).owner.outputs)


def default_transform(variable: Tensor) -> Any:
    """Return the transform that PyMC would give a random variable, or None."""
    return _default_transform(variable.owner.op, variable)


def without_compiler() -> Any:
    """Return a context in which PyTensor runs graphs in Python: quickest for a single use."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def evaluate(expression: Tensor, inputs: Mapping[Tensor, Any] | None = None) -> np.ndarray:
    """Return the value of a graph, given those of any free inputs."""
    inputs = inputs or {}
    with without_compiler():
        function = pytensor.function(list(inputs), expression, on_unused_input="ignore")
    return function(*inputs.values())


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Return the groups of a result as plain data sets."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    if not (hasattr(idata, "groups") and hasattr(idata, "add_groups")):
        raise TypeError(
            f"Expected the result of tsm.fit, pm.sample or tsm.load, not {type(idata).__name__}."
        )
    return {name: idata[name] for name in idata.groups()}


def name_in(names: Iterable[Any], name: str) -> str:
    """Return a variable's name in a result, where a named model puts ``model::`` before it."""
    matches = [str(held) for held in names if str(held).rpartition("::")[2] == name]
    return matches[0] if len(matches) == 1 else name


def from_groups(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> InferenceData:
    """Return the kind of result that the installed PyMC and ArviZ use."""
    if _ARVIZ_1:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return az.InferenceData(attrs=dict(attrs), **groups)


def pareto_smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return log importance weights with their largest smoothed, and Pareto's k."""
    with np.errstate(all="ignore"):
        if _ARVIZ_1:
            from arviz_stats.base import array_stats

            # It takes log-likelihoods to leave out, which are minus the weights.
            smoothed, k = array_stats.psislw(-log_weights)
        else:
            smoothed, k = az.psislw(log_weights.copy())
    return np.asarray(smoothed), float(k)


def low_rank_adaptation(sample: Callable[..., Any]) -> dict[str, Any]:
    """Return the arguments that make ``nutpie.sample`` adapt a low-rank mass matrix."""
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def nutpie_density(compiled: Any) -> tuple[Callable[..., Any], np.ndarray]:
    """Return a nutpie model's log density and gradient, and its default flat starting point."""
    with without_compiler():
        return compiled.logp_func, compiled.initial_point_func(0)


def nutpie_with_values(compiled: Any, values: Mapping[str, np.ndarray]) -> Any:
    """Give a nutpie model's shared variables other values, by name. `compiled` is changed too."""
    variables = [*compiled.logp_func.get_shared(), *compiled.expand_func.get_shared()]
    used = {variable.name: variable for variable in variables if variable.name in values}
    for name, variable in used.items():
        variable.set_value(values[name])
    return compiled.with_data(**{name: values[name] for name in used})


def nutpie_starting_from(compiled: Any, draw_start: Callable[[int], np.ndarray]) -> Any:
    """Return a nutpie model whose chains start at ``draw_start(seed)``."""
    return dataclasses.replace(compiled, initial_point_func=draw_start)


def nutpie_through(
    compiled: Any,
    density: Callable[[np.ndarray], Any],
    to_point: Callable[[np.ndarray, np.random.Generator], np.ndarray],
    draw_start: Callable[[int], np.ndarray],
    lock: Any,
) -> Any:
    """Return a nutpie model that samples `density`, and records `compiled` at ``to_point(z)``."""
    from nutpie.compiled_pyfunc import from_pyfunc

    names, slices, shapes = compiled.shape_info

    def logp(z: np.ndarray) -> Any:
        with lock:
            return density(z)

    def make_expand(*seeds: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        rng = np.random.default_rng(seeds)

        def expand(z: np.ndarray) -> dict[str, np.ndarray]:
            with lock:
                (flat,) = compiled.expand_func(to_point(z, rng))
            pieces = zip(names, slices, shapes, strict=True)
            return {name: flat[part].reshape(shape) for name, part, shape in pieces}

        return expand

    return from_pyfunc(
        compiled.n_dim,
        lambda: logp,
        make_expand,
        [np.dtype("float64")] * len(names),
        [tuple(shape) for shape in shapes],
        names,
        coords=compiled.coords,
        dims={name: dims for name, dims in compiled.dims.items() if not name.endswith("__")},
        make_initial_point_fn=draw_start,
    )
