"""From a workbook's bytes to its sheets' cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pymc_tsm.data.dates import serial_from_1904
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.io.cells import Cells, cell_text, plain
from pymc_tsm.data.io.formats import WORKSHEET, ZIP, counts_from_1904, with_percent_signs
from pymc_tsm.data.limits import check_extent, check_size

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)><[^/]')


def is_workbook(content: bytes) -> bool:
    """Say whether some bytes begin as a workbook does."""
    return content.startswith((ZIP, _OLD_EXCEL))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError, Warning):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise DataError(
            f"The workbook is damaged or has a password ({str(error)[:80]}). Open it, and save it "
            "again as .xlsx or CSV."
        ) from None


def _check_archive(content: bytes) -> None:
    """Refuse a workbook that is too large, before any of it is laid out in memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if not any(name.startswith(("xl/", "content.xml")) for name in names):
            raise DataError(f"The file is a zip archive, of {listing(names, 3)}. Unpack it first.")
        check_size(sum(each.file_size for each in archive.infolist()), "Unpacked, the workbook")
        for name in filter(WORKSHEET.fullmatch, names):
            # One stray cell in the far corner makes a sheet of billions.
            rows, columns = 0, set()
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                rows = max(rows, int(cell[2]))
                columns.add(cell[1])
            last = max(columns, key=lambda letters: (len(letters), letters), default=b"")
            check_extent(rows, sum((c - 64) * 26**i for i, c in enumerate(reversed(last))))


class Workbook:
    """An Excel or OpenDocument file. `visible` names the sheets that a user would see."""

    def __init__(self, content: bytes) -> None:
        with _reading():
            if content.startswith(ZIP):
                _check_archive(content)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            self._content, self._from_1904 = content, counts_from_1904(content)
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def find(self, sheet: Any) -> str:
        """Return the name of a sheet, given in any case or spacing, or by its place from 0."""
        if isinstance(sheet, str):
            for name in sorted(self.names, key=lambda name: name != sheet):
                if plain(name) == plain(sheet):
                    return name
        if str(sheet).isdecimal() and int(sheet) < len(self.names):
            return self.names[int(sheet)]
        raise DataError(
            f"There is no sheet {sheet!r}. Pass sheet= as one of "
            f"{listing(map(repr, self.names), 20)}."
        )

    def cells(self, name: str) -> Cells:
        """Return a sheet's cells as text. A formula gives its last computed value."""
        with _reading(), warnings.catch_warnings():
            # Merged ranges are not used, and older versions of the reader lack that argument.
            warnings.filterwarnings("ignore", "The default load_merged_cells", DeprecationWarning)
            rows = self._book.get_sheet_by_name(name).to_python()
        return np.array([list(map(self._text, row)) for row in rows], dtype=object, ndmin=2)

    def _text(self, cell: Any) -> str:
        text = cell_text(cell)
        return serial_from_1904(text) if self._from_1904 and not isinstance(cell, str) else text

    @cached_property
    def _signed(self) -> "Workbook | None":
        with _reading():
            content = with_percent_signs(self._content)
        return None if content is None else Workbook(content)

    def percentages(self, name: str) -> Cells | None:
        """Return `cells` with 4.25% where a format shows 0.0425 so, or None if no format does."""
        return None if self._signed is None else self._signed.cells(name)
