"""Running a function over a block's posterior draws."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import positive_integer, probability, warn_caller
from pymc_tsm._backend.compat import InferenceData, groups_of, name_in
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.components.protocols import SamplesPath
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.maturities import to_years
from pymc_tsm.inference.convergence import group as get_group
from pymc_tsm.inference.results import as_result, is_point, labelled
from pymc_tsm.inference.running_bands import BAND, BAND_LABELS, RunningBands
from pymc_tsm.inference.steps.mixing import MIN_ESS
from pymc_tsm.models.block import Block
from pymc_tsm.models.capabilities import HasBonds, HasPanel
from pymc_tsm.models.identity import (
    check_fingerprint,
    check_same_series,
    fitted_data,
    fitted_elsewhere,
)
from pymc_tsm.models.panel import Maturities, PanelBlock, warn_if_extrapolated
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.particle.keys import KEY_NAME


class AtMost(int):
    """A number of draws that no user asked for, so that a fit with fewer needs no warning."""


class Banded(NamedTuple):
    """A request for the mean and the `prob` interval of some draws, in place of the draws.

    The result has the dimension ``band``, and needs so little memory that by default even a large
    one rests on 1,000 draws.
    """

    prob: float
    count: Any = None


DrawCount = int | Literal["all"] | Banded | None

#: The group that `update` adds to a result.
UPDATE = "update"

_DEFAULT_DRAWS, _FEWEST_DRAWS, _NUMBERS_KEPT = 1000, 100, 5_000_000
_FEWEST_SPARE, _LONGEST_HORIZON, _LAST_YEAR = 25, 1_000_000, 9999
#: A result has a few variables, and summarising one copies it.
COPIES = 4


def check_panel_block(block: Any) -> None:
    """Raise unless an analysis was given a panel block."""
    if isinstance(block, HasBonds):
        raise TypeError(
            f"This needs a model of a panel of yields, not a {type(block).__name__}. For a fit to "
            "bonds, use tsm.curves, or turn a run of dates into a panel with tsm.fit_curves."
        )
    if not isinstance(block, HasPanel):
        raise TypeError(
            f"Pass the block first and its fit second, not {type(block).__name__} first."
        )


def chosen_years(block: PanelBlock, maturities: Maturities | None) -> Array:
    """Return the maturities asked for, or by default the panel's, in years."""
    check_panel_block(block)
    return block.yields.maturities if maturities is None else to_years(maturities)


def chosen_horizons(horizon: int | Sequence[int]) -> list[int]:
    """Return one horizon or several as a list, after checking them."""
    if not np.size(horizon):
        raise ValueError("horizon is empty. Give a horizon from 1 upwards, or a list of them.")
    horizons = [positive_integer("horizon", h) for h in np.ravel(horizon).tolist()]
    if max(horizons) > _LONGEST_HORIZON:
        raise ValueError(f"horizon is {max(horizons):,}, and the limit is {_LONGEST_HORIZON:,}.")
    return horizons


def dated_horizon(block: PanelBlock, horizon: int) -> int:
    """Return a number of periods after the last date, after checking that they all have dates."""
    most = (_LAST_YEAR - 1 - block.yields.dates[-1].year) * block.yields.periods_per_year
    if positive_integer("horizon", horizon) > (most := min(most, _LONGEST_HORIZON)):
        raise ValueError(
            f"horizon is {horizon:,}, and the limit for these {block.yields.freq} yields is "
            f"{most:,} periods. Give a shorter one."
        )
    return int(horizon)


def _digest(values: Array) -> str:
    return hashlib.sha256(
        np.nan_to_num(np.asarray(values, "<f8"), nan=np.inf).tobytes()
    ).hexdigest()


def data_digest(block: Block) -> str:
    """Return a digest of all that a block observes."""
    return _digest(block.spec.observed if isinstance(block, HasPanel) else block.observations[1])


def is_updated(block: Block, idata: InferenceData) -> bool:
    """Say whether `update` carried a result over to this block's data."""
    check = groups_of(idata).get(UPDATE)
    if check is None:
        return False
    # Release 0.1.0 took the digest of the yields alone.
    return check.attrs.get("data") in (data_digest(block), _digest(block.observations[1]))


def check_fit(block: Block, idata: InferenceData, group: str = "posterior") -> bool:
    """Refuse another model's draws, and say whether a result shows that it is of the block's data.

    Draws from a longer, shorter or revised sample of the same series get a warning.
    """
    updated, elsewhere = is_updated(block, idata), fitted_elsewhere(block, idata)
    if (sample := groups_of(idata).get(group)) is not None:
        # Newer yields can move an automatic floor, and the draws keep their own.
        # Another sample of a macro series has another mean, and gets the warning below.
        ignored = ["floor"] if updated else ["macro_means"] * elsewhere
        check_fingerprint(block, sample, list(map(block.prefixed, ignored)))
    if updated or fitted_data(block, idata) is None:
        return False
    check_same_series(block, idata)
    if elsewhere:
        warn_caller(
            f"These draws were fitted to other {block.observations[0]} than the block's. Pass the "
            "block that was fitted, or carry them over to newer yields with tsm.update."
        )
    return not elsewhere


def _parameter_draws(block: Block, idata: InferenceData, sample: xr.Dataset) -> dict[str, Array]:
    """Return each parameter with shape (chain, draw, ...)."""
    constants, arrays = groups_of(idata).get("constant_data", xr.Dataset()), {}
    leading = sample.sizes["chain"], sample.sizes["draw"]
    for name, parameter in block.parameters.items():
        key = name_in([*sample, *constants], block.prefixed(name))
        if key in sample:
            values = sample[key].transpose("chain", "draw", ...).values
        elif key in constants:
            values = np.broadcast_to(constants[key].values, leading + constants[key].shape)
        else:
            raise ValueError(
                f"The draws have no variable {key!r}. Pass the block that was fitted, with the "
                "same name, and keep its parameters in the result."
            )
        if values.shape[2:] != parameter.shape:
            # The user's own variable may have taken the name, in a shorter form.
            try:
                values = np.array([[parameter.shaped(v) for v in chain] for chain in values])
            except ValueError as error:
                raise ValueError(f"The draws are of another block: {error}") from None
        arrays[name] = values
    if problems := block.space.invalid({name: values[0, 0] for name, values in arrays.items()}):
        raise ValueError(f"The draws do not suit this block: {'; '.join(problems)}.")
    return arrays


def _path_draws(block: Block, sample: xr.Dataset) -> dict[str, Array]:
    """Return any ``states`` in a sample, if they have the block's dates and factors."""
    held = sample.get(name_in(sample, block.prefixed("states")))
    if held is None or not isinstance(block, HasPanel):
        return {}

    def holds(name: str) -> bool:
        return name_in(sample, block.prefixed(name)) in sample

    # A filter draws its own path, unless `state_path` put one in the model.
    is_sampled = isinstance(block.spec.likelihood, SamplesPath)
    if not (is_sampled or holds("state_scores") or holds(f"state_{KEY_NAME}")):
        return {}
    held, axes = (
        held.transpose("chain", "draw", ...),
        (block.spec.yields.dates, block.spec.factor_names),
    )
    is_own = [list(held[dim].to_index()) for dim in held.dims[2:]] == [*map(list, axes)]
    return {"states": held.values} if is_own else {}


def _default_count(numbers: int, available: int) -> int:
    """Return as many draws as keep a result small, with a notice if they are few."""
    count = int(np.clip(_NUMBERS_KEPT // numbers, _FEWEST_DRAWS, _DEFAULT_DRAWS))
    if count < min(available, MIN_ESS):
        warn_caller(
            f"To save memory, this result holds only {count} of the {available:,} draws, which are "
            "few for an interval. Ask for fewer maturities, or pass draws=1000."
        )
    return count


def _count(asked: Any, available: int, reuse: bool) -> int:
    """Return how many draws to use, with a notice if an exact number cannot be given."""
    if asked == "all":
        return available
    if isinstance(asked, AtMost):
        return min(int(asked), available)
    if asked > available and not reuse:
        warn_caller(f"The fit has only {available:,} draws, and so cannot give {int(asked):,}.")
        return available
    return int(asked)


class Draws:
    """Evenly thinned draws of a block's parameters, and of any path of the state that was sampled.

    Each draw has a random stream of its own, fixed by the seed and its place in its chain. So all
    analyses of one fit share their paths of the state, however they are thinned.

    Parameters
    ----------
    block, idata
    draws : int, "all", Banded or None
        How many draws to use, over all chains. None keeps each result near 40 MB or below.
    random_seed : int, numpy.random.Generator or None
    numbers : int
        How many numbers a draw adds to the largest result.
    group : str
        "posterior" or "prior".
    reuse : bool
        Whether to use draws again, with other random streams, if more are asked for than there are.
    """

    def __init__(
        self, block: Block, idata: InferenceData, draws: DrawCount, random_seed: Any,
        numbers: int = 1, group: str = "posterior", reuse: bool = False,
    ) -> None:  # fmt: skip
        self._prob, self._spare = None, max(_NUMBERS_KEPT // numbers, _FEWEST_SPARE)
        if isinstance(draws, Banded):
            self._prob, draws = probability("prob", draws.prob), draws.count
        asked = None if draws in (None, "all") else positive_integer("draws", draws)
        if asked and (reuse or is_point(idata)):
            self._check_size(asked, numbers)
        idata = as_result(block, idata, asked or 1)
        sample = get_group(idata, group)
        chains, length = sample.sizes["chain"], sample.sizes["draw"]
        if draws is None:
            draws = AtMost(
                _DEFAULT_DRAWS if self._prob else _default_count(numbers, chains * length)
            )
        total = _count(draws, chains * length, reuse)
        self._check_size(total, numbers)
        self.shape = chains, each = min(chains, total), total // min(chains, total)
        self._places = np.arange(each) * length // each
        is_own = check_fit(block, idata, group)
        self._sample, self._arrays = sample, _parameter_draws(block, idata, sample)
        if is_own:
            self._arrays |= _path_draws(block, sample)
        self._block, self._parameters = block, block.parameters
        self._seed = int(np.random.default_rng(random_seed).integers(2**63))
        self.coords = {
            "chain": sample["chain"].values[:chains],
            "draw": sample["draw"].values[self._places] if each <= length else np.arange(each),
        }

    def _check_size(self, count: int, numbers: int) -> None:
        held = RunningBands.room(count, self._prob, self._spare) if self._prob else count
        remedy = "Ask for fewer draws, maturities or periods."
        check_memory(COPIES * held * numbers, f"A result of {count:,} draws", remedy)

    def __iter__(self) -> Iterator[tuple[Params, np.random.Generator]]:
        turns = np.arange(len(self._places)) - self._places.searchsorted(self._places)
        for chain in range(self.shape[0]):
            for place, turn in zip(self._places.tolist(), turns.tolist(), strict=True):
                params = {name: values[chain, place] for name, values in self._arrays.items()}
                stream = [self._seed, chain, place, *([turn] if turn else [])]
                yield params, np.random.default_rng(stream)

    def mean(self) -> dict[str, Array]:
        """Return the mean of the thinned draws, by each parameter's own `average`."""
        draws = {name: np.concatenate(self._thinned(v)) for name, v in self._arrays.items()}
        means: dict[str, Array] = {}
        for name, parameter in self._parameters.items():
            means[name] = parameter.average(draws, means)
        return means

    def variable(self, name: str) -> Array | None:
        """Return the thinned (chain, draw, ...) values of any variable, or None if it is absent."""
        held = self._sample.get(name_in(self._sample, name))
        return None if held is None else self._thinned(held.transpose("chain", "draw", ...).values)

    def _thinned(self, values: Array) -> Array:
        return values[: self.shape[0], self._places]

    def collect(
        self,
        function: Callable[[Params, np.random.Generator], Mapping[str, Any]],
        variables: Mapping[str, tuple[tuple[str, ...], str]],
        coords: Mapping[str, Any],
    ) -> xr.Dataset:
        """Stack a function's results over chain and draw, or give their `Banded` summary.

        `variables` gives each result's dimensions and units. The first's are the data set's units.
        A result by maturity passes through here once, so this warns if any is far past the panel's.
        """
        if "maturity" in coords and isinstance(self._block, HasPanel):
            asked = np.asarray(coords["maturity"])
            years = asked if asked.dtype.kind == "f" else Spans.of(asked).ends
            warn_if_extrapolated(cast(PanelBlock, self._block), years)
        shapes = {n: tuple(len(coords[dim]) for dim in dims) for n, (dims, _) in variables.items()}
        if self._prob:
            options = int(np.prod(self.shape)), self._prob, self._spare
            running = {name: RunningBands(shape, *options) for name, shape in shapes.items()}
            for results in (function(params, rng) for params, rng in self):
                for name, each in running.items():
                    each.add(results[name])
            bands = {
                n: ((BAND, *dims), running[n].result(), u) for n, (dims, u) in variables.items()
            }
            return labelled(bands, {BAND: list(BAND_LABELS), **coords})
        stacks = {name: np.empty(self.shape + shape) for name, shape in shapes.items()}
        for index, (params, rng) in zip(np.ndindex(self.shape), self, strict=True):
            results = function(params, rng)
            for name, stack in stacks.items():
                stack[index] = results[name]
        arrays = {n: (("chain", "draw", *dims), stacks[n], u) for n, (dims, u) in variables.items()}
        return labelled(arrays, {**self.coords, **coords})
