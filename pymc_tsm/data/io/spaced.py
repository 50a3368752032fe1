"""Tables whose cells are split by spaces, as are the words of any prose round them."""

import re

from pymc_tsm.data.dates import split_date
from pymc_tsm.data.io.cells import is_number, read_number

_SPACED_LABEL = re.compile(r"(?<=\d) (?=(?:m|mos?|months?|y|yrs?|years?)\b)", re.I)
_RULE = re.compile(r"[-=_+\s]*")


def _is_data(line: str) -> bool:
    """Say whether a line starts with a date, or has numbers and is at most half words."""
    cells = line.split()
    words = sum(isinstance(read_number(c), str) and not split_date(c) for c in cells)
    is_dated = len(cells) > 1 and split_date(cells[0]) is not None and not is_number(cells[0])
    is_numeric = 2 * words <= len(cells) and any(map(is_number, cells))
    return is_dated or (is_numeric and not cells[0].endswith(":"))


def _is_row(line: str, width: int) -> bool:
    """Say whether a line could be a row of maturities, codes or units, or of data with text."""
    cells = line.split()
    coded = sum(bool(re.search(r"[\d%]", cell)) for cell in cells[1:])
    has_decimals = any(is_number(cell) and not cell.rstrip(".,").isdigit() for cell in cells)
    return abs(len(cells) - width) <= 1 and (2 * coded >= len(cells) or has_decimals)


def _quoted(*cells: str) -> str:
    return " ".join('"' + cell.strip().replace('"', '""') + '"' for cell in cells)


def with_prose_quoted(lines: list[str]) -> tuple[str, int]:
    """Return a table's text with each line of prose as one cell, and its greatest width."""
    lines = [_SPACED_LABEL.sub("", line) for line in lines if not _RULE.fullmatch(line)]
    counts = [len(line.split()) for line in lines]
    rows = range(len(lines))
    last = next((row for row in reversed(rows) if _is_data(lines[row])), 0)
    # A title may be mostly numbers, but no row of data follows it.
    first = next((row for row in range(last) if all(map(_is_data, lines[row : row + 2]))), last)
    width = sorted(counts[first : last + 1])[(last - first + 1) // 2] if lines else 1
    # A header of bare maturities is mostly numbers too, but it starts with a word.
    is_header = (
        first < last and lines[first].split()[0].isalpha() > lines[last].split()[0].isalpha()
    )
    header = first if is_header else first - 1
    for row in (*rows[:first], *rows[last + 1 :]):
        aligned = re.split(r"\s{2,}", lines[row].strip())
        if row == header and len(aligned) == width < counts[row]:
            lines[row], counts[row] = _quoted(*aligned), width
        elif not (
            _is_row(lines[row], width) or (row == header and (row < 1 or counts[row] <= width))
        ):
            lines[row], counts[row] = _quoted(lines[row]), 1
    return "\n".join(lines), max(counts, default=1)
