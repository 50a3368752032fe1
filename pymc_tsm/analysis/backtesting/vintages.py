"""Term premia as they would have been estimated at each date, and their later revisions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import probability, warn_caller
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.executors import check_executor
from pymc_tsm._backend.files import PathLike
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.backtesting.origins import check_windows, named_blocks, origin_rows
from pymc_tsm.analysis.backtesting.records import enter
from pymc_tsm.analysis.backtesting.schedule import run_windows
from pymc_tsm.analysis.backtesting.store import Store
from pymc_tsm.analysis.backtesting.window import Origin, Plan, Window
from pymc_tsm.analysis.premia.decomposition import split_yields
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.inference.convergence import ConvergenceWarning, remedy
from pymc_tsm.inference.draws import AtMost, Draws, chosen_years
from pymc_tsm.inference.results import PERCENT, POINTS, labelled
from pymc_tsm.models.panel import Maturities, PanelBlock, warn_if_extrapolated
from pymc_tsm.parameters.supports import Params

_REAL_TIME = "real_time", "lower", "upper"


def _premia(block: PanelBlock, params: Params, states: Array, years: Sequence[float]) -> Array:
    return split_yields(block, params, states, np.array(years))["term_premium"]


@dataclass(frozen=True)
class _RealTimePremia:
    """The measure of the premia's mean and interval at an origin, given the data up to it."""

    maturities: tuple[float, ...]
    prob: float
    horizons: ClassVar[tuple[int, ...]] = (0,)

    def at(
        self, origins: Sequence[Origin], block: PanelBlock, fitted: PanelBlock, draws: Draws
    ) -> Iterator[dict[str, Any]]:
        spec, pairs = fitted.spec.continued(block.spec, origins[-1].row), []
        for params, rng in draws:
            means, covs = (each[-len(origins) :] for each in spec.likelihood.filtered(spec, params))
            # An antithetic pair of states makes the mean exact wherever the premium is linear.
            gaps = matrix_root(covs) @ rng.standard_normal(means.shape[1])
            pairs += [_premia(fitted, params, means + s * gaps, self.maturities) for s in (1, -1)]
        tails = (1 - self.prob) / 2, (1 + self.prob) / 2
        for origin, premia in zip(origins, np.swapaxes(pairs, 0, 1), strict=True):
            weights = np.exp(origin.log_weights).repeat(2) / 2
            ends = np.quantile(premia, tails, axis=0, weights=weights, method="inverted_cdf")
            yield dict(zip(_REAL_TIME, (weights @ premia, *ends), strict=True))


@dataclass(frozen=True)
class _FinalPremia:
    """The measure of the premia's mean at every date of a fit, given all its data."""

    maturities: tuple[float, ...]
    horizons: ClassVar[tuple[int, ...]] = (0,)

    def mean(self, block: PanelBlock, draws: Draws) -> Array:
        total = np.zeros((len(block.yields), len(self.maturities)))
        for params, rng in draws:
            total += _premia(block, params, block.spec.draw_states(params, rng), self.maturities)
        return total / np.prod(draws.shape)

    def at(
        self, origins: Sequence[Origin], block: PanelBlock, fitted: PanelBlock, draws: Draws
    ) -> Iterator[dict[str, Any]]:
        yield {"final": self.mean(fitted, draws)}


def _final_of(window: Window, block: PanelBlock, years: Sequence[float]) -> Array:
    """Return the premia of the fit to all the data, and warn if it failed or has not converged."""
    if not window.scores:
        warn_caller(f"The fit to all the data failed, so there are no revisions: {window.problem}")
        return np.full((len(block.yields), len(years)), np.nan)
    if window.problem:
        warn_caller(
            f"The fit to all the data has not converged: {window.problem}. "
            + remedy(window.scores["r_hat"][0], window.scores["ess"][0]),
            ConvergenceWarning,
        )
    return window.scores["final"][0]


def with_revisions(results: xr.Dataset, final: Array) -> xr.Dataset:
    """Add the final premia to those of real time, with the revisions and their sizes."""
    results["final"] = ("date", "maturity"), final, {"units": PERCENT}
    revision = results["final"] - results["real_time"]
    sizes = {
        "revision": revision,
        "mean_revision": revision.mean("date"),
        "rms_revision": (revision**2).mean("date") ** 0.5,
    }
    return results.assign({name: each.assign_attrs(units=POINTS) for name, each in sizes.items()})


@with_fragments
def vintages(
    block: PanelBlock, idata: InferenceData | None = None, *, start: Any,
    maturities: Maturities | None = None, prob: float = 0.9, window: int | None = None,
    refit_every: int = 24, max_k: float = 0.7, draws: int = 500, tune: int = 300, chains: int = 4,
    score_draws: int = 1000, random_seed: Any = None, executor: Any = None,
    store: PathLike | None = None, progressbar: bool = True,
) -> xr.Dataset:  # fmt: skip
    """Estimate term premia at each date from the data up to it, and measure their later revisions.

    Each date is an origin. At a fit, the block is made again from the data up to that origin, so
    its default priors, automatic floor and macro means use no later data. At the next origins the
    state is filtered forward and the draws are weighted by the newer data, until Pareto's k calls
    for a refit (Bürkner, Gabry and Vehtari, 2020).

    Parameters
    ----------
    {block}
        It holds all the data, and must have term premia, which the baselines lack.
    idata : InferenceData, DataTree or mapping, optional
        The block's posterior, or one value of its parameters. It gives only the final estimate. By
        default the block is fitted to all the data, with the options of the other fits.
    start : str or date
        The first origin. A month or a year stands for its first date.
    {maturities} {prob} {refits}
    score_draws : int, default 1000
        How many of a fit's draws make its premia.
    {executor}
        By default each core has a process, and the fit to all the data runs beside the others.
    {resuming}

    Returns
    -------
    xarray.Dataset
        By ``date`` and ``maturity``, in percent a year: the ``real_time`` mean, its interval from
        ``lower`` to ``upper``, and the ``final`` mean given all the data. In percentage points: the
        ``revision``, which is final less real time, and over all dates its ``mean_revision`` and
        its root mean square, ``rms_revision``. By date, how the real-time fit went: ``refit``,
        ``pareto_k``, ``r_hat``, ``ess``, ``converged``, ``failed`` and ``problem``. The attribute
        ``final_problem`` says why a fit to all the data that was made here is unsound, if it is.

    Warns
    -----
    UserWarning, ConvergenceWarning
        If a fit failed, which leaves NaN, or has not converged. The others go on.

    Notes
    -----
    The data and any priors of your own are used as you give them, so revisions to a macro series
    are not undone. Under a non-linear curve the filtered state is a normal approximation: the
    extended Kalman filter's for `TermStructure`, and otherwise the central-difference filter's.

    {references} {burkner}

    Examples
    --------
    {make_vintages}
    >>> premia["revision"].dims, premia.sizes["date"]
    (('date', 'maturity'), 2)
    """
    years = tuple(chosen_years(block, maturities).tolist())
    warn_if_extrapolated(block, np.array(years))
    # A curve that has no premia, or none at these maturities, says so now and not in every window.
    for asked in (block.yields.maturities.tolist(), years):
        _premia(block, block.start(), np.zeros((1, len(block.factor_names))), asked)
    blocks, kept = named_blocks(block), Store(store, "vintages")
    check_executor(executor)
    measure, seed = _RealTimePremia(years, probability("prob", prob)), kept.seed(random_seed)
    plan = Plan.checked(measure, window, refit_every, max_k, draws, tune, chains, score_draws, seed)
    rows = origin_rows(block.yields, start, plan)
    dates, whole, problem = block.yields.dates[rows], _FinalPremia(years), ""
    check_windows(blocks, dates[0], plan)

    if idata is None:
        *windows, last = run_windows(blocks, dates, plan, kept, executor, progressbar, whole)
        final, problem = _final_of(last, block, years), last.problem
    else:
        final = whole.mean(block, Draws(block, idata, AtMost(score_draws), seed))
        windows = run_windows(blocks, dates, plan, kept, executor, progressbar)
    coords = {"model": list(blocks), "origin": dates.rename("origin"), "maturity": list(years)}
    shape = 1, len(dates), len(years)
    blank = {name: (tuple(coords), np.full(shape, np.nan), PERCENT) for name in _REAL_TIME}
    results = labelled(blank, coords, prob=prob, seed=seed, final_problem=problem)
    enter(results, windows)
    return with_revisions(results.isel(model=0, drop=True).rename(origin="date"), final[rows])
