"""What every block does: hold priors, and add itself to a PyMC model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import InferenceData, Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.registry import Registry
from pymc_tsm.inference.steps.modes import RESTARTS
from pymc_tsm.parameters.building import add_parameters, check_priors
from pymc_tsm.parameters.space import Frozen, ParameterSpace, PriorSet
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.statespace.particle.keys import draw_key

#: Every class of block, so that a saved fit can name it.
BLOCKS = Registry("block")


@dataclass(frozen=True)
class Sampling:
    """How a class of block is best sampled.

    Attributes
    ----------
    restarts : int
        The most times that the search for modes starts again.
    target_accept : float
        NUTS's acceptance rate, unless `fit` is given another.
    schemes : mapping
        The block's own samplers, by the names that `fit` takes. Each takes the block, its `Starts`
        and any options, and returns a function that runs the chains.
    smooth_options : mapping
        The block's options under which its likelihood is smooth, and so can be maximised.
    """

    restarts: int = RESTARTS
    target_accept: float = 0.85
    schemes: Mapping[str, Callable[..., Callable[..., InferenceData]]] = field(default_factory=dict)
    smooth_options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Block(ABC):
    """Data and options that can be added to a PyMC model. A block is immutable and picklable."""

    priors: str | Mapping[str, Any] = field(default="default", kw_only=True)
    name: str = field(default="", kw_only=True)

    #: The names that `priors` takes.
    prior_sets: ClassVar[tuple[str, ...]] = ("default", "paper")
    sampling: ClassVar[Sampling] = Sampling()

    def __init_subclass__(cls) -> None:
        BLOCKS.add(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or (self.name and not self.name.isidentifier()):
            raise ValueError(f'name must be a plain word, such as "us", not {self.name!r}.')
        if not isinstance(base := self.base_priors, str) or base not in self.prior_sets:
            names = ", ".join(f'"{name}"' for name in self.prior_sets)
            raise ValueError(
                f"priors must be {names}, or a mapping of parameter names to .dist() "
                f"objects or constants, not {base!r}."
            )
        # Refuse priors that do not suit the data or their parameters now, rather than at the fit.
        check_priors(self.space, self.space.own, self.start)
        if isinstance(self.priors, Mapping):
            set_options(self, priors=Frozen({**self.priors, **self.space.own}))

    @abstractmethod
    def parameter_list(self) -> list[Parameter]:
        """Return the parameters, in the order that they enter a model."""

    @abstractmethod
    def prior_set(self, which: str) -> PriorSet:
        """Return one of the `prior_sets`."""

    @abstractmethod
    def start(self) -> dict[str, Array]:
        """Return rough estimates of the parameters, from the data."""

    @abstractmethod
    def observe(self, params: Params) -> Tensor:
        """Add the observed variable to the model in context, given the parameters' tensors."""

    @abstractmethod
    def log_terms(self, params: Params, key: int | None = None) -> Array:
        """Return terms that sum to the log-likelihood, at complete and valid parameters.

        An estimate is a function of the random `key`. Without one it is a smooth approximation.
        """

    @property
    @abstractmethod
    def observations(self) -> tuple[str, Array]:
        """The name of the observed variable, and its values, by which a fit of it is recognised."""

    @property
    def fingerprint(self) -> dict[str, str]:
        """Options stored in a posterior's attributes, so that another block's fit is refused."""
        return {}

    @property
    def base_priors(self) -> str:
        """The name of the set of priors that applies wherever the user gave none."""
        return (
            self.priors.get("base", "default") if isinstance(self.priors, Mapping) else self.priors
        )

    @cached_property
    def space(self) -> ParameterSpace:
        """The parameters together with their priors."""
        own = {} if isinstance(self.priors, str) else dict(self.priors)
        base = self.prior_set(own.pop("base", self.base_priors))
        return ParameterSpace(type(self).__name__, self.parameter_list(), base, own, self.prefixed)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name, each with its units and axes."""
        return self.space.parameters

    @property
    def fixed(self) -> Mapping[str, Array]:
        """The parameters that the priors hold at a value."""
        return self.space.fixed

    def prefixed(self, name: str) -> str:
        """Return the name that a variable or dimension of this block has in a model."""
        return f"{self.name}_{name}" if self.name else name

    def loglike(self, params: Params, random_seed: Any = None) -> float:
        """Return the log-likelihood of the data; it is -inf outside the parameters' support.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out. A posterior draw
            serves as it is, and so does the result of ``pm.find_MAP`` or `quasi_mle`.
        random_seed : int or numpy.random.Generator, optional
            A particle likelihood gives one estimate for each seed. Other likelihoods ignore it.
        """
        values, key = self.space.checked(params), draw_key(np.random.default_rng(random_seed))
        return -np.inf if self.space.invalid(values) else float(self.log_terms(values, key).sum())

    def build(self, **tensors: Any) -> Tensor:
        """Add the parameters and the likelihood to the PyMC model in context.

        Each parameter is then a variable of its own name, on which ``pm.do`` acts.

        Parameters
        ----------
        **tensors
            For any parameter, a variable or expression of the model, a ``.dist()`` object or a
            constant, in place of its prior.

        Returns
        -------
        TensorVariable
            The observed variable.
        """
        return self.observe(add_parameters(self.space, self.start(), tensors))

    def model(self, **tensors: Any) -> pm.Model:
        """Return a new PyMC model that holds this block alone. The arguments go to `build`."""
        with pm.Model(model=None) as model:
            self.build(**tensors)
        return model

    def __getstate__(self) -> dict[str, Any]:
        # What the block has cached is worked out again, since its priors may not be picklable.
        return options_of(self)

    def __repr__(self) -> str:
        shown = (f for f in fields(self) if f.repr or getattr(self, f.name) is not None)
        options = (f"{f.name}={_brief(getattr(self, f.name))}" for f in shown)
        ordered = sorted(options, key=lambda text: text.startswith(("priors=", "name=")))
        return f"{type(self).__name__}({', '.join(ordered)})"


def options_of(owner: Any) -> dict[str, Any]:
    """Return the options of a block or a part, by name."""
    return {each.name: getattr(owner, each.name) for each in fields(owner)}


def set_options(block: Block, **options: Any) -> None:
    """Put some of a new block's options in their standard form, though the block is frozen."""
    vars(block).update(options)


def _brief(option: Any) -> str:
    if isinstance(option, Mapping):
        return "{" + ", ".join(f"{key!r}: ..." for key in option) + "}"
    return repr(list(option.columns) if hasattr(option, "columns") else option)
