"""The text above a table: which of it describes each column, and which the whole."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pymc_tsm.data.io.cells import Cells, is_number, plain
from pymc_tsm.data.tables.conventions import conventions_in
from pymc_tsm.data.tables.headings import Heading, kinds_in, read_heading
from pymc_tsm.data.tables.indexation import titled_as
from pymc_tsm.data.tables.layout import Table
from pymc_tsm.data.yields import NOMINAL

_ISSUER = re.compile(
    r"bond|government|treasur|gilt|benchmark|sovereign|bank|anleihe|国[债債]|\bpar\b"
)
_PAR_PHRASE = re.compile(r"(?<!not )(?<!from )\b(par (yield|rate|curve)|constant maturit)")
_TREASURY_LABEL = re.compile(r"[\d.]+ (mo|month|yr)", re.I)
_TREASURY_MONTHS = {3, 6, 12, 24, 36, 60, 84, 120}, {1, 1.5, 2, 4, 240, 360}
_JAPAN_YEARS = {*range(1, 11), 15, 20, 25, 30, 40}
_JAPAN_TITLE = re.compile(r"(\S+ )?interest rate\b|.*国債金利")
_ATTRIBUTE = re.compile(r"(\w+ )?(basis|quot\w+|convention|compounding|type|description|notes?)")
_NAMING = re.compile(r"(title|series|name|description|ticker|maturity|tenor)\b[^:]{0,12}:", re.I)


def _is_sentence(label: str, row: Cells) -> bool:
    """Say whether a row's cells are more likely the clauses of a title than each a column's own."""
    cells = list(filter(None, row))
    if not label or _ATTRIBUTE.fullmatch(plain(label)) or len(set(cells)) < len(cells):
        return False
    stating = sum(bool(conventions_in([cell])) for cell in cells)
    return stating < 2 and sum(read_heading(cell) is not None for cell in cells) < 2


class Captions:
    """Tells the rows that describe each column from the titles, given the row of maturities.

    Attributes
    ----------
    cells, labels
        The rows that describe each column, and their labels.
    title : str
        The sheet's name, the titles and those labels, as one text.
    indexation : str
        What the titles or a publisher's layout say that the rates are, as `titled_as` gives it.
    prose : list of str
        The sheet's name, and each title, comment and footnote.
    has_title : bool
        Whether there is more than a plain header, so that the table may be a publisher's.
    """

    def __init__(self, table: Table, row: int) -> None:
        self.sheet, self.notes, header = table.sheet, list[str](), table.header
        cells, width = table.headings.copy(), (table.headings[row] != "").sum()
        top = min(row, header)
        groups = np.flatnonzero(cells[top - 1] != "")
        # Several rows with cells in the same few places are a table of their own, such as a key.
        is_key = top > 3 and len(np.unique(cells[top - 4 : top] != "", axis=0)) == 1
        if top and not table.labels[top - 1] and len(groups) > 1 and not is_key:
            # A merged cell heads the columns up to the next.
            for start, end in zip(groups, [*groups[1:], None], strict=True):
                cells[top - 1, start:end] = cells[top - 1, start]
        full = 2 * (cells != "").sum(axis=1) > width
        first = next((i + 1 for i in reversed(range(top)) if not full[i]), 0)
        described = (np.arange(len(cells)) >= top) | (full & (np.arange(len(cells)) >= first))
        self.cells = cells[described]
        self.labels = [label for label, own in zip(table.labels, described, strict=True) if own]
        rows = zip(table.labels, cells, strict=True)
        lines = [" | ".join(filter(None, [label, *rest])) for label, rest in rows]
        titles = [line for line, own in zip(lines, described, strict=True) if not own]
        self.title = " ; ".join([table.sheet.name, *titles, *self.labels])
        self.indexation = titled_as([table.sheet.name, *titles, *self.labels])
        self.prose = [table.sheet.name, *titles, *table.sheet.remarks]
        self.prose += [
            lines[i]
            for i in np.flatnonzero(described[:top])
            if _is_sentence(table.labels[i], table.headings[i])
        ]
        worded = sum(any(re.search(r"[^\W\d]", cell) for cell in each) for each in self.cells)
        issuer = _ISSUER.search(plain(" ".join([*self.prose, *self.labels])))
        self.has_title = bool(titles or worded > 1 or issuer)
        self.names = [table.names[p] or cells[row, p] for p in range(cells.shape[1])]

    def words(self, place: int) -> str:
        """Return all that the headings say of one column."""
        return plain(" ".join(self.cells[:, place]))

    def lines(self, place: int) -> list[str]:
        """Return each of one column's headings as it was written, after its row's label."""
        rows = zip(self.labels, self.cells[:, place], strict=True)
        return [f"{label} | {cell}" for label, cell in rows]

    def table_kind(self, columns: Mapping[int, Heading]) -> str:
        """Return the kind of rate that the titles, or a publisher's layout, give to all columns."""
        found, title = columns.values(), plain(self.title)
        months = {12 * each.number if each.unit == "years" else each.number for each in found}
        kinds, remarks = kinds_in(title), plain(" ".join(self.sheet.remarks))
        if not kinds:
            # Footnotes range more widely than titles, so only a clear phrase makes yields par.
            kinds = (
                kinds_in(remarks) - {"other"} - (set() if _PAR_PHRASE.search(remarks) else {"par"})
            )
        if len(kinds) == 1:
            return kinds.pop()
        if not kinds and all(_TREASURY_LABEL.fullmatch(self.names[place]) for place in columns):
            always, at_times = _TREASURY_MONTHS
            if always <= months <= always | at_times:
                self.notes.append("the US Treasury's layout")
                self.indexation = self.indexation or NOMINAL
                return "par"
            self.has_title = True
        if months == {12 * years for years in _JAPAN_YEARS} and _JAPAN_TITLE.match(title):
            self.notes.append("the layout of Japan's Ministry of Finance")
            self.indexation = self.indexation or NOMINAL
            return "par"
        self.has_title |= bool(kinds)
        return ""


def with_title_as_heading(table: Table) -> Table:
    """Return a table with the titles that give a maturity set above its only column of numbers."""
    sample = table.cells[:: 1 + len(table.cells) // 200]
    places = [place for place, column in enumerate(sample.T) if any(map(is_number, column))]
    top = zip(table.labels[: table.header], table.headings, strict=False)
    lines = [*(" ".join([label, *row]).strip() for label, row in top), *table.sheet.remarks]
    # Notes may mention other maturities, so lines such as "Title: ..." come first.
    lines = list(filter(_NAMING.match, lines)) or lines
    lines = [line for line in lines if (found := read_heading(line)) and found.unit]
    if len(places) != 1 or not lines:
        return table
    rows = np.full((len(lines), table.cells.shape[1]), "", dtype=object)
    rows[:, places[0]] = lines
    labels = table.labels.copy()
    labels[table.header : table.header] = ["title:"] * len(lines)
    return replace(table, headings=np.insert(table.headings, table.header, rows, 0), labels=labels)
