"""Bond curves for a run of dates, from one compiled model."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.executors import check_executor, progress, running
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.bonds.curves import curves, usual_years
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.extrapolation import ExtrapolationWarning
from pymc_tsm.data.maturities import to_years
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.convergence import Convergence, ConvergenceWarning, remedy
from pymc_tsm.inference.fitting import acceptance, run_options, starts_of
from pymc_tsm.inference.steps.hamiltonian.nuts import Nuts
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.bonds.spline import SplineCurve
from pymc_tsm.models.capabilities import HasBonds
from pymc_tsm.models.panel import Maturities

# Starting a process takes as long as several dates take to fit.
_DATES_A_PROCESS = 10


@dataclass(frozen=True, eq=False)
class CurveHistory:
    """Curves for a run of dates.

    Attributes
    ----------
    curves : xarray.Dataset
        The variables of `curves` that run over maturity, by ``chain``, ``draw``, ``date`` and
        ``maturity``. They are NaN beyond each date's longest bond.
    summary : pandas.DataFrame
        By date: the number of ``bonds``, ``mad`` and ``rmse`` per 100 of face, the worst ``r_hat``
        and ``ess``, the share ``divergent``, and whether the fit ``converged``.
    fits : dict
        Each date's ``(block, idata)``, if they were kept.
    """

    curves: xr.Dataset
    summary: pd.DataFrame
    fits: dict[pd.Timestamp, tuple[BondBlock, InferenceData]]

    def yields(self, **options: Any) -> Yields:
        """Return the posterior mean zero yields as a panel. The options are those of `Yields`."""
        frame = self.curves["zero"].mean(("chain", "draw")).to_pandas()
        return Yields(frame, **{"maturity_unit": "years", "check_units": False, **options})


def _fit_date(
    block: BondBlock, years: Array, run: dict[str, Any], keep_draws: int, keep_fit: bool
) -> tuple[pd.Timestamp, xr.Dataset, tuple[Any, ...], InferenceData]:
    """Return a date, its curves, its row of the summary, and perhaps its fit."""
    idata = Nuts(starts_of(block, None)).sample(**run)
    idata["posterior"].attrs.update(block.fingerprint)
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        found = curves(block, idata, years, draws=keep_draws)
    by_maturity = found[[name for name in found if "maturity" in found[name].dims]]
    check, errors = Convergence.of(idata), (float(found["mad"]), float(found["rmse"]))
    row = len(block.bonds), *errors, check.r_hat, check.ess, check.divergent, not check.problems
    within = by_maturity.where(found["maturity"] <= block.longest)
    return block.bonds.settlement, within, row, idata if keep_fit else None


def _blocks(days: Any, options: Mapping[str, Any]) -> dict[pd.Timestamp, BondBlock]:
    """Return a block for each date, in order, so that any error comes before the first fit."""
    if unknown := options.keys() - {each.name for each in fields(SplineCurve)}:
        raise TypeError(
            f"fit_curves has no argument {listing(unknown)}. It samples by NUTS, and its other "
            "options are SplineCurve's. For another model, pass a list of its blocks."
        )
    blocks: dict[Any, Any] = {}
    for day in days if isinstance(days, Iterable) else [None]:
        if not (isinstance(day, Bonds) or (isinstance(day, HasBonds) and not options)):
            raise TypeError(
                "fit_curves takes a list of Bonds, as from tsm.read_bond_history, with options for "
                "SplineCurve; or a list of blocks, with no such options."
            )
        date = (day if isinstance(day, Bonds) else day.bonds).settlement
        if date is None or date in blocks:
            raise DataError("Each set of bonds needs a date of its own. Give it as settlement=.")
        try:
            blocks[date] = SplineCurve(day, **options) if isinstance(day, Bonds) else day
        except DataError as error:
            raise DataError(f"On {date:%Y-%m-%d}: {error}") from None
    if len({type(block) for block in blocks.values()}) != 1:
        raise ValueError("fit_curves needs at least one date, and one kind of block for them all.")
    return dict(sorted(blocks.items()))


@with_fragments
def fit_curves(
    days: Iterable[Bonds] | Iterable[BondBlock],
    maturities: Maturities | None = None,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    keep_draws: int = 400,
    keep_fits: bool = False,
    executor: Any = None,
    **options: Any,
) -> CurveHistory:
    """Fit a curve to each of a run of dates by NUTS, with one compiled model for them all.

    The dates are fitted independently, and may have different bonds.

    Parameters
    ----------
    days : sequence of Bonds, or of SplineCurve, Svensson or CreditSpread
        One for each settlement date.
    maturities : sequence, optional
        In years or as labels. By default, the round ones that the median date's bonds span.
    {sampling}
    keep_draws : int, default 400
        How many draws of each date's curves to keep.
    keep_fits : bool, default False
        Whether to keep each date's whole fit too, as a base for credit spreads, say.
    {executor}
        By default there is a process for each 10 dates, up to the number of cores.
    **options
        For `SplineCurve`, such as ``knots``.

    Returns
    -------
    CurveHistory
        With the ``curves``, a ``summary`` by date, and ``yields()``, a panel for the other blocks.

    Warns
    -----
    ConvergenceWarning
        If any date's fit has not converged.
    ExtrapolationWarning
        If a maturity is beyond some date's longest bond. It is missing at that date.

    Examples
    --------
    >>> history = tsm.fit_curves(tsm.read_bond_history("prices.csv"), knots=6)  # doctest: +SKIP
    """
    run = run_options(draws, tune, chains, cores, random_seed, False)
    positive_integer("keep_draws", keep_draws)
    check_executor(executor)
    blocks = _blocks(days, options)
    run["target_accept"] = acceptance(next(iter(blocks.values())), target_accept)
    spans = np.array([(block.bonds.maturities.min(), block.longest) for block in blocks.values()])
    years = usual_years(*np.median(spans, axis=0)) if maturities is None else to_years(maturities)
    if short := int((spans[:, 1] < years.max()).sum()):
        warnings.warn(
            f"At {short} of {len(blocks)} dates no bond is as long as {years.max():g} years. "
            "Maturities beyond a date's longest bond are left missing.",
            ExtrapolationWarning,
            stacklevel=2,
        )

    done = dict[Any, Any]()
    most = -(-len(blocks) // (_DATES_A_PROCESS if executor is None else 1))
    with running(executor, most) as tasks, progress("Fitting", len(blocks), progressbar) as advance:
        for block, rng in zip(blocks.values(), run["rng"].spawn(len(blocks)), strict=True):
            tasks.add(_fit_date, block, years, run | {"rng": rng}, keep_draws, keep_fits)
        for date, *found in tasks:
            done[date] = found
            advance(1)
    results, rows, samples = map(list, zip(*(done[date] for date in blocks), strict=True))
    fits = dict(zip(blocks, zip(blocks.values(), samples, strict=True), strict=True))

    dates = pd.DatetimeIndex(list(blocks), name="date")
    columns = ["bonds", "mad", "rmse", "r_hat", "ess", "divergent", "converged"]
    summary = pd.DataFrame(rows, dates, columns)
    if len(failed := dates[~summary["converged"]]):
        warnings.warn(
            f"The fits of {listing(failed.strftime('%Y-%m-%d'))} have not converged; see the "
            f"summary. {remedy(summary['r_hat'].max(), summary['ess'].min())} For any divergences, "
            "raise target_accept.",
            ConvergenceWarning,
            stacklevel=2,
        )
    stacked = xr.concat(results, dates).transpose("chain", "draw", "date", "maturity")
    return CurveHistory(stacked, summary, fits if keep_fits else {})
