"""Running a function over a block's posterior draws."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData, groups_of, name_in
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import SamplesPath
from pymc_tsm.data.maturities import to_years
from pymc_tsm.inference.convergence import group as get_group
from pymc_tsm.inference.results import as_result, labelled
from pymc_tsm.models.block import Block
from pymc_tsm.models.capabilities import HasBonds, HasPanel
from pymc_tsm.models.identity import check_fingerprint, fitted_data, fitted_elsewhere
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.particle.keys import KEY_NAME

DrawCount = int | Literal["all"] | None

#: The group that `update` adds to a result.
UPDATE = "update"

_DEFAULT_DRAWS, _FEWEST_DRAWS, _NUMBERS_KEPT = 1000, 100, 5_000_000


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
    return [positive_integer("horizon", h) for h in np.ravel(horizon).tolist()]


def data_digest(block: Block) -> str:
    """Return a digest of a block's observations."""
    values = np.nan_to_num(np.asarray(block.observations[1], "<f8"), nan=np.inf)
    return hashlib.sha256(values.tobytes()).hexdigest()


def is_updated(block: Block, idata: InferenceData) -> bool:
    """Say whether `update` carried a result over to this block's data."""
    check = groups_of(idata).get(UPDATE)
    return check is not None and check.attrs.get("data") == data_digest(block)


def _is_own_fit(block: Block, idata: InferenceData) -> bool:
    """Say whether a result shows that it is of the block's data, and warn if it is of others."""
    if is_updated(block, idata):
        return False
    if elsewhere := fitted_elsewhere(block, idata):
        warnings.warn(
            f"These draws were fitted to other {block.observations[0]} than the block's. Pass the "
            "block that was fitted, or carry them over to newer yields with tsm.update.",
            stacklevel=4,
        )
    return not elsewhere and fitted_data(block, idata) is not None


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
    check_fingerprint(block, sample)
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

    # A filter draws its own path, unless `state_path` put one in the model. A path under a floor
    # is not that of a block without one.
    is_sampled = isinstance(block.spec.likelihood, SamplesPath)
    if not (is_sampled or holds("state_scores") or holds(f"state_{KEY_NAME}")):
        return {}
    if holds("floor") and "floor" not in block.parameters:
        return {}
    held, axes = (
        held.transpose("chain", "draw", ...),
        (block.spec.yields.dates, block.spec.factor_names),
    )
    is_own = [list(held[dim].to_index()) for dim in held.dims[2:]] == [*map(list, axes)]
    return {"states": held.values} if is_own else {}


class Draws:
    """Evenly thinned draws of a block's parameters, and of any path of the state that was sampled.

    Each draw has a random stream of its own, fixed by the seed and its place in its chain. So all
    analyses of one fit share their paths of the state, however they are thinned.

    Parameters
    ----------
    block, idata
    draws : int, "all" or None
        The most draws to use, over all chains. None keeps each result near 40 MB or below.
    random_seed : int, numpy.random.Generator or None
    numbers : int
        How many numbers a draw adds to the largest result.
    group : str
        "posterior" or "prior".
    """

    def __init__(
        self,
        block: Block,
        idata: InferenceData,
        draws: DrawCount,
        random_seed: Any,
        numbers: int = 1,
        group: str = "posterior",
    ) -> None:
        repeats = 1 if draws in (None, "all") else positive_integer("draws", draws)
        idata = as_result(block, idata, repeats)
        sample = get_group(idata, group)
        chains, length = sample.sizes["chain"], sample.sizes["draw"]
        if draws is None:
            draws = int(np.clip(_NUMBERS_KEPT // numbers, _FEWEST_DRAWS, _DEFAULT_DRAWS))
        total = chains * length if draws == "all" else positive_integer("draws", draws)
        chains = min(chains, total)
        each = min(total // chains, length)
        self._places = np.arange(each) * length // each
        self._sample, self._arrays = sample, _parameter_draws(block, idata, sample)
        if _is_own_fit(block, idata):
            self._arrays |= _path_draws(block, sample)
        self._parameters = block.parameters
        self._seed = int(np.random.default_rng(random_seed).integers(2**63))
        self.shape = chains, each
        self.coords = {
            "chain": sample["chain"].values[:chains],
            "draw": sample["draw"].values[self._places],
        }

    def __iter__(self) -> Iterator[tuple[Params, np.random.Generator]]:
        for chain in range(self.shape[0]):
            for place in self._places.tolist():
                params = {name: values[chain, place] for name, values in self._arrays.items()}
                yield params, np.random.default_rng([self._seed, chain, place])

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
        """Stack a function's results over chain and draw.

        `variables` gives each result's dimensions and units. The first's are the data set's units.
        """
        stacks = {
            name: np.empty(self.shape + tuple(len(coords[dim]) for dim in dims))
            for name, (dims, _) in variables.items()
        }
        for index, (params, rng) in zip(np.ndindex(self.shape), self, strict=True):
            results = function(params, rng)
            for name, stack in stacks.items():
                stack[index] = results[name]
        arrays = {n: (("chain", "draw", *dims), stacks[n], u) for n, (dims, u) in variables.items()}
        return labelled(arrays, {**self.coords, **coords})
