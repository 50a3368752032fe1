"""Every difference between PyMC 5 and 6, and every private hook into PyMC and its libraries.

A hook that a new release has moved must not break the import. Each is looked up by its path, and
only the feature that needs it fails, when it is used.
"""

import dataclasses
import pkgutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.step_methods import BlockedStep
from pytensor.graph.op import Op
from rich.progress import TextColumn
from rich.table import Column

#: ``arviz.InferenceData`` under PyMC 5, and ``xarray.DataTree`` under PyMC 6.
InferenceData = Any
#: A PyTensor variable.
Tensor = Any

_PYTENSOR_3 = hasattr(Op, "pullback")
_ARVIZ_1 = int(version("arviz").split(".")[0]) >= 1
# The newest releases in which the tests found every hook.
_TESTED_PYMC = "5.28", "6.5"

_NUMBA = "pytensor.link.numba.dispatch"
_STEP_STATE = "pymc.step_methods.compound:StepMethodState"


def hook(path: str, feature: str) -> Any:
    """Return the private object at ``module:name``, or say that `feature` cannot do without it."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"{feature} needs {path.replace(':', '.')}, which is not in PyMC {pm.__version__} with "
            f"PyTensor {pytensor.__version__}. Upgrade pymc-tsm, or install a PyMC that is known "
            f'to work, {" or ".join(_TESTED_PYMC)}: pip install "pymc=={_TESTED_PYMC[-1]}.*"'
        ) from error


def _find(path: str) -> Any:
    """Return the private object at ``module:name``, or None if it has moved."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return None


def _register(path: str, op_type: Any) -> Callable[[Any], Any]:
    """Return a decorator that registers a function for a type of Op, with a private dispatcher.

    If the dispatcher has moved, the Op refuses to enter a model. It can still be made outside one,
    as a block's priors are when a saved fit is loaded.
    """
    if (dispatcher := _find(path)) is not None:
        return dispatcher.register(op_type)
    make_node = op_type.make_node

    def guarded(op: Op, *inputs: Any) -> Any:
        if pm.Model.get_context(error_if_none=False) is not None:
            hook(path, "Building this model")
        return make_node(op, *inputs)

    op_type.make_node = guarded
    return lambda function: function


def register_logprob(op_type: type) -> Callable[[Any], Any]:
    """Return a decorator that registers a random variable's log density."""
    return _register("pymc.logprob.abstract:_logprob", op_type)


def register_support_point(op_type: type) -> Callable[[Any], Any]:
    """Return a decorator that registers a random variable's starting value."""
    return _register("pymc.distributions.distribution:_support_point", op_type)


def register_numba(op_type: type) -> Callable[[Any], Any]:
    """Return a decorator that registers what gives an Op's Numba function and its cache key."""
    path = f"{_NUMBA}.basic:register_funcify_and_cache_key"
    if (register := _find(path)) is not None:
        return register(op_type)

    def register_refusal(function: Any) -> Any:
        # Left alone, PyTensor would run the Op in Python, and a fit would seem to hang.
        _register(f"{_NUMBA}:numba_funcify", op_type)(
            lambda *_, **__: hook(path, "Compiling this model with Numba")
        )
        return function

    return register_refusal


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

    PyMC resets a step's tuning only for chains that it runs in this process. But it gives every
    chain a generator through `set_rng`, so the tuning is reset there.
    """

    #: The statistics that the progress bar shows.
    shown: tuple[str, ...] = ()
    #: The attributes that a chain changes, besides the generator.
    remembered: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        if (base := _find(_STEP_STATE)) is None:
            cls.__new__ = lambda *_, **__: hook(_STEP_STATE, cls.__name__)  # type: ignore[method-assign]
            return
        annotations = dict.fromkeys(cls.remembered, Any)
        body = {"__annotations__": annotations, "__module__": cls.__module__}
        # The name lets pickle find the class again.
        body["__qualname__"] = f"{cls.__qualname__}._state_class"
        cls._state_class = dataclasses.dataclass(kw_only=True)(type("State", (base,), body))

    @staticmethod
    def competence(var: Tensor, has_grad: bool = False) -> Any:
        """Accept any continuous variable."""
        levels = hook("pymc.step_methods.compound:Competence", "Assigning a step method")
        return levels.COMPATIBLE if var.dtype.startswith("float") else levels.INCOMPATIBLE

    def declare(self, statistics: Mapping[str, Any]) -> None:
        """Add to the class's statistics some that depend on this step's options."""
        declared = {**type(self).stats_dtypes_shapes, **statistics}
        dtypes = {name: dtype for name, (dtype, _) in declared.items()}
        self.__dict__ |= {"stats_dtypes_shapes": declared, "stats_dtypes": [dtypes]}

    def reset_tuning(self) -> None:
        """Forget what the last chain learned."""

    def set_rng(self, rng: Any, *_: Any, **__: Any) -> None:
        """Set the generator and reset the tuning, at the start of a chain."""
        if isinstance(rng, np.random.RandomState):
            raise TypeError("rng must be a seed or a numpy.random.Generator, not a RandomState.")
        self.rng, self.tune = np.random.default_rng(rng), True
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
        fallback = hook(f"{_NUMBA}.basic:generate_fallback_impl", "Drawing from this prior")
        return fallback(op, node), None


def numba_function(node: Any) -> Any:
    """Return the Numba function for one node of a graph, from PyTensor's disk cache if it can."""
    convert = hook(f"{_NUMBA}.basic:numba_funcify_ensure_cache", "Compiling this model")
    return convert(node.op, node=node)[0]


def numba_constant(constant: Tensor) -> Any:
    """Return a constant's value as Numba code takes it."""
    return hook(f"{_NUMBA}:numba_typify", "Compiling this model")(constant.data, variable=constant)


def draw_and_advance(random_op: Any, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
    """Call a PyTensor random function, and return the next generator and the draw."""
    if _PYTENSOR_3:
        return random_op(*args, return_next_rng=True, **kwargs)
    return tuple(random_op(*args, **kwargs).owner.outputs)


def default_transform(variable: Tensor) -> Any:
    """Return the transform that PyMC would give a random variable, or None."""
    dispatch = hook("pymc.distributions.transforms:_default_transform", "Building this model")
    return dispatch(variable.owner.op, variable)


def without_compiler() -> Any:
    """Return a context in which PyTensor runs graphs in Python: quickest for a single use."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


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
    import arviz as az

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return az.InferenceData(attrs=dict(attrs), **groups)


def pareto_smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return log importance weights with their largest smoothed, and Pareto's k."""
    # A Pareto tail is fitted to the largest fifth of the weights, and needs five of them.
    if len(log_weights) < 25:
        return log_weights, np.inf
    with np.errstate(all="ignore"):
        if _ARVIZ_1:
            from arviz_stats.base import array_stats

            # It takes log-likelihoods to leave out, which are minus the weights.
            smoothed, k = array_stats.psislw(-log_weights)
        else:
            import arviz as az

            smoothed, k = az.psislw(log_weights.copy())
    return np.asarray(smoothed), float(k)
