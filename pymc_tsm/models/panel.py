"""Blocks on a panel of yields, each of which is a choice of parts."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import is_symbolic
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.components.countries.measurement import ABROAD
from pymc_tsm.components.likelihoods.shared import state_axes
from pymc_tsm.components.measurements.macro import MacroSeries
from pymc_tsm.components.protocols import HasFloor, HasPricing, TransformsSeries
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.countries import by_country
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.extrapolation import reach, warn_if_far
from pymc_tsm.data.maturities import to_years
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.block import Block, options_of, set_options
from pymc_tsm.parameters.building import add_dims
from pymc_tsm.parameters.space import ParameterSpace, PriorSet
from pymc_tsm.parameters.supports import Parameter, Params, by_label

Maturities = Iterable[float | str] | float | str

_MIN_DATES = 12


class SimulatedYields(Yields):
    """Yields drawn from a block, with what produced them.

    Attributes
    ----------
    states : pandas.DataFrame
        The true state at each date.
    macro : pandas.DataFrame or None
        The block's other observed series, such as demand proxies, if it has any.
    surveys, endpoint_proxy : pandas.DataFrame or None
        Its surveys and its readings of the neutral rate, at every date, if it has any.
    real, cpi, inflation_surveys : pandas.DataFrame or None
        Its real yields, price index and surveys of inflation, if it has any.
    abroad : pandas.DataFrame or None
        Any other countries' yields, as a table that ``abroad=`` takes.
    """

    states: pd.DataFrame
    macro: pd.DataFrame | None = None
    surveys: pd.DataFrame | None = None
    endpoint_proxy: pd.DataFrame | None = None
    real: pd.DataFrame | None = None
    cpi: pd.DataFrame | None = None
    inflation_surveys: pd.DataFrame | None = None
    abroad: pd.DataFrame | None = None


def check_panel(yields: Any) -> None:
    """Raise unless some yields are a panel that is long enough for a model."""
    if not isinstance(yields, Yields):
        raise TypeError(
            f"yields must be a Yields panel, not {type(yields).__name__}. "
            "Use tsm.Yields(frame) or tsm.read_yields(path)."
        )
    if (dates := int((~np.isnan(yields.values)).any(axis=1).sum())) < _MIN_DATES:
        raise DataError(
            f"The panel is too short: it has yields at {dates} dates, and a model needs at "
            f"least {_MIN_DATES}. Use a longer span, or a shorter period."
        )


def _goes_on_from(yields: Yields, sample: Yields) -> bool:
    """Say whether a panel has a sample's maturities and first period, and at least its length."""
    first = [yields.calendar.periods(each.dates[:1]) for each in (yields, sample)]
    same = yields.labels == sample.labels and yields.freq == sample.freq
    return same and len(yields) >= len(sample) and bool(first[0] == first[1])


@dataclass(frozen=True, eq=False, repr=False)
class PanelBlock(Block):
    """A dynamic term-structure model. A subclass chooses its parts, in the method `specify`.

    Attributes
    ----------
    spec : Specification
        The yields with those parts. Every analysis is written against it.
    factor_names : tuple of str
        The names of the state's entries.
    period : float
        The length of a period, in years.
    prior_sample : Yields or None
        After `update`, the yields that were fitted. The default priors and fixed values come from
        them, as they did for the draws. Any other window of the yields has its own.

    Examples
    --------
    >>> isinstance(block, tsm.PanelBlock), block.factor_names
    (True, ('level', 'slope', 'curvature'))
    """

    yields: Yields
    prior_sample: Yields | None = field(default=None, kw_only=True, repr=False)

    prior_sets: ClassVar[tuple[str, ...]] = ("default",)
    #: The option that holds each role's series, such as "macro", for `update` to extend.
    series_options: ClassVar[Mapping[str, str]] = {"macro": "macro", "surveys": "surveys"}

    def __post_init__(self) -> None:
        check_panel(self.yields)
        if self.prior_sample is not None:
            check_panel(self.prior_sample)
            # A backtest's window must not get its priors from later dates.
            if not _goes_on_from(self.yields, self.prior_sample):
                set_options(self, prior_sample=None)
        super().__post_init__()

    @abstractmethod
    def specify(self) -> Specification:
        """Return the yields with the parts that model them."""

    @cached_property
    def spec(self) -> Specification:
        return self.specify()

    def _on_sample(self, sample: Yields, **options: Any) -> Self:
        """Return the block whose priors are this one's, given the `prior_sample`."""
        return replace(self, yields=sample, prior_sample=None, **options)

    @cached_property
    def space(self) -> ParameterSpace:
        """The parameters together with their priors, which are scaled to any `prior_sample`."""
        if self.prior_sample is None:
            return super().space
        was = self._on_sample(self.prior_sample).space
        space = ParameterSpace(was.owner, self.parameter_list(), was.base, was.own, self.prefixed)
        space.defaults = was.defaults
        return space

    @property
    def factor_names(self) -> Sequence[str]:
        return self.spec.factor_names

    @property
    def period(self) -> float:
        return self.spec.period

    @property
    def observations(self) -> tuple[str, Array]:
        return "yields", self.yields.values

    @property
    def fingerprint(self) -> dict[str, str]:
        # Blocks that differ only in priors, or in how they find the likelihood, are one model.
        curve = self.spec.curve
        floor = self.fixed.get("floor", "estimated") if isinstance(curve, HasFloor) else "none"
        record = {
            "curve": type(curve.pricing if isinstance(curve, HasPricing) else curve).__name__,
            "frequency": self.yields.freq,
            "floor": floor if isinstance(floor, str) else f"{floor:zg}",
            "parameter_list": ", ".join(sorted(self.parameters)),
        }
        if isinstance(macro := self.spec.others.get("macro"), MacroSeries):
            record["macro_means"] = ", ".join(f"{mean:z.6g}" for mean in macro.intercept)
        return {self.prefixed(name): text for name, text in record.items()}

    def parameter_list(self) -> list[Parameter]:
        return [parameter for each in self.spec.parts for parameter in each.parameters(self.spec)]

    def prior_set(self, which: str) -> PriorSet:
        return PriorSet(
            {k: v for each in self.spec.parts for k, v in each.priors(self.spec).items()}
        )

    @cached_property
    def _start(self) -> dict[str, Array]:
        return self.spec.start(self.fixed)

    def start(self) -> dict[str, Array]:
        return {name: np.array(value) for name, value in self._start.items()}

    def observe(self, params: Params) -> Tensor:
        return self.spec.likelihood.observe(self.spec, params, self.prefixed)

    def log_terms(self, params: Params, key: int | None = None) -> Array:
        return self.spec.likelihood.log_terms(self.spec, params, key)

    def state_path(self) -> Tensor:
        """Return the state at each date as a tensor of the model in context, after `build`.

        It is recorded as ``states``, and analyses then use those draws. Whatever else in the model
        depends on it, such as a regression on the term premium, also informs the state.

        Under the Kalman filter the path is a function of new standard normals, ``state_scores``,
        and has a gradient for NUTS. Under a particle filter or the CDKF it is a function of a new
        random key, and so needs `PMMH`.

        Returns
        -------
        TensorVariable, shape (dates, factors)
            In the factors' units. `curve` and `expected_rate` take it.

        Examples
        --------
        >>> block = tsm.AFNS(yields)
        >>> with pm.Model() as model:
        ...     observed = block.build()
        ...     path = block.state_path()
        ...     premium = block.curve(model, path, "10y") - block.expected_rate(model, path, "10y")
        >>> premium.ndim
        2
        """
        model, name = pm.Model.get_context(error_if_none=False), self.prefixed("states")
        if model is None or model.name_for(self.prefixed("yields")) not in model.named_vars:
            raise TypeError(
                "Call state_path() inside `with pm.Model():`, after the block's build()."
            )
        if model.name_for(name) not in model.named_vars:
            path = self.spec.likelihood.state_path(
                self.spec, self.space.checked(model), self.prefixed
            )
            dims = add_dims(self.prefixed, state_axes(self.spec, self.prefixed))
            pm.Deterministic(name, path, dims=dims)
        return model[name]

    def _arguments(self, params: Params, state: Any, years: Maturities) -> tuple[Any, Any, Any]:
        spec, names = self.spec, self.factor_names
        if not is_symbolic(state):
            state = np.asarray(by_label(state, {"factor": names}), dtype=float)
        if (shape := getattr(state, "type", state).shape)[-1:] not in ((len(names),), (None,)):
            raise ValueError(
                f"state must have the {len(names)} entries {', '.join(names)} along "
                f"its last axis, but has shape {shape}."
            )
        unused = [p.name for each in spec.measurements.values() for p in each.parameters(spec)]
        values, years = self.space.valid(params, optional=unused), to_years(years)
        warn_if_extrapolated(self, years)
        return values, state, years

    def curve(self, params: Params, state: Any, years: Maturities) -> Array:
        """Return the model's zero-coupon yields.

        Parameters
        ----------
        params : mapping or pymc.Model
            A value for each parameter. Those that the priors fix may be left out. A posterior draw
            serves as it is. Given a model that holds this block, the result is a tensor.
        state : array_like or tensor, shape (..., k)
            One or more values of the state, in the order of `factor_names`.
        years : array_like
            Maturities, in years or as labels.

        Returns
        -------
        ndarray or tensor, shape (..., maturities)
            In percent a year, continuously compounded.

        Warns
        -----
        ExtrapolationWarning
            If a maturity is far past the panel's longest.
        """
        return self.spec.yields_at(*self._arguments(params, state, years))

    def expected_rate(self, params: Params, state: Any, years: Maturities) -> Array:
        """Return the short rate's expected average over each maturity, in percent a year.

        The arguments and the shape are those of `curve`. The term premium is `curve` less this.
        `Quadratic` and `Cairns` take arrays only.
        """
        return self.spec.expected_at(*self._arguments(params, state, years))

    def simulate(self, params: Params, periods: int, random_seed: Any = None) -> SimulatedYields:
        """Draw a new panel, with the block's maturities, period and first date.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out.
        periods : int
            The number of dates. The state starts from its stationary distribution.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        yields : Yields
            In percent a year, with the true ``states``, and any ``macro`` series and ``surveys``,
            as attributes.
        """
        values, periods = self.space.valid(params), positive_integer("periods", periods)
        spec, years = self.spec, self.yields.maturities
        numbers = periods * (len(spec.factors) + spec.observed.shape[1]) * 8
        check_memory(numbers, f"A panel of {periods:,} periods", "Simulate fewer at a time.")
        states, series = spec.simulate(values, periods, np.random.default_rng(random_seed))
        calendar, first = self.yields.calendar, self.yields.dates[:1]
        dates = first.append(calendar.after(first, periods - 1))
        panel = SimulatedYields.trusted(pd.DataFrame(series[0], dates, years), calendar)
        panel.states = pd.DataFrame(states, dates, list(self.factor_names))
        for role, each in zip(spec.others, series[1:], strict=True):
            if isinstance(measurement := spec.others[role], TransformsSeries):
                setattr(panel, role, measurement.as_given(spec, each, panel.frame))
            else:
                setattr(panel, role, pd.DataFrame(each, dates, spec.frames[role].columns))
        return panel


_Panel = TypeVar("_Panel", bound=PanelBlock)


def series_of(block: PanelBlock, role: str) -> pd.DataFrame | None:
    """Return a block's series of one role, such as "macro" or "surveys", if it has any."""
    return options_of(block).get(block.series_options.get(role, ""))


def warn_if_extrapolated(block: PanelBlock, years: Array) -> None:
    """Warn if a user asks for maturities that are far past all of a block's yields."""
    longest = block.yields.maturities[-1]
    if np.max(years, initial=0.0) <= reach(longest):
        return
    frames = block.spec.frames
    others = list(by_country(frames[ABROAD]).values()) if ABROAD in frames else []
    others += [frames["real"]] if "real" in frames else []
    warn_if_far(
        years,
        max([longest, *(to_years(each.columns).max() for each in others)]),
        "Yields there rest on the model's form alone, and can be absurd.",
    )


def with_data(
    block: _Panel, yields: Yields, prior_sample: Yields | None = None, /, **series: pd.DataFrame
) -> _Panel:
    """Return a block on other data, given by role, with the meaning of its parameters kept.

    A block that has a `prior_sample` already keeps its own.
    """
    options: dict[str, Any] = {block.series_options[role]: each for role, each in series.items()}
    # Macro factors are measured from their means, which must therefore stay as they were.
    if "macro_means" in options_of(block) and "macro" in block.spec.others:
        options["macro_means"] = cast(MacroSeries, block.spec.others["macro"]).intercept
    return replace(block, yields=yields, prior_sample=block.prior_sample or prior_sample, **options)
