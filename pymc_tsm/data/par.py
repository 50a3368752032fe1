"""Zero-coupon yields from par yields, by a bootstrap with a spline through the log prices."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.compounding import (
    DISCOUNTS,
    PERIODS,
    continuous_yields,
    conversion_notes,
    from_continuous,
)
from pymc_tsm.data.errors import DataError

COUPONS = {count: name for name, count in PERIODS.items()}
# The largest last step in a log price. The error that it leaves is far smaller.
_TOLERANCE = 1e-6
_BATCH = 1024


def check_quote(quote: object, frequency: object) -> None:
    """Refuse an unknown kind of quote, or number of coupons a year."""
    if quote not in ("zero", "par"):
        raise DataError(f'quote must be "zero" or "par", not {quote!r}.')
    if frequency not in (None, *COUPONS):
        raise DataError(f"frequency must be 1, 2, 4 or 12 coupons a year, not {frequency!r}.")


class _ParBonds:
    """Bonds issued at par. Coupons fall whole periods before maturity, and the first may be short.

    A bill, which has only that short coupon, thus earns simple interest. `bills` marks those that
    have only one payment even though they are longer.
    """

    def __init__(self, years: np.ndarray, frequency: int, bills: np.ndarray) -> None:
        # Importing this takes longer than reading most files, and zero yields do not need it.
        from scipy.interpolate import CubicSpline

        counts = np.where(bills, 1, np.ceil(years * frequency - 1e-6).clip(1)).astype(int)
        times = [t - np.arange(n)[::-1] / frequency for t, n in zip(years, counts, strict=True)]
        grid = np.unique(np.concatenate(times).round(10))
        self.years, self.ends = years, np.searchsorted(grid, years.round(10))
        self.accruals = np.zeros((len(grid), len(years)))
        for bond, each in enumerate(times):
            self.accruals[np.searchsorted(grid, each.round(10)), bond] = np.diff(each, prepend=0)
        knots = np.eye(len(years) + 1)[:, 1:]
        self.weights = CubicSpline(np.append(0, years), knots, bc_type="natural")(grid)

    def _inverse_jacobian(self, par: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Invert the Jacobian of the bonds' values in the zero prices, averaged over the dates."""
        typical = prices.mean(axis=1, keepdims=True)
        slopes = par.mean(axis=1, keepdims=True) * (self.accruals.T @ (typical * self.weights))
        return np.linalg.inv(slopes / typical[self.ends].T + np.eye(len(par)))

    def log_prices(self, par: np.ndarray) -> np.ndarray:
        """Return the log zero-coupon prices at which the bonds are worth 1, or NaN.

        Both arrays are by bond and by date. Newton's method shares one Jacobian among the dates,
        and if that fails, the dates are split in two and each half is solved separately.
        """
        first, half = self.accruals.max(axis=0)[:, None], par.shape[1] // 2
        logs = np.log1p(par * first) * (-self.years[:, None] / first)
        # The exponentials are most of the cost, and single precision does the early steps.
        kind: Any = np.float32 if half else float
        for count in range(10 if half else 60):
            prices = self.weights.astype(kind) @ logs.astype(kind)
            np.exp(prices, out=prices)
            try:
                if count < 2 or not half:
                    inverse = self._inverse_jacobian(par, prices)
            except np.linalg.LinAlgError:
                break
            ends = prices[self.ends]
            step = inverse @ (par * (self.accruals.T.astype(kind) @ prices) + (ends - 1)) / ends
            logs -= step
            if (size := abs(step).max()) < _TOLERANCE and kind is float:
                return logs
            kind = float if size < 30 * _TOLERANCE else kind
        if not half:
            return np.full_like(logs, np.nan)
        logs = self.log_prices(par[:, :half])
        # One failure is enough for the error.
        rest = par[:, half:] if np.isnan(logs).any() else self.log_prices(par[:, half:])
        return np.hstack([logs, rest])


def _bootstrap(par: pd.DataFrame, frequency: int, bills: np.ndarray) -> pd.DataFrame:
    """Return continuously compounded zero yields, from par yields with `frequency` coupons a year.

    Both are in percent a year, by date and by rising maturity in years. Each date uses the
    maturities that it has.
    """
    rates, years = par.to_numpy() / 100, par.columns.to_numpy(float)
    known, zeros = ~np.isnan(rates), np.full(par.shape, np.nan)
    packed = pd.DataFrame(np.packbits(known, axis=1))
    for rows in packed.groupby(list(packed)).indices.values():
        if not len(columns := np.flatnonzero(known[rows[0]])):
            continue
        bonds = _ParBonds(years[columns], frequency, bills[columns])
        # Dates with like yields have like Jacobians.
        rows = rows[np.argsort(rates[rows, columns[-1]])]
        batches = np.array_split(rates.T[columns].take(rows, 1), -(-len(rows) // _BATCH), axis=1)
        with np.errstate(all="ignore"):
            logs = np.hstack([bonds.log_prices(batch) for batch in batches])
        if (failed := np.isnan(logs).any(axis=0)).any():
            raise DataError(
                f"No zero curve gives the par yields of {par.index[rows[failed][0]]:%Y-%m-%d}. "
                'Check that date for a wrong number, or pass quote="zero" if they are not par.'
            )
        zeros[np.ix_(rows, columns)] = -100 * logs.T / bonds.years
    return pd.DataFrame(zeros, par.index, par.columns)


def zero_yields(
    par: pd.DataFrame, frequency: int | None, conventions: "pd.Series[str]"
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the zero yields of par yields, and notes on the conversion.

    `conventions` is by maturity. A yield that is not compounded as often as coupons are paid is
    restated first. Without a `frequency`, coupons are paid as often as the yields are compounded,
    or else twice a year. Monthly coupons stand in for continuous ones.
    """
    bills = conventions.isin(["simple", *DISCOUNTS]).to_numpy()
    if frequency is None:
        counts = {{**PERIODS, "continuous": 12}.get(name, 2) for name in conventions[~bills]}
        frequency = counts.pop() if len(counts) == 1 else 2
    conventions = conventions.mask(conventions == COUPONS[frequency], "")
    rates = continuous_yields(par, list(conventions))
    for years, is_bill in zip(par.columns, bills, strict=True):
        if conventions[years]:
            period = years if is_bill else min(years, 1 / frequency)
            rates[years] = from_continuous(rates[years], period)
    origin = "continuously compounded " * bool((conventions == "continuous").any())
    notes = (
        *conversion_notes(conventions),
        f"converted from {origin}par yields with {COUPONS[frequency]} coupons",
    )
    if par.notna().sum(axis=1).max() == 1:
        notes += ("one maturity, so the curve was taken to be flat",)
    return _bootstrap(rates, frequency, bills), notes
