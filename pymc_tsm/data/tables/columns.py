"""Which of a table's columns are yields, at what maturities, and how they are quoted."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tsm.data.compounding import DISCOUNTS, LONGEST_BILL
from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import is_number, is_remark, plain
from pymc_tsm.data.limits import MAX_MATURITIES, check_count
from pymc_tsm.data.maturities import PER_YEAR, SPELLINGS, locate, to_label, to_years
from pymc_tsm.data.tables.captions import Captions
from pymc_tsm.data.tables.conventions import Conventions, conventions_in
from pymc_tsm.data.tables.england import spot_sheet
from pymc_tsm.data.tables.headings import (
    MATURITY_NAME,
    Heading,
    is_real,
    is_yield,
    kinds_in,
    read_heading,
    units_in,
)
from pymc_tsm.data.tables.indexation import BREAKEVEN, headed_as
from pymc_tsm.data.tables.layout import DATE_NAME, Table
from pymc_tsm.data.tables.numerals import numeral_doubts, with_decimal_points, with_digits

#: Headings or patterns, or a mapping of headings to maturities.
ColumnChoice = str | Sequence[str] | Mapping[str, float | str] | None

_MATURITY = re.compile(r"[\d.,]+(\W*[^\W\d_]+|$)")
_TITLE_UNIT = re.compile(
    r"\b(?:maturit\w+|tenors?|terms?) (?:are |is )?(?:in )?(days|weeks|months|years)\b"
)


@dataclass(frozen=True)
class Column:
    """A column of yields.

    `kind` is "zero", "par" or "bill". `indexation` is a panel's note, such as "real yields".
    They, `units` and `compounding` are empty where nothing tells.
    """

    place: int
    name: str
    years: float
    kind: str
    units: str
    compounding: str
    averaged: bool
    indexation: str


def _stated_unit(words: str) -> str | None:
    """Return the unit that a label such as "maturity in months" gives to bare numbers."""
    found = {SPELLINGS[word] for word in words.split() if word in SPELLINGS}
    return found.pop() if len(found) == 1 else None


class Columns:
    """Interprets a table's headings. `notes` collects what is inferred, `doubts` the warnings.

    `absent` collects the headings that were asked for and that the table lacks, and
    `unsettled` the warnings that `compounding=` answers.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.notes, self.doubts = table, list[str](), list[str]()
        self.absent, self.unsettled = list[str](), list[str]()
        rows = [self._read_row(row) for row in range(len(table.labels))]
        # A table above a title, such as a key to the series, does not line up with the columns.
        titles = np.flatnonzero((table.headings[: table.header] == "").all(axis=1))
        if len(titles) and DATE_NAME.fullmatch(plain(table.labels[table.header])):
            rows[: titles[-1]] = [{}] * titles[-1]
        self._rows = rows

        def rank(row: int) -> tuple[bool, int, bool, int]:
            found = rows[row].values()
            labelled = any(each.exact and each.unit for each in found)
            distinct = len({each[:2] for each in found})
            return labelled, distinct, row == table.header, row

        self.row = max(range(len(rows)), key=rank) if any(rows) else table.header
        self.found = dict(rows[self.row])
        for other in rows:
            # A row of descriptions may give the maturity of a column whose code is unknown.
            shared = [place for place in other if place in rows[self.row]]
            if shared and all(other[p][:2] == self.found[p][:2] for p in shared):
                self.found = other | self.found
        self.captions = Captions(table, self.row)
        self.names = self.captions.names

    def _read_row(self, row: int) -> dict[int, Heading]:
        label, cells = plain(self.table.labels[row]), self.table.headings[row]
        of_maturities = bool(MATURITY_NAME.search(label))
        is_header = DATE_NAME.fullmatch(label) or (
            row == self.table.header and not is_remark(self.table.labels[row])
        )
        found = {}
        for place, cell in enumerate(with_decimal_points(list(cells))):
            if (heading := read_heading(cell)) is None:
                continue
            if heading.unit is None and of_maturities and (unit := _stated_unit(label)):
                heading = heading._replace(unit=unit)
                # A workbook's twelfths of a year have been rounded.
                months = round(12 * heading.number)
                if unit == "years" and abs(12 * heading.number - months) < 0.005:
                    heading = heading._replace(number=months, unit="months")
            if heading.unit or is_header or of_maturities:
                found[place] = heading
        return found

    def _length(self, place: int) -> float:
        """Return a column's maturity in years, taking a bare number as years."""
        number, unit = self.found[place][:2]
        return number / PER_YEAR[unit or "years"]

    def kind(self, place: int) -> str:
        """Return the kind of rate in a column, as far as its own headings tell."""
        heading, words = self.found.get(place), self.captions.words(place)
        if heading and heading.kind:
            return heading.kind
        kinds = kinds_in(words)
        if not is_yield(words) or "other" in kinds:
            return "other"
        stated = conventions_in(self.captions.cells[:, place])
        if "discount" in stated or ("bond-equivalent" in stated and re.search("bill|weeks", words)):
            is_short = heading is None or self._length(place) <= LONGEST_BILL
            return "bill" if is_short and not re.search("paper|acceptance", words) else "other"
        return kinds.pop() if len(kinds) == 1 else ""

    def _matching(self, wanted: Any) -> list[int]:
        for same in (
            lambda cell: cell == str(wanted),
            lambda cell: fnmatch.fnmatchcase(cell.lower(), " ".join(str(wanted).lower().split())),
        ):
            if places := [
                p for p, cells in enumerate(self.captions.cells.T) if any(map(same, cells))
            ]:
                return places
        self.absent.append(wanted)
        return []

    def _asked(self, columns: Any, is_joined: bool) -> list[int]:
        """Return the columns that a user named, and take any maturities that they gave."""
        if not isinstance(columns, Mapping):
            is_list = np.iterable(columns) and not isinstance(columns, str)
            columns = dict.fromkeys(columns if is_list else [columns])
        places = []
        for wanted, maturity in columns.items():
            for place in self._matching(wanted):
                if maturity is not None:
                    if len(years := to_years(maturity)) > 1:
                        raise DataError(
                            f"{wanted!r} can have only one maturity. For a file of each, give a "
                            f'list, as columns=[{{{wanted!r}: "2y"}}, {{{wanted!r}: "10y"}}].'
                        )
                    known = self.found.get(place, Heading(0, None))
                    self.found[place] = known._replace(
                        number=float(years[0]), unit="years", exact=True
                    )
                if place not in self.found:
                    raise DataError(
                        f"The heading {self.names[place]!r} gives no maturity. Give it one, as "
                        f'columns={{{self.names[place]!r}: "10y"}}.'
                    )
                places.append(place)
        if self.absent and not (places and is_joined):
            raise NoTableError(
                f"There is no column {self.absent[0]!r}. Choose from "
                f"{listing(map(repr, self.names), 20)}."
            )
        return sorted(set(places))

    def _likely(self, quote: str | None) -> list[int]:
        """Return the columns that make up one curve."""
        kinds = {
            place: self.kind(place) for place, each in sorted(self.found.items()) if each.number
        }
        places = [place for place, kind in kinds.items() if kind not in ("other", "bill")]

        def prefer(wanted: Any) -> list[int]:
            return list(filter(wanted, places)) or places

        places = prefer(lambda place: not is_real(self.captions.words(place)))
        if labelled := {place for place in places if self.found[place].exact}:
            # Beside labels such as "3m", keep a heading in prose only if it names the same quote.
            alike = {quote, *(kinds[place] for place in labelled)} - {""}
            places = prefer(lambda place: place in labelled or kinds[place] in alike)
        if {"zero", "par"} <= {kinds[place] for place in places}:
            kind = quote or "zero"
            held = {self.found[place][:2] for place in places if kinds[place] == kind}
            extra = {place for place in places if quote and self.found[place][:2] not in held}
            places = prefer(lambda place: kinds[place] in (kind, "") or place in extra)
        if not any(is_real(self.captions.words(place)) for place in places):
            places += self._bills([p for p, kind in kinds.items() if kind == "bill"], places)
        return sorted(places)

    def _bills(self, bills: list[int], curve: list[int]) -> list[int]:
        """Return the bills that add a maturity to a curve, each in one convention."""
        discounted = [
            p for p in bills if "bond-equivalent" not in conventions_in(self.captions.lines(p))
        ]
        added = list[int]()
        for group in (discounted, bills):
            held = np.array([self._length(place) for place in (*curve, *added)])
            # A bill of four weeks is too near a yield at one month to stand beside it.
            added += [p for p in group if not np.isclose(held, self._length(p), rtol=0.1).any()]
        return added

    def _years(self, places: list[int], unit: str | None) -> np.ndarray:
        labels: list[Any] = []
        stated = _TITLE_UNIT.search(plain(self.captions.title))
        for place in places:
            number, own = self.found[place][:2]
            below = {
                SPELLINGS[w] for w in map(plain, self.captions.cells[:, place]) if w in SPELLINGS
            }
            own = own or (None if unit else below.pop() if below else stated and stated[1])
            # A DataFrame's floats are years, as in `Yields`.
            heading = self.table.headings[self.row, place]
            is_float = heading.endswith(".0") and not self.table.sheet.separator
            bare = int(number) if float(number).is_integer() and not is_float else float(number)
            labels.append(f"{number:.12f} {own}" if own else bare)
        if unit is None and any(not isinstance(label, str) for label in labels):
            self.notes.append("bare maturities read as years")
        years = to_years(labels, unit)
        if (twins := locate(years, years) != np.arange(len(years))).any():
            same = np.array(places)[locate(years, years[twins][:1]) == 0]
            raise DataError(
                f"More than one column has the maturity {to_label(years[twins][0])}: "
                f"{listing(repr(self.names[place][:60]) for place in same)}. Keep one, or choose "
                'with columns=, which takes headings or a pattern such as "US*".'
            )
        return years

    def _check_agreement(self, place: int) -> None:
        """Refuse a maturity that was taken from prose, if another heading gives another."""
        said = {
            round(float(to_years(found.number, found.unit)[0]), 3): self.table.headings[row, place]
            for row, headings in enumerate(self._rows)
            if (found := headings.get(place)) and found.unit and 0 < found.number <= 1000
        }
        if len(said) > 1 and not self.found[place].exact:
            raise DataError(
                f"One column's headings give different maturities: "
                f"{listing(repr(text[:60]) for text in said.values())}. Say which is right, as "
                f'columns={{{self.names[place]!r}: "10y"}}.'
            )

    def _tell(self, places: list[int], asked: bool) -> None:
        """Note the columns that were left out, and any maturities that came from prose."""
        sample = self.table.cells[:: 1 + len(self.table.cells) // 50]
        others = [
            repr(name[:40]) if name else "one with no heading"
            for place, name in enumerate(self.names)
            if place not in places and (name or any(map(is_number, sample[:, place])))
        ]
        if others and not asked:
            self.notes.append(f"left out {listing(others, 3)}")
            self.doubts.append(
                f"Left out columns that are not maturities of this curve: {listing(others)}. To "
                "choose the columns yourself, pass columns=."
            )
        prose = [self.table.headings[self.row, p] for p in places if not self.found[p].exact]
        if prose:
            self.doubts += numeral_doubts(prose)
            self.captions.has_title = True
            self.notes.append(f"maturities read from headings such as {prose[0][:60]!r}")
        stems = {_MATURITY.sub("", with_digits(text)) for text in with_decimal_points(prose)}
        if len(stems) > 1 and not asked:
            self.doubts.append(
                f"Read these as one curve: {listing((repr(text[:60]) for text in prose), 12)}. If "
                "they are not, choose with columns=."
            )

    def choose(
        self, columns: ColumnChoice, quote: str | None, unit: str | None, is_joined: bool = False
    ) -> list[Column]:
        """Return the columns of yields. The arguments are those of `read_yields`.

        If the table is joined to others, some of `columns` may be in those instead.
        """
        places = self._likely(quote) if columns is None else self._asked(columns, is_joined)
        if not places:
            names = listing(repr(name[:40]) for name in self.names if name)
            raise NoTableError(
                f"No column is a maturity of a yield curve: found {names or 'only dates'}. Label "
                'the yields like "3m" and "10y", or pass columns={"heading": "10y"}.'
            )
        check_count(len(places), MAX_MATURITIES, "maturities")
        self.table.check_rows(min(self.row, self.table.header))
        kinds = [self.kind(place).replace("other", "") for place in places]
        shared = "" if all(kinds) else self.captions.table_kind({p: self.found[p] for p in places})
        self.notes += self.captions.notes
        indexations = {place: self._indexation(place) for place in places}
        if BREAKEVEN in indexations.values() and quote is None:
            # Another sheet may hold the yields, except in the Bank of England's workbooks.
            raise (DataError if spot_sheet(self.table.sheet) else NoTableError)(
                "The titles say that these are breakeven inflation rates, and not yields. Read the "
                'real or nominal curve, or pass quote="zero" to take the numbers as they stand.'
            )
        if shared == "other" and quote is None:
            raise NoTableError(
                "The titles say that these are forward rates or the like, and not yields. Choose "
                'another table, or pass quote="zero" to take the numbers as they stand.'
            )
        for place in places:
            self._check_agreement(place)
        years = self._years(places, unit)
        self._tell(places, columns is not None)
        kinds = [kind or shared.replace("other", "") for kind in kinds]
        conventions, chosen = Conventions(self.captions.prose, years.max()), []
        for place, maturity, kind in zip(places, years.tolist(), kinds, strict=True):
            lines = self.captions.lines(place)
            compounding = conventions.of(lines, maturity, self.found[place].compounding)
            kind = "bill" if compounding in DISCOUNTS else kind
            about = kind, self._units(place), compounding, conventions.are_averages(lines)
            chosen.append(Column(place, self.names[place], maturity, *about, indexations[place]))
        self.unsettled = conventions.doubts[:1]
        return chosen

    def _indexation(self, place: int) -> str:
        own = headed_as(self.captions.cells[:, place], self.found[place])
        return own or ("" if self.found[place].kind else self.captions.indexation)

    def _units(self, place: int) -> str:
        own = self.found[place].units
        said = (
            units_in(" ".join(self.captions.cells[:, place]))
            or own
            or units_in(self.captions.title)
        )
        # A workbook shows 0.05 as 5% if the cell's format says so.
        return "" if said == "percent" and self.table.sheet.name and not own else said
