"""What the columns and rows of a table of bonds mean."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.bonds.coupons import DAYS_A_YEAR
from pymc_tsm.data.bonds.headings import DESCRIPTION, FEDINVEST, ROLES, find_column, matching, words
from pymc_tsm.data.dates import day_first, read_dates, split_dates
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.io.cells import narrowed, read_number
from pymc_tsm.data.limits import MAX_BONDS, check_count
from pymc_tsm.data.maturities import split_label, to_years

#: Values wanted in some columns, a function of the table, or a truth value for each row.
Where = Mapping[str, Any] | Callable[[pd.DataFrame], Any] | Sequence[bool]

_DATED = ("settlement", "issue", "first_coupon", "maturity")
_UNSUITED = {
    "inflation-linked": r"\b(?:tips|tii|i/l)\b|inflation|index.?linked|linker",
    "floating-rate": r"\bfrn\b|float|^variable",
    "callable": r"(?<!non-)(?<!non )(?<!not )\b(?:is)?callable",
    "amortizing": r"(?<!non-)(?<!non )(?<!not )\b(?:is)?(?:amorti[sz]ing|sinkable|sinking)",
    "step-up": r"\b(?:is)?step.?(?:up|down|coupon)",
}
YES, NO = r"y|yes|true|t|1|1\.0|ja|oui|s[ií]", r"n|no|false|f|0|0\.0|nein|non"
_NO_COUPON = r"\b(?:t?bill|strip|zero|discount)"
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|ZAR|INR|CNY|kr)"
_MONEY = re.compile(rf"^([-(]?){_CURRENCY}\s*|\s*{_CURRENCY}$")
_LONGEST = 150


def _number(cell: str) -> float | str:
    """Read a number, or a price in 32nds such as 99-16+, or a coupon such as 4 1/8."""
    cell = _MONEY.sub(r"\1", narrowed(cell))
    if match := re.fullmatch(r"(\d{0,3}) ?([¼½¾⅛⅜⅝⅞]) ?%?", cell):
        return int(match[1] or 0) + unicodedata.numeric(match[2])
    if match := re.fullmatch(r"(\d{1,3})[-':]([0-2]\d|3[01])([0-7+]?)", cell):
        return int(match[1]) + (int(match[2]) + int(match[3].replace("+", "4") or 0) / 8) / 32
    if match := re.fullmatch(r"(\d{1,3})[ -](\d{1,3})/(2|4|8|16|32|64|128|256)%?", cell):
        return int(match[1]) + int(match[2]) / int(match[3])
    return read_number(cell)


def _text(cell: Any) -> str:
    return "" if pd.isna(cell) is True else str(cell).strip().removesuffix(" 00:00:00")


def _is_blank(cell: Any) -> bool:
    return pd.isna(read_number(_text(cell)))


def _is_name(cell: Any) -> bool:
    return not _is_blank(cell) and not re.fullmatch(
        r"[\d\W]*([a-z]{3,9}|t)?[\d\W]+", _text(cell), re.I
    )


def with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with each column as floats if it holds only numbers, and as text if not."""

    def converted(column: pd.Series) -> pd.Series:
        if pd.api.types.is_datetime64_dtype(column):
            return column.astype("M8[us]")
        text = column.map(_text).astype(object)
        numbers = text.map(read_number)
        return text if any(isinstance(each, str) for each in numbers) else numbers.astype(float)

    return pd.DataFrame({heading: converted(table[heading]) for heading in table}, table.index)


def chosen_rows(table: pd.DataFrame, where: Where | None, index: pd.Index) -> np.ndarray:
    """Return a truth value for each row. `index` has the labels by which the user knows them."""
    if isinstance(where, pd.Series) and where.index.is_unique and index.isin(where.index).all():
        where = where.loc[index]
    keep = np.ones(len(table), dtype=bool)
    if isinstance(where, Mapping):
        for name, wanted in where.items():
            column = table[find_column(table, name)].map(_text)
            cells = [read_number(cell.lower()) for cell in column]
            many = isinstance(wanted, list | tuple | set | np.ndarray | pd.Index | pd.Series)
            values = {read_number(_text(each).lower()) for each in (wanted if many else [wanted])}
            keep &= [cell in values for cell in cells]
            if not keep.any():
                raise DataError(
                    f"No bond is left with {name} {wanted!r}. That column holds "
                    f"{listing(column.unique(), 12)}."
                )
    elif where is not None:
        keep = np.asarray(where(table.set_axis(index)) if callable(where) else where)
        if keep.dtype != bool or keep.shape != (len(table),):
            raise DataError(
                'where must map columns to values, as {"rating": "AAA"}, or give True or False '
                f"for each of the {len(table)} rows."
            )
        if not keep.any():
            raise DataError("where keeps no bond. Widen it.")
    return keep


class BondTable:
    """A user's table, with each column's role, and a label for each row."""

    def __init__(self, frame: pd.DataFrame, dayfirst: bool | None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"The bonds must be a pandas DataFrame with a row for each, not "
                f"{type(frame).__name__}. For a file, use tsm.read_bonds."
            )
        if frame.empty:
            raise DataError("The table holds no bonds. Check the source, and any filter.")
        named = [name for name in frame.index.names if name and name not in frame.columns]
        cells = (frame.reset_index(named) if named else frame).reset_index(drop=True)
        self.cells, self._index = cells.astype(object), frame.index
        headings = list(self.cells.columns)
        if twins := [h for i, h in enumerate(headings) if h in headings[:i]]:
            raise DataError(f"More than one column is headed {twins[0]!r}. Keep one.")
        if not self.matching(ROLES["settlement"]):
            check_count(len(frame), MAX_BONDS, "bonds")
        for heading in self.matching(ROLES["settlement"])[:1]:
            days = pd.Series(pd.factorize(self.cells[heading])[0])
            check_count(days.value_counts().max(), MAX_BONDS, "bonds")
        self.roles = {}
        for role, pattern in ROLES.items():
            filled = list(filter(self.is_filled, self.matching(pattern)))
            if role == "issue":  # It may head the bonds' names.
                filled = [h for h in filled if not self.cells[h].map(_is_name).any()]
            if role == "maturity":  # Prefer dates: a term given beside them is the term at issue.
                filled.sort(key=lambda h: all(_years(_text(c)) is not None for c in self.cells[h]))
            if filled:
                self.roles[role] = filled[0]
        if "maturity" not in self.roles:
            raise DataError(
                f"No column gives the maturity: found {listing(headings, 12)}. Head it "
                '"maturity", and give dates or years.'
            )
        self.is_fedinvest = all(self.matching(FEDINVEST[i].lower()) for i in (0, 1, 5, 6, 7))
        if dayfirst is None:
            dates = [c for role in (*_DATED, "ex_dividend", "record") for c in self.text(role)]
            dayfirst = day_first(split_dates([*map(narrowed, dates)]))
        self.dayfirst = False if dayfirst is None and self.is_fedinvest else dayfirst

    def matching(self, pattern: str) -> list[Any]:
        """Return the headings that match a pattern."""
        return matching(self.cells.columns, pattern)

    def is_filled(self, heading: Any) -> bool:
        """Say whether a column holds anything."""
        return not all(map(_is_blank, self.cells[heading]))

    def choose(self, where: Where | None) -> None:
        """Keep the rows that a user asks for. A function sees numbers and dates, not their text."""
        view = self.cells
        if callable(where):
            view = with_numbers(self.cells)
            for role in set(_DATED) & set(self.roles):
                if any(_years(cell) is None for cell in self.text(role) if cell):
                    view[self.roles[role]] = self.dates(role, 1990 if role == "maturity" else 1969)
        self.keep(chosen_rows(view, where, self._index))

    def keep(self, rows: Any) -> None:
        """Keep only the rows where a mask is true."""
        self.cells = self.cells[np.asarray(rows)]

    def text(self, role: str) -> pd.Series:
        """Return a role's cells, which are empty if it has no column."""
        if role not in self.roles:
            return pd.Series("", self.cells.index, object)
        return self.cells[self.roles[role]].map(lambda c: "" if _is_blank(c) else _text(c))

    @property
    def names(self) -> pd.Series:
        """Each bond's identifier, or else its coupon and maturity as they were written."""
        coupons = self.text("coupon").str.removesuffix("%").map(lambda c: c and f"{c}% ")
        terms = coupons + self.text("maturity")
        return self.text("id").where(self.text("id") != "", terms)

    def refuse(self, bad: Any, problem: str, remedy: str) -> None:
        """Raise an error that names the bad rows, if there are any."""
        if np.any(bad):
            names = (
                name or f"in row {row + 1}" for row, name in self.names[np.asarray(bad)].items()
            )
            raise DataError(f"{problem}: bond {listing(names, 4)}. {remedy}")

    def numbers(self, heading: Any, strict: bool = True) -> np.ndarray:
        """Return a column as floats, or all NaN for no heading. If `strict`, text is an error."""
        if heading is None:
            return np.full(len(self.cells), np.nan)
        values = [_number(_text(cell)) for cell in self.cells[heading]]
        bad = [isinstance(value, str) or np.isinf(value) for value in values]
        if strict and any(bad):
            problem = f"{heading!r} holds {values[bad.index(True)]!r}, which is no number"
            self.refuse(bad, problem, "Write it with decimals.")
        return np.where(bad, np.nan, np.array(values, dtype=object)).astype(float)

    def dates(self, role: str, earliest_year: int = 1969) -> pd.DatetimeIndex:
        """Return a role's dates, or NaT. A year of two digits is `earliest_year` or later."""
        text = self.text(role).map(narrowed).str.removesuffix(".0")
        # A spreadsheet's count of days has five digits, and a year or a month has four or six.
        if vague := [cell for cell in text if re.fullmatch(r"\d{4}(\D.{0,2}|\d\d)?", cell)]:
            raise DataError(f"The {role} {vague[0]!r} has no day. Write it as 2031-05-15.")
        filled = text[text != ""]
        dates = read_dates(list(filled), self.dayfirst, earliest_year)
        return pd.DatetimeIndex(pd.Series(dates, filled.index).reindex(text.index)).normalize()

    def maturities(self, settlement: pd.Timestamp | None) -> tuple[np.ndarray, pd.DatetimeIndex]:
        """Return the years to maturity, and the dates, which are NaT if years were given."""
        text = self.text("maturity")
        self.refuse(text == "", "The maturity is missing", "Fill it in, or remove the row.")
        numbers = [_years(cell) for cell in text]
        if None not in numbers:
            years, dates = np.array(numbers), pd.DatetimeIndex([pd.NaT] * len(text))
            self._check_not_months(text)
        elif settlement is None:
            raise DataError(
                "The maturities are dates, so the prices need a date too. Pass "
                'settlement="YYYY-MM-DD", or add a column "settlement".'
            )
        else:
            dates = self.dates("maturity", settlement.year - 20)
            years = (dates - settlement).days.to_numpy() / DAYS_A_YEAR
        when = "" if settlement is None else f" by {settlement:%Y-%m-%d}"
        self.refuse(years <= 0, f"Already matured{when}", "Remove it, or check settlement=.")
        problem = f"The maturity is more than {_LONGEST} years away"
        self.refuse(years > _LONGEST, problem, "Give years to maturity, or dates as 2031-05-15.")
        return years, dates

    def _check_not_months(self, text: pd.Series) -> None:
        heading = self.roles["maturity"]
        if text.str.isdigit().all() and not re.search("year|yrs|^t$", str(heading), re.I):
            counts = text.astype(int)
            if 50 < counts.max() < 1900 or (len(counts) > 2 and (counts % 3 == 0).all()):
                raise DataError(
                    f"The maturities {listing(text)} could be months or days. If they are years, "
                    f'head them "years" in place of {heading!r}; if not, label them like "3m".'
                )

    def described(self, pattern: str) -> np.ndarray:
        """Say which rows' type, name or description holds a pattern."""
        columns = [self.cells[heading].map(_text) for heading in self.matching(DESCRIPTION)]
        hits = [column.str.contains(pattern, case=False).to_numpy(bool) for column in columns]
        return np.any([np.zeros(len(self.cells), bool), *hits], axis=0)

    def unsuited(self) -> dict[str, pd.Series]:
        """Return the rows whose payments are not fixed, by the reason."""
        kinds = {kind: self.described(pattern) for kind, pattern in _UNSUITED.items()}
        for kind, pattern in _UNSUITED.items():
            for flag in (h for h in self.cells if re.search(pattern, words(h))):
                kinds[kind] |= (
                    self.cells[flag].map(_text).str.lower().str.fullmatch(YES).to_numpy(bool)
                )
        ratios = self.numbers(self.roles.get("index_ratio"), strict=False)
        kinds["inflation-linked"] |= (ratios > 0) & (ratios != 1)
        kinds["callable"] |= self.text("call").str.contains(r"\d").to_numpy(bool)
        return {kind: pd.Series(rows, self.cells.index) for kind, rows in kinds.items()}

    def may_lack_coupon(self) -> np.ndarray:
        """Say which rows have an empty coupon, and are not described as having none."""
        is_empty = (self.text("coupon") == "").to_numpy(bool) & ("coupon" in self.roles)
        return is_empty & ~self.described(_NO_COUPON)

    def coupons(self, years: np.ndarray) -> np.ndarray:
        """Return the coupon rates as written. An empty cell is 0 only for a bill or a strip."""
        coupons = self.numbers(self.roles.get("coupon"))
        unknown = self.may_lack_coupon() & ((years > 1.01) | self.described(r"\bnote|%"))
        self.refuse(unknown, "The coupon is missing", "Write 0 for a zero-coupon bond.")
        self.refuse(coupons < 0, "The coupon is negative", "Correct it.")
        return np.nan_to_num(coupons)


def _years(cell: str) -> float | None:
    """Return a maturity given in years or as a label such as "6m", or None for a date."""
    if not isinstance(number := read_number(cell), str):
        return None if number >= 1e4 else number
    label = split_label(cell)
    return None if label is None else 0.0 if label[0] == 0 else float(to_years(cell)[0])
