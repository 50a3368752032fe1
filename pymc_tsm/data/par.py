"""Zero-coupon yields from par yields, by a bootstrap with a spline through the log prices."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from pymc_tsm.data.errors import DataError

COUPONS = {1: "annual", 2: "semiannual", 4: "quarterly", 12: "monthly"}
_TOLERANCE = 1e-10
_BATCH = 512


def check_quote(quote: object, frequency: object) -> None:
    """Refuse an unknown kind of quote, or number of coupons a year."""
    if quote not in ("zero", "par"):
        raise DataError(f'quote must be "zero" or "par", not {quote!r}.')
    if frequency not in tuple(COUPONS):
        raise DataError(f"frequency must be 1, 2, 4 or 12 coupons a year, not {frequency!r}.")


class _ParBonds:
    """Bonds issued at par. Coupons fall whole periods before maturity, and the first may be short.

    A bill, which has only that short coupon, thus earns simple interest.
    """

    def __init__(self, years: NDArray[np.float64], frequency: int) -> None:
        counts = np.ceil(years * frequency - 1e-6).clip(1).astype(int)
        times = [t - np.arange(n)[::-1] / frequency for t, n in zip(years, counts, strict=True)]
        grid = np.unique(np.concatenate(times).round(10))
        self.years, self.ends = years, np.searchsorted(grid, years.round(10))
        self.accruals = np.zeros((len(grid), len(years)))
        for bond, each in enumerate(times):
            self.accruals[np.searchsorted(grid, each.round(10)), bond] = np.diff(each, prepend=0)
        knots = np.eye(len(years) + 1)[:, 1:]
        self.weights = CubicSpline(np.append(0, years), knots, bc_type="natural")(grid)

    def log_prices(self, par: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the log zero-coupon prices at which each row's bonds are worth 1, or NaN.

        Newton's method shares one Jacobian among the rows, and halves them if that fails.
        """
        first = self.accruals.max(axis=0)
        logs = -np.log1p(par * first) / first * self.years
        for _ in range(12 if len(par) > 1 else 60):
            prices = np.exp(logs @ self.weights.T)
            excess = par * (prices @ self.accruals) + prices[:, self.ends] - 1
            if (abs(excess) < _TOLERANCE).all():
                return logs
            typical = prices.mean(axis=0)
            slopes = (typical[:, None] * self.weights).T @ self.accruals * par.mean(axis=0)
            try:
                logs = logs - excess @ np.linalg.inv(slopes + np.diag(typical[self.ends]))
            except np.linalg.LinAlgError:
                break
        if len(par) == 1:
            return np.full_like(par, np.nan)
        first_half = self.log_prices(par[: len(par) // 2])
        # One failure is enough for the error.
        if np.isnan(first_half).any():
            return np.vstack([first_half, logs[len(par) // 2 :]])
        return np.vstack([first_half, self.log_prices(par[len(par) // 2 :])])


def zero_yields(par: pd.DataFrame, frequency: int) -> pd.DataFrame:
    """Return continuously compounded zero yields, from par yields with `frequency` coupons a year.

    Both are in percent a year, by date and by rising maturity in years. Each date uses the
    maturities that it has.
    """
    rates, years = par.to_numpy() / 100, par.columns.to_numpy(float)
    known, zeros = ~np.isnan(rates), np.full(par.shape, np.nan)
    patterns = pd.factorize(np.array([row.tobytes() for row in np.packbits(known, axis=1)], "O"))[0]
    for pattern in range(patterns.max() + 1):
        rows = np.flatnonzero(patterns == pattern)
        if not len(columns := np.flatnonzero(known[rows[0]])):
            continue
        bonds = _ParBonds(years[columns], frequency)
        # Dates with like yields have like Jacobians.
        rows = rows[np.argsort(rates[rows, columns[-1]], kind="stable")]
        for batch in np.array_split(rows, -(-len(rows) // _BATCH)):
            with np.errstate(all="ignore"):
                logs = bonds.log_prices(rates[np.ix_(batch, columns)])
            if (failed := np.isnan(logs).any(axis=1)).any():
                date = par.index[batch[failed][0]]
                raise DataError(
                    f"No zero curve gives the par yields of {date:%Y-%m-%d}. Check that date for a "
                    'wrong number, or pass quote="zero" if they are not par.'
                )
            zeros[np.ix_(batch, columns)] = -100 * logs / bonds.years
    return pd.DataFrame(zeros, par.index, par.columns)
