"""What a way of identifying shocks must do, and the posterior draws that it leaves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.premia.decomposition import chosen_curve
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.analysis.shocks.series import SERIES, held_series, observed_series
from pymc_tsm.inference.draws import AtMost, DrawCount, Draws
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params


class Identified(NamedTuple):
    """One draw's m named shocks.

    Attributes
    ----------
    rotation : (r, m) array or None
        Orthonormal columns, such that ``root @ rotation`` is the shocks' impact on the state. It is
        None if the draw has no such shocks.
    statistic : float
        Any measure of how well they are identified.
    """

    rotation: Array | None
    statistic: float = np.nan


@runtime_checkable
class Identification(Protocol):
    """A way to turn a draw's correlated surprises into uncorrelated shocks with names."""

    def shock_names(self, draw: ReducedForm) -> list[str]:
        """Return the shocks' names, after checking that the model suits them."""

    def identify(self, draw: ReducedForm, rng: np.random.Generator) -> Identified:
        """Return one draw's shocks."""

    def review(self, statistics: Array, draws: Iterator[ReducedForm]) -> dict[str, Any]:
        """Return a result's attributes, given each draw's statistic. Warn or raise if need be."""


def check_shock_count(names: Sequence[str], draw: ReducedForm) -> None:
    """Raise if there are more names than a model has shocks."""
    if len(names) > (most := len(draw.places)):
        raise ValueError(
            f"The identification names {len(names)} shocks, but the model has only {most}, one for "
            f"each factor that has a shock of its own. Name at most {most}, or add macro series."
        )


class ShockAnalysis:
    """The checked arguments that the analyses of shocks share, and their loop over the draws.

    Attributes
    ----------
    spec : Specification
        The model, with the curve of the country that was asked for.
    years : array
        The maturities.
    first : ReducedForm
        The first draw, which shows what shocks and series the model has.
    series : list of str
        Those of the `SERIES`.
    """

    def __init__(
        self, block: PanelBlock, idata: InferenceData, maturities: Maturities | None,
        country: str | None = None,
    ) -> None:  # fmt: skip
        self._block, self._idata = block, idata
        self.spec, self.years = chosen_curve(block, country, maturities)
        self.first = ReducedForm(self.spec, *next(iter(Draws(block, idata, AtMost(1), 0))))
        self.series = held_series(self.spec, self.first.params)

    def shock_names(self, identification: Any) -> list[str]:
        """Return the names of the shocks that a user's argument identifies."""
        if isinstance(identification, type) or not isinstance(identification, Identification):
            raise TypeError(
                'identification must be such as tsm.Ordering(["1y", "10y"]), '
                f"tsm.SignRestrictions(...) or tsm.Instrument(...), not {identification!r}."
            )
        return identification.shock_names(self.first)

    def variables(
        self, dims: tuple[str, ...], units: str, own_units: str = "each series' own"
    ) -> dict[str, tuple[tuple[str, ...], str]]:
        """Return each series' dimensions and units. Those that are no rates have `own_units`."""
        return {
            name: ((*dims, SERIES[name].dim), units if SERIES[name].is_curve else own_units)
            for name in self.series
        }

    def collect(
        self, function: Callable[[ReducedForm, Any], Mapping[str, Array]],
        variables: Mapping[str, tuple[tuple[str, ...], str]], coords: Mapping[str, Any],
        identification: Identification | None, draws: DrawCount, random_seed: Any,
    ) -> xr.Dataset:  # fmt: skip
        """Stack the results of a function of each draw and its rotation, if it has one."""
        spec = self.spec
        observed = {SERIES[name].dim: each for name, each in observed_series(spec).items()}
        coords = {**coords, "maturity": self.years, **observed}
        numbers = int(np.prod([len(coords[dim]) for dim in next(iter(variables.values()))[0]]))
        sample, attrs = _KeptDraws(self._block, self._idata, draws, random_seed, numbers), {}
        rotations: list[Array | None] = [None] * int(np.prod(sample.shape))
        if identification is not None:
            # A spawned stream leaves the draw's own to the path, which other analyses share.
            found = [
                identification.identify(ReducedForm(spec, params, rng), rng.spawn(1)[0])
                for params, rng in sample
            ]
            statistics = np.array([each.statistic for each in found])
            attrs = identification.review(statistics, (ReducedForm(spec, *d) for d in sample))
            sample.keep([each.rotation is not None for each in found])
            rotations = [each.rotation for each in found if each.rotation is not None]
        in_turn = iter(rotations)
        result = sample.collect(
            lambda params, rng: function(ReducedForm(spec, params, rng), next(in_turn)),
            variables,
            coords,
        )
        return result.assign_attrs(attrs)


class _KeptDraws(Draws):
    """Draws of which some may be left out. The rest then form one chain, for one more pass."""

    _kept: list[tuple[Params, np.random.Generator]] | None = None

    def keep(self, wanted: list[bool]) -> None:
        if all(wanted):
            return
        self._kept = list(compress(self, wanted))
        chains, draws = np.nonzero(np.reshape(wanted, self.shape))
        sources: dict[str, Any] = {
            "fit_chain": ("draw", self.coords["chain"][chains]),
            "fit_draw": ("draw", self.coords["draw"][draws]),
        }
        self.shape = 1, len(draws)
        self.coords = {"chain": np.arange(1), "draw": np.arange(len(draws)), **sources}

    def __iter__(self) -> Iterator[tuple[Params, np.random.Generator]]:
        return super().__iter__() if self._kept is None else iter(self._kept)
