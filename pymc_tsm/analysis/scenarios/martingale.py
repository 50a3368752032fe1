"""The martingale test: whether deflated prices average to today's."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from pymc_tsm._backend.checks import probability, warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.scenarios.moments import RunningMoments
from pymc_tsm.analysis.scenarios.plan import places_of
from pymc_tsm.analysis.scenarios.request import CALIBRATION_ERRORS, PER_UNIT
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.results import labelled

#: The fewest independent paths or pairs that a test takes.
FEWEST_UNITS = 10
_NUMBERS_AT_ONCE = 1_000_000
# A price that is known today has no sampling error, but only this relative error from rounding.
_ROUNDING = 1e-10


def _without_skewness(z: Array, skewness: Array) -> Array:
    """Return Hall's (1992) transformation of a studentised mean, given that mean's skewness."""
    return z + skewness * z**2 / 3 + skewness**2 * z**3 / 27 + skewness / 6


class Tally:
    """The test of a scenario set that arrives in chunks, none of which splits a pair."""

    def __init__(self, frame: xr.Dataset) -> None:
        self._frame, self._years = frame, np.append(0.0, frame["maturity"].values)
        self._terms = frame["years"].values[:, None] + self._years
        self._errors, self._total, self._paths = RunningMoments(), np.zeros(self._terms.shape), 0

    def add(self, chunk: xr.Dataset) -> None:
        """Take in some paths, in the order of their pairs."""
        yields = chunk["yields"].transpose("path", "horizon", "maturity").values
        values = np.exp(np.pad(yields, ((0, 0), (0, 0), (1, 0))) * (-self._years / 100))
        values *= chunk["deflator"].transpose("path", "horizon").values[..., None]
        # Against its own draw's price a pair's error has a mean of zero, so pairs that share a draw
        # are uncorrelated, and the spread between the draws' curves is not mistaken for noise.
        draws, owners = np.unique(chunk["path_draw"].values, return_inverse=True)
        today = self._frame["initial_price"].sel(draw=draws).values
        prices = today[:, places_of(self._frame["term"].values, self._terms)][owners]
        # A pair's errors are summed, so that a path without a partner weighs as one path.
        firsts = np.unique(chunk["pair"].values, return_index=True)[1]
        self._errors.add(np.add.reduceat(values - prices, firsts))
        self._total += prices.sum(axis=0)
        self._paths += len(values)

    def result(self, prob: float = 0.99, tolerance: float = 0.1) -> xr.Dataset:
        """Return what `martingale_test` does."""
        errors, frame = self._errors, self._frame
        price, scale = self._total / self._paths, errors.count / self._paths
        shared = [frame[name].values for name in CALIBRATION_ERRORS if name in frame]
        relative = _ROUNDING + (np.column_stack(shared) if shared else 0.0)
        error = np.sqrt(scale**2 * errors.variance_of_mean + (relative * price) ** 2)
        mean, z = price + scale * errors.mean, scale * errors.mean / error
        with np.errstate(divide="ignore", invalid="ignore"):
            in_yield = -1e4 * np.log(mean / price) / self._terms
        score = _without_skewness(z, errors.third_moment_of_mean * (scale / error) ** 3)
        limit = float(stats.t.isf((1 - prob) / (2 * z.size), errors.count - 1))
        # Written this way round, a NaN is rejected.
        rejected = ~((abs(score) <= limit) | (abs(in_yield) <= tolerance))
        dims = "horizon", "maturity"
        result = labelled(
            {
                "mean": (dims, mean, PER_UNIT),
                "price": (dims, price, PER_UNIT),
                "standard_error": (dims, error, PER_UNIT),
                "z": (dims, z, "standard errors"),
                "yield_error": (dims, in_yield, "basis points a year"),
                "rejected": (dims, rejected, ""),
                "passed": ((), not rejected.any(), ""),
            },
            {**frame["horizon"].coords, "maturity": self._years},
            limit=limit,
        )
        return result.assign_attrs(verdict=_verdict(result, self._paths, tolerance))


def _verdict(result: xr.Dataset, paths: int, tolerance: float) -> str:
    rejected, z = result["rejected"].values, result["z"].values
    outcome = f"Passed the martingale test at all {z.size:,} prices"
    if rejected.any():
        outcome = f"Failed the martingale test at {rejected.sum():,} of {z.size:,} prices"
    outcome += f", on {paths:,} paths."
    counted = rejected if rejected.any() else abs(result["yield_error"].values) > tolerance
    if not counted.any():
        return f"{outcome} No error is above {tolerance:g} bp of yield."
    row, column = np.unravel_index(np.where(counted, abs(z), -1).argmax(), z.shape)
    worst = result.isel(horizon=row, maturity=column)
    asset = f"{to_label(float(worst['maturity']))} bond" if column else "deflator"
    # Few paths pass with wide standard errors, so the error in money is stated too.
    gaps = abs(result["mean"] / result["price"] - 1).isel(maturity=0).fillna(np.inf)
    widest = gaps[gaps.values.argmax()]
    return (
        f"{outcome} The furthest is the {asset} at {float(worst['years']):.3g} years: "
        f"{abs(z[row, column]):.1f} standard errors from today's price, or "
        f"{abs(float(worst['yield_error'])):.2f} bp of yield. The mean deflator misses its price "
        f"by at most {float(widest):.2%}, at {float(widest['years']):.3g} years."
    )


def _checked(scenarios: Any) -> xr.Dataset:
    """Return a scenario set with all its dimensions, of which a selection may have dropped some."""
    needed = "yields", "deflator", "pair", "path_draw", "years"
    if not isinstance(scenarios, xr.Dataset) or any(n not in scenarios.variables for n in needed):
        raise TypeError("Pass the result of tsm.scenarios, with all its variables.")
    if "initial_price" not in scenarios:
        raise ValueError(
            "These paths do not hold today's prices. Real-world paths earn term premia, and so are "
            'no martingales. Test paths that were made with measure="risk_neutral".'
        )
    if (units := len(np.unique(scenarios["pair"]))) < FEWEST_UNITS:
        raise ValueError(
            f"The test needs at least {FEWEST_UNITS} paths or antithetic pairs, and has {units}. "
            "Make more paths."
        )
    if dropped := [dim for dim in ("horizon", "maturity") if dim not in scenarios.dims]:
        raise ValueError(
            f"Select with a list, as in sel({dropped[0]}=[12]), to keep that dimension."
        )
    if not scenarios["yields"].size:
        raise ValueError(
            "The selection has no horizons or no maturities. Keep at least one of each."
        )
    if "path" in scenarios["initial_price"].dims:
        raise ValueError(
            "These paths were joined from several sets, which may start from different prices. "
            "Test each set by itself, or make one with more paths."
        )
    return scenarios


def martingale_test(
    scenarios: xr.Dataset, *, prob: float = 0.99, tolerance: float = 0.1
) -> xr.Dataset:
    """Set mean deflators, and mean deflated bond prices, against today's prices.

    Parameters
    ----------
    scenarios : xarray.Dataset
        From `scenarios`, or any selection of its paths, horizons and maturities.
    prob : float, default 0.99
        The least probability that correct paths pass at all horizons and maturities at once.
    tolerance : float, default 0.1
        An error of fewer basis points of yield never fails. Antithetic pairs make the first
        periods' means so precise that a quadrature's or an interpolation's error would show.

    Returns
    -------
    xarray.Dataset
        By ``horizon`` and ``maturity``, where a maturity of 0 is the deflator itself: the ``mean``
        deflated price, today's ``price``, the mean's ``standard_error``, their gap as ``z`` and as
        a ``yield_error`` in basis points, and whether it is ``rejected``. ``passed`` is True if
        none is, and the attribute ``verdict`` says so in words.

    Warns
    -----
    UserWarning
        If the paths are real-world ones, which should fail.

    Notes
    -----
    Each mean is the plain one over paths. Standard errors count a pair once, and include any
    calibration's error. For stratified paths they are an upper bound. Deflators are skewed, so
    ``z`` is transformed as by Hall (1992) before it meets the attribute ``limit``, which is
    Bonferroni's bound for the number of prices.

    Examples
    --------
    >>> test = tsm.martingale_test(tsm.scenarios(block, idata, horizon=24, step=12, draws=10))
    >>> bool(test["passed"]), test["z"].dims
    (True, ('horizon', 'maturity'))
    """
    scenarios, prob = _checked(scenarios), probability("prob", prob)
    if not 0 <= tolerance < np.inf:
        raise ValueError(f"tolerance must be 0 or more basis points, not {tolerance!r}.")
    if scenarios.attrs.get("measure") == "physical":
        warn_caller(
            "Real-world paths earn term premia, and so should fail this test. Test paths that were "
            'made with measure="risk_neutral".'
        )
    tally, order = Tally(scenarios), np.argsort(scenarios["pair"].values, kind="stable")
    firsts = np.unique(scenarios["pair"].values[order], return_index=True)[1]
    size = max(_NUMBERS_AT_ONCE * len(firsts) // scenarios["yields"].size, 1)
    for places in np.split(order, firsts[size::size]):
        tally.add(scenarios.isel(path=places))
    return tally.result(prob, tolerance)
