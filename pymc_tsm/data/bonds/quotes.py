"""Each bond's clean and dirty prices, from whichever columns hold them."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.bonds import doubts
from pymc_tsm.data.bonds.accrued import rounding
from pymc_tsm.data.bonds.ex_dividend import UNKNOWN
from pymc_tsm.data.bonds.headings import ANY_PRICE, FEDINVEST, find_column, quote_in
from pymc_tsm.data.bonds.reading import Reading
from pymc_tsm.data.bonds.schedules import Scheduler
from pymc_tsm.data.bonds.table import BondTable, with_numbers
from pymc_tsm.data.errors import DataError, listing

# No bond is worth this much per 1 of face, and some bond of any curve is worth more per 100.
_FACE_OF_ONE = 3.0


def _quoted_as(table: BondTable, quote: str) -> list[Any]:
    return [heading for heading in table.cells if quote_in(heading) == quote]


def _price_columns(table: BondTable, name: Any, quote: str | None) -> list[Any]:
    """Return the heading of the prices, and then those that serve the rows which it lacks."""
    if quote not in (None, "clean", "dirty"):
        raise DataError(f'quote must be "clean" or "dirty", not {quote!r}.')
    if name is not None:
        return [find_column(table.cells, name)]
    if table.is_fedinvest:
        headings = [find_column(table.cells, each) for each in FEDINVEST[:-4:-1]]
        return sorted(headings, key=lambda heading: -(table.numbers(heading) > 0).sum())
    kinds = ("clean", "dirty") if quote == "clean" else ("dirty", "clean")
    groups = [*(_quoted_as(table, kind) for kind in kinds), table.matching(ANY_PRICE)]
    filled = [[heading for heading in group if table.is_filled(heading)] for group in groups]
    if not (groups := [g for g in filled if g] or [g for g in groups if g]):
        raise DataError(
            f"No column gives the price: found {listing(table.cells.columns, 12)}. Head it "
            '"clean_price" or "dirty_price", or name it with price=.'
        )
    if len(groups[0]) > 1:
        raise DataError(f"Several columns hold prices: {listing(groups[0])}. Pass price=.")
    return [group[0] for group in groups if len(group) == 1]


def _main_quote(table: BondTable, heading: Any, quote: str | None, has_coupons: bool) -> str:
    known = quote_in(heading) or ("clean" if table.is_fedinvest else None)
    if quote and known and quote != known:
        raise DataError(
            f"The column {heading!r} holds {known} prices, but quote={quote!r}. Leave quote "
            "out, or choose another column with price=."
        )
    if has_coupons and not (quote or known):
        raise DataError(
            f'The prices in {heading!r} could be clean or dirty. Pass quote="clean" if they '
            'leave out accrued interest, as most quotes do, or quote="dirty" if they hold it.'
        )
    return quote or known or "dirty"


def _quoted_prices(table: BondTable, headings: list[Any], quote: str | None) -> pd.DataFrame:
    """Return each row's ``price`` or NaN, its ``quote``, its ``column``, and the ``gap``.

    The gap is the dirty price less the clean one, where the table has both.
    """
    main, *others = headings
    prices, coupons = table.numbers(main), table.numbers(table.roles.get("coupon"), strict=False)
    prices[(prices == 0) & table.is_fedinvest] = np.nan
    quote = _main_quote(table, main, quote, any(coupons[~np.isnan(prices)] > 0))
    rows = pd.DataFrame({"price": prices, "quote": quote, "column": 0}, table.cells.index)
    for place, heading in enumerate(others, 1):
        known = quote if table.is_fedinvest else quote_in(heading)
        spare = table.numbers(heading, strict=False)
        # A price that is not known to be clean or dirty serves only a bond with no coupon.
        serves = (spare > 0) & (rows["price"].fillna(0) == 0) & (bool(known) | ~(coupons > 0))
        rows.loc[serves, "price"] = spare[serves]
        rows.loc[serves, ["quote", "column"]] = [known or quote, place]
    opposite = [h for h in _quoted_as(table, "clean" if quote == "dirty" else "dirty") if h != main]
    # A user who names a column of clean prices may be avoiding the dirty ones.
    is_pair = len(opposite) == 1 and (quote == "dirty" or opposite[0] in others)
    other = table.numbers(opposite[0] if is_pair else None, strict=False)
    gaps = (prices - other) * (1 if quote == "dirty" else -1)
    return rows.assign(gap=np.where((prices > 0) & (other > 0), gaps, np.nan))


def _face(reading: Reading, face: Any, prices: np.ndarray) -> float:
    if face is None:
        face = 1.0 if prices.max() < _FACE_OF_ONE else 100.0
    if isinstance(face, bool) or not (isinstance(face, Real) and 0 < float(face) < np.inf):
        raise DataError(f"face must be a positive number, such as 1 or 100, not {face!r}.")
    if face != 100:
        reading.notes.append(f"face {face:g}")
    return float(face)


def _accrued(table: BondTable, gaps: np.ndarray, face: float) -> tuple[np.ndarray, float]:
    """Return the accrued interest per 100, from its column or the gaps, and its rounding."""
    accrued = table.numbers(table.roles.get("accrued"))
    problem = "The clean price and the accrued interest do not add up to the dirty price"
    table.refuse(abs(gaps - accrued) > 2e-4 * face, problem, "Remove the wrong column.")
    # A gap is the difference of two rounded numbers.
    errors = rounding(accrued), 2 * rounding(gaps[np.isnan(accrued)])
    return np.where(np.isnan(accrued), gaps, accrued) * 100 / face, max(errors) * 100 / face


def priced(
    reading: Reading, price: Any, quote: str | None, face: Any
) -> tuple[pd.DataFrame, list[Any]]:
    """Return the bonds' terms, prices per 100 and other columns, and then their payments."""
    table = reading.table
    headings = _price_columns(table, price, quote)
    rows = _quoted_prices(table, headings, quote)
    reading.leave_out(rows["price"].isna(), "without a price")
    rows = rows.loc[table.cells.index]
    remedy = "Correct it, or empty the cell to leave the bond out."
    table.refuse(rows["price"] <= 0, "The price is zero or less", remedy)
    face = _face(reading, face, rows["price"].to_numpy())
    rows["accrued"], error = _accrued(table, rows["gap"].to_numpy(), face)
    scheduler = Scheduler(reading, face, error)
    scheduler.follow_accrued(rows["accrued"].to_numpy())
    rows = rows.loc[table.cells.index]
    frame, payments = scheduler.lay_out(rows["accrued"].to_numpy())
    is_clean = rows["quote"] == "clean"
    frame["dirty_price"] = rows["price"] * 100 / face + frame["accrued"] * is_clean
    frame.insert(4, "clean_price", frame["dirty_price"] - frame["accrued"])
    sources = rows.groupby(["column", "quote"]).size().items()
    reading.notes[:0] = [
        f"{f'{count} ' * (place > 0)}{kind} prices from {headings[place]!r}"
        for (place, kind), count in sources
    ]
    doubts.check_credible(table, frame["dirty_price"].to_numpy(), payments, face)

    used = [headings[0], *(table.roles.get(role) for role in (*frame, "id", "settlement"))]
    others = with_numbers(table.cells[[h for h in table.cells if h not in (*used, *frame)]])
    reading.doubts += doubts.about_columns(table, headings[0], others)
    unsure = (~is_clean & rows["accrued"].isna()).to_numpy() & (scheduler.status == UNKNOWN)
    reading.doubts += doubts.about_next_coupons(table, frame, payments, unsure)
    return frame.join(others.rename(columns=str)), payments
