"""From a text file's bytes to its cells."""

import codecs
import csv
import io
import re
from itertools import repeat

import charset_normalizer
import numpy as np
import pandas as pd

from pymc_tsm.data.dates import DATE_WORDS, split_date
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.io.cells import Cells, is_number
from pymc_tsm.data.io.spaced import with_prose_quoted
from pymc_tsm.data.limits import check_extent
from pymc_tsm.data.maturities import SPELLINGS

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = ["cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1253", "cp1250", "cp1252"]
_UNITS = "|".join(word for word in SPELLINGS if not word.isascii())
_FAMILIAR = re.compile(rf"\d ?(?:{_UNITS})|{DATE_WORDS}", re.I)
_COMMENT = re.compile(r"^#(?![,;\t|]|N/A).*", re.M)
# NumPy and others write the header as the last comment.
_COMMENTED_HEADER = re.compile(r'\A((?:#.*\n)*)# *(?=.*\n *"?\d)')
_OTHER_FORMATS = {"<": "a web page or XML", "{": "JSON", "[{": "JSON", "%PDF": "a PDF"}


def _encoding(content: bytes) -> str:
    """Return the encoding of bytes that are not plain UTF-8."""
    for name, marks in _MARKS.items():
        if content.startswith(marks):
            return name
    for name, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if len(high := content[start:2000:2]) > 4 and high.count(0) > 0.7 * len(high):
            return name
    sample = b"\n".join(line for line in content[:100_000].splitlines() if not line.isascii())

    def familiarity(name: str) -> int:
        text = sample[:5000].decode(name, "replace")
        return len(_FAMILIAR.findall(text)) - text.count("\ufffd")

    # Headings are too short for a detector, but only one code page makes them dates and maturities.
    if familiarity(best := max(["cp1252", *_CODE_PAGES, "euc_jp"], key=familiarity)) > 0:
        return best
    # A few accents tell a detector too little. Whole words in another script do better.
    if re.search(rb"[\x80-\xff]{4}", sample):
        found = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        return found.encoding if found else "cp1252"
    return "cp1252"


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return a file's text, and a note if its encoding had to be guessed."""
    try:
        if encoding is not None or b"\0" not in content[:2000]:
            return content.decode(encoding or "utf-8"), []
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(
                f"Cannot read the file with encoding={encoding!r} ({error}). Name another, or "
                "leave it out."
            ) from None
    guess = _encoding(content)
    return content.decode(guess, "replace"), [f"text read as {guess}"] * (guess[:3] != "utf")


def _separator(lines: list[str]) -> str:
    """Return the separator that makes the most of some lines into numbers and dates."""

    def score(separator: str) -> int:
        total = 0
        for line in lines:
            row = next(csv.reader([line.strip()], delimiter=separator, skipinitialspace=True))
            # Padding round another separator has spaces too.
            if len(row) < 2 or (separator == " " and {*",;|\t"} & {*line.split(" ")}):
                continue
            read = [cell for cell in row if is_number(cell) or split_date(cell)]
            is_prose = separator == " " and 2 * len(read) < len(row)
            total += 0 if is_prose else sum(map(str.isalnum, "".join(read)))
        return total

    return max(",;\t| ", key=score)


def split_text(text: str) -> tuple[Cells, str, list[str]]:
    """Return a text's cells, with short rows padded, its separator and its comments."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError("The file is neither text nor a workbook. Save the table as CSV or .xlsx.")
    for start, kind in _OTHER_FORMATS.items():
        if text[:200].lstrip().startswith(start) and re.match(
            r"\s*(<[!?]|<html|<table|\[?\{|%PDF)", text[:200], re.I
        ):
            raise DataError(
                f"The file is {kind}, not a table. Download or save it as CSV or .xlsx."
            )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    comments = []
    if "#" in text:
        text = _COMMENTED_HEADER.sub(r"\1", text)
        comments = [line.strip("# ") for line in _COMMENT.findall(text)[:200]]
        text = _COMMENT.sub("", text)
    if declared := re.match(r'"?sep=([,;\t|])"?\W*?\n', text, re.I):
        text = text[declared.end() :]
    lines = list(filter(str.strip, text.split("\n")))
    if len(lines) < 2:
        return np.empty((0, 0), dtype=object), ",", comments
    sample = lines[:3] + lines[3 :: 1 + len(lines) // 20] + lines[-3:]
    separator = declared[1] if declared else _separator([line[:600] for line in sample])
    if separator == " ":
        text, width = with_prose_quoted(lines)
    else:
        counts = np.fromiter(map(str.count, lines, repeat(separator)), int) + 1
        width = int(np.median(counts))
        # The longer lines may only have separators inside their quotes.
        for place in np.flatnonzero(counts > width):
            plain = re.sub(rf'(?:^|(?<=[{separator}]))"[^"]*"', "", lines[place])
            width = max(width, plain.count(separator) + 1)
    check_extent(len(lines), width)
    del lines
    try:
        table = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")), sep=separator.replace(" ", r"\s+"),
            header=None, names=range(width), index_col=False, dtype=object, na_filter=False,
            skipinitialspace=separator != "\t",
        )  # fmt: skip
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        cause = "a quotation mark is never closed" if "EOF inside" in str(error) else error
        raise DataError(f"The file is not valid CSV: {cause}. Save it as CSV again.") from None
    return table.to_numpy(), separator, comments
