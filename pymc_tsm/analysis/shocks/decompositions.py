"""How much of a series' forecast errors, and of its history, each shock accounts for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from pandas.api.types import is_list_like
from scipy.linalg import null_space

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.shocks.identification import Identification, ShockAnalysis
from pymc_tsm.analysis.shocks.ordering import Ordering
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.analysis.shocks.series import measure_series
from pymc_tsm.components.protocols import Rates
from pymc_tsm.data.errors import listing
from pymc_tsm.inference.draws import DrawCount, dated_horizon
from pymc_tsm.inference.results import POINTS
from pymc_tsm.models.panel import Maturities, PanelBlock

#: The labels that a decomposition adds to those of the named shocks.
OTHER, BASELINE, NONLINEARITY = "other", "baseline", "nonlinearity"

Groups = Mapping[str, str | Sequence[str]]


def grouped(names: list[str], count: int, groups: Groups | None) -> tuple[list[str], Array]:
    """Return the labels of a decomposition's terms, and the (terms, count) shocks that each sums.

    The shocks beyond those that have `names` are "other". A group stands where its first shock did.
    """
    if taken := {OTHER, BASELINE, NONLINEARITY}.intersection(names):
        raise ValueError(
            f"A decomposition keeps the name {listing(sorted(taken))} for a term of its own. "
            "Give that shock another name."
        )
    if not isinstance(groups, Mapping | None):
        raise TypeError('groups must map names to shocks, as in {"curve": ["level", "slope"]}.')
    shocks, homes = names + [OTHER] * (count - len(names)), dict[str, str]()
    for group, members in (groups or {}).items():
        listed = list(members) if is_list_like(members) else [members]
        if (unknown := [each for each in listed if each not in shocks]) or not listed:
            cause = f"names {listing(unknown)}, which is no shock" if listed else "is empty"
            raise ValueError(
                f"The group {group!r} {cause}. Choose from {listing(dict.fromkeys(shocks), 40)}."
            )
        if twice := [each for each in listed if each in homes]:
            raise ValueError(f"The shock {listing(twice)} is in two groups. Put it in one.")
        homes |= dict.fromkeys(map(str, listed), str(group))
    if taken := {*homes.values()} & {BASELINE, NONLINEARITY, *(set(shocks) - set(homes))}:
        raise ValueError(f"The name {listing(sorted(taken))} is taken. Rename that group.")
    labels = list(dict.fromkeys(terms := [homes.get(each, each) for each in shocks]))
    return labels, np.array([[term == label for term in terms] for label in labels], dtype=float)


def _completed(rotation: Array) -> Array:
    """Add columns for the shocks without names. Only their sum is reported, so any basis serves."""
    if rotation.shape[0] == rotation.shape[1]:
        return rotation
    return np.hstack([rotation, null_space(rotation.T)])


@with_fragments
def variance_decomposition(
    block: PanelBlock, idata: InferenceData, horizon: int = 60, *,
    identification: Identification | None = None, groups: Groups | None = None,
    maturities: Maturities | None = None, draws: DrawCount = None, random_seed: Any = 0,
    country: str | None = None,
) -> xr.Dataset:  # fmt: skip
    """Draw each shock's share of the variance of forecast errors.

    The errors are those of the model's series, given the state, without measurement error. Under a
    floor the shares are those of the shadow rates, and in another non-linear model those of the
    tangent at the sample's mean state.

    Parameters
    ----------
    {block} {idata} {variance_horizon} {decomposition} {maturities} {draws} {random_seed}
    {country}

    Returns
    -------
    xarray.Dataset
        ``yields``, ``expected_rate`` and ``term_premium`` over (chain, draw, shock, horizon,
        maturity), and any ``macro`` with ``series`` in place of ``maturity``. Shares sum to one
        over ``shock``, which ends with "other" if some shocks have no names. They are NaN for a
        series that nothing moves, such as the premium on a bond of one period.

    Examples
    --------
    >>> shares = tsm.variance_decomposition(block, idata, draws=10)["term_premium"]
    >>> shares.dims
    ('chain', 'draw', 'shock', 'horizon', 'maturity')
    >>> bool(np.allclose(shares.sum("shock"), 1))
    True
    """
    analysis = ShockAnalysis(block, idata, maturities, country)
    periods = dated_horizon(block, horizon)
    identification = Ordering() if identification is None else identification
    labels, sums = grouped(analysis.shock_names(identification), len(analysis.first.places), groups)

    def one(draw: ReducedForm, rotation: Array) -> dict[str, Array]:
        responses, shares = draw.propagated(draw.root @ _completed(rotation), periods).mT, {}
        for name, slopes in draw.slopes(analysis.years, analysis.series).items():
            parts = (sums @ (responses @ slopes) ** 2).cumsum(axis=0).swapaxes(0, 1)
            with np.errstate(invalid="ignore"):
                shares[name] = parts / parts.sum(axis=0)
        return shares

    variables = analysis.variables(("shock", "horizon"), "share", "share")
    coords = {"shock": labels, "horizon": np.arange(1, periods + 1)}
    return analysis.collect(one, variables, coords, identification, draws, random_seed)


@with_fragments
def historical_decomposition(
    block: PanelBlock, idata: InferenceData, *, identification: Identification | None = None,
    groups: Groups | None = None, maturities: Maturities | None = None, draws: DrawCount = None,
    random_seed: Any = 0,
    country: str | None = None,
) -> xr.Dataset:  # fmt: skip
    """Draw what the shocks up to each date contributed to each series.

    Parameters
    ----------
    {block} {idata} {decomposition} {maturities} {draws} {random_seed}
    {country}

    Returns
    -------
    xarray.Dataset
        ``yields``, ``expected_rate`` and ``term_premium`` over (chain, draw, date, shock,
        maturity), in percentage points, and any ``macro`` in its own units, with ``series`` in
        place of ``maturity``. Summed over ``shock``, they are the draws of `term_premia`.
        Besides the named shocks, that dimension has:

        - "other", if some shocks have no names.
        - "baseline": the path from the first date's state towards the mean, without shocks.
        - "nonlinearity", in a non-linear model. Under a floor it is what the floor adds to the
          shadow rates, and otherwise it is the gap from the tangent at the sample's mean state.

        ``shocks``, over (chain, draw, date, named_shock), holds the named shocks themselves, in
        standard deviations. It is NaN at the first date.

    Examples
    --------
    >>> parts = tsm.historical_decomposition(block, idata, maturities="10y", draws=10)
    >>> parts["shock"].values.tolist()
    ['level', 'slope', 'curvature', 'baseline']
    >>> premia = tsm.term_premia(block, idata, maturities="10y", draws=10)
    >>> bool(np.allclose(parts["term_premium"].sum("shock"), premia["term_premium"]))
    True
    """
    analysis = ShockAnalysis(block, idata, maturities, country)
    identification = Ordering() if identification is None else identification
    names, first = analysis.shock_names(identification), analysis.first
    labels, sums = grouped(names, len(first.places), groups)
    is_linear = analysis.spec.curve.yields(analysis.spec, first.params, analysis.years).is_linear

    def one(draw: ReducedForm, rotation: Array) -> dict[str, Array]:
        rotation = _completed(rotation)
        shocks = draw.innovations @ rotation
        states = np.zeros((len(draw.path), len(sums), len(draw.root)))
        states[1:] = (shocks[:, None] * sums) @ (draw.root @ rotation).T
        for t in range(2, len(states)):
            states[t] += states[t - 1] @ draw.step.transition.T

        def terms(rates: Rates) -> Array:
            linear = draw.linear_part(rates)
            parts, whole = states @ linear.design.T, linear.at(draw.path)
            rest = [
                whole - parts.sum(axis=1),
                *([] if is_linear else [rates.at(draw.path) - whole]),
            ]
            return np.concatenate([parts, np.stack(rest, axis=1)], axis=1)

        named = np.vstack([np.full(len(names), np.nan), shocks[:, : len(names)]])
        found = measure_series(analysis.spec, draw.params, analysis.years, analysis.series, terms)
        return found | {"shocks": named}

    variables = analysis.variables(("date", "shock"), POINTS)
    variables["shocks"] = ("date", "named_shock"), "standard deviations"
    labels += [BASELINE] if is_linear else [BASELINE, NONLINEARITY]
    coords = {"date": block.yields.dates, "shock": labels, "named_shock": names}
    return analysis.collect(one, variables, coords, identification, draws, random_seed)
