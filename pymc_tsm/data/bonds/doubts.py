"""Checks of priced bonds, for input that is not credible or is usually a mistake."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.bonds.cash_flows import CashFlows, Payments
from pymc_tsm.data.bonds.headings import quote_in
from pymc_tsm.data.bonds.table import BondTable
from pymc_tsm.data.errors import listing

# The yields in percent between which a price is credible, give or take one point of price.
_CREDIBLE = (-10.0, 100.0)
# Leap days can move a coupon this many years, when it is counted back from the maturity.
_SOON = 0.025
# Bonds go ex-dividend up to two weeks before a coupon.
_EX_YEARS = 0.04


def check_credible(table: BondTable, dirty: Any, payments: Sequence[Payments], face: float) -> None:
    """Refuse the bonds whose prices give absurd yields."""
    most, least = (CashFlows.of(payments).discounted(rate)[0] for rate in _CREDIBLE)
    table.refuse(
        (dirty > most + 1) | (dirty < least - 1),
        f"For a face of {face:g}, the price gives a yield outside {_CREDIBLE[0]:g}% to "
        f"{_CREDIBLE[1]:g}% a year",
        "Check face= and the columns' units, or remove the row.",
    )


def about_columns(table: BondTable, heading: Any, others: pd.DataFrame) -> Iterator[str]:
    """Yield warnings of coupons or dates that may stand under headings that were not known."""
    numeric = [h for h in others if others[h].dtype == float and others[h].any()]
    if "coupon" not in table.roles and (numeric or quote_in(heading) or table.described("%").any()):
        remedy = f"and one of {listing(numeric)} holds them, rename it." if numeric else "add it."
        yield (
            'No column is headed "coupon", so the bonds are taken to have none. If they do, '
            + remedy
        )
    names = table.text("id")
    if len(twins := names[(names != "") & names.duplicated()].unique()):
        yield (
            f"{listing(twins)} have several rows, which are all kept. If they are of different "
            'days, head their dates "settlement".'
        )


def about_next_coupons(
    table: BondTable, frame: pd.DataFrame, payments: Sequence[Payments], unsure: NDArray[np.bool_]
) -> Iterator[str]:
    """Yield warnings of dirty prices that may not hold the next coupon, among the `unsure` rows."""
    waits = np.array([each.years[0] for each in payments])
    soon = (waits < _SOON) & [len(each.years) > 1 for each in payments]
    if frame["maturity"].isna().all() and (soon := soon & unsure).any():
        yield (
            f"By the years to maturity, {listing(table.names[soon])} pay a coupon within days, "
            "and the dirty price is taken to hold it. Give dates to be sure."
        )
        return
    if not (due := unsure & (waits < _EX_YEARS) & (frame["coupon"] > 0).to_numpy()).any():
        return
    flows, dirty = CashFlows.of(payments), frame["dirty_price"].to_numpy()
    if not due.all():
        # The yields of the other bonds show whether a price is nearer to lacking the coupon.
        peers = pd.Series(flows.yields(dirty), frame["years"])[~due].sort_index()
        fair = flows.discounted(np.interp(frame["years"], peers.index, peers))[0]
        due &= fair - dirty > frame["accrued"].to_numpy() / 2
    if due.any():
        yield (
            f"The dirty prices of {listing(table.names[due])} are taken to hold a coupon that is "
            "due within days, but may be ex-dividend. To settle it, add a column "
            '"ex_dividend" with the dates, or with yes or no.'
        )
