"""How much of one country's yields and term premia came from each country's shocks."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.shocks.decompositions import historical_decomposition, variance_decomposition
from pymc_tsm.analysis.shocks.identification import Identified
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.components.countries.measurement import abroad_of
from pymc_tsm.data.extrapolation import ExtrapolationWarning
from pymc_tsm.inference.draws import AtMost, DrawCount, check_panel_block, dated_horizon
from pymc_tsm.models.panel import Maturities, PanelBlock

_SERIES = ["term_premium", "expected_rate", "yields"]


def _even_root(cov: Array, blocks: list[Any]) -> Array:
    """Return a root of some blocks' joint covariance that favours none of them.

    Each block is standardised by itself, and what correlation is left gets its symmetric root.
    """
    own = block_diag(*(np.linalg.cholesky(cov[np.ix_(each, each)]) for each in blocks))
    order = np.concatenate(blocks)
    left = np.linalg.solve(own, np.linalg.solve(own, cov[np.ix_(order, order)]).T)
    values, vectors = np.linalg.eigh(left)
    return own @ (vectors * np.sqrt(values)) @ vectors.T


@dataclass(frozen=True)
class ByCountry:
    """Gives each country its shocks: any dominant economy first, and the others in no order."""

    def shock_names(self, draw: ReducedForm) -> list[str]:
        """Return a name for each factor's shock, which no country can have."""
        return [*map(str, range(abroad_of(draw.spec).countries[-1].places.stop))]

    def identify(self, draw: ReducedForm, rng: np.random.Generator) -> Identified:
        """Return one draw's shocks."""
        abroad, cov = abroad_of(draw.spec), draw.step.shock_cov
        places, impact = np.arange(len(cov)), np.zeros(cov.shape)
        if abroad.dominant is not None:
            first = abroad.dominant.places
            impact[:, first] = np.linalg.solve(np.linalg.cholesky(cov[first, first]), cov[first]).T
        blocks = [places[each.places] for each in abroad.countries if each is not abroad.dominant]
        # Any factors that belong to no country come last, and their shocks are "other".
        named, rest = abroad.countries[-1].places.stop, np.concatenate(blocks)
        left = cov - impact @ impact.T
        root = _even_root(left, blocks)
        impact[:, rest] = np.linalg.solve(root, left[rest]).T
        rotation = np.linalg.solve(draw.root[draw.places], impact[draw.places, :named])
        return Identified(np.asarray(rotation, dtype=float))

    def review(self, statistics: Array, draws: Iterator[ReducedForm]) -> dict[str, Any]:
        """Return no attributes, since the rule identifies every draw."""
        return {}


def _by_origin(block: PanelBlock) -> dict[str, Any]:
    """Return the arguments under which a decomposition sums its shocks by their country."""
    check_panel_block(block)
    countries = abroad_of(block.spec).countries
    groups = {c.name: [*map(str, range(c.places.start, c.places.stop))] for c in countries}
    return {"identification": ByCountry(), "groups": groups}


@with_fragments
def spillovers(
    block: PanelBlock, idata: InferenceData, country: str | None = None, *, horizon: int = 60,
    maturities: Maturities | None = None, draws: DrawCount = None, random_seed: Any = 0,
) -> xr.Dataset:  # fmt: skip
    """Split one country's term premia, expected rates and yields by the country of the shocks.

    Surprises in different countries are correlated within a period. If the model has a dominant
    economy, all that moves with its surprises counts as its shocks. Among the other countries, or
    all if none is dominant, what they have in common is shared evenly, by the symmetric root of
    their correlation. That depends neither on their order nor on how their factors are defined.

    Parameters
    ----------
    block : TermStructure
        With ``abroad=``.
    {idata} {country}
    horizon : int, default 60
        The longest horizon of the variances, in periods.
    {maturities} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``term_premium``, ``expected_rate`` and ``yields``, over (chain, draw, date, shock,
        maturity), in percentage points. Summed over ``shock`` they are the draws of `term_premia`.
        That dimension has the countries, the "baseline" path without shocks, and under a floor the
        "nonlinearity" that it adds. ``term_premium_share`` and the like, over (chain, draw, origin,
        horizon, maturity), are each country's shares of the variance of forecast errors, without
        any floor. They sum to one.

    Examples
    --------
    {make_countries}
    >>> found = tsm.spillovers(both, both.start(), "B", maturities="10y", draws=10)
    >>> found["shock"].values.tolist()
    ['A', 'B', 'baseline', 'nonlinearity']
    >>> bool(np.allclose(found["term_premium_share"].sum("origin"), 1))
    True
    """
    options = _by_origin(block)
    options.update(country=country, maturities=maturities, random_seed=random_seed)
    dated_horizon(block, horizon)
    history = historical_decomposition(block, idata, draws=draws, **options)
    if "draw" in history.dims:
        draws = AtMost(history.sizes["chain"] * history.sizes["draw"])
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        shares = variance_decomposition(block, idata, horizon, draws=draws, **options)
    shares = shares[_SERIES].rename({"shock": "origin", **{n: f"{n}_share" for n in _SERIES}})
    return history[_SERIES].assign(shares)
