"""The Bank of England's workbooks, whose sheets hold spot and forward rates over two ranges."""

import re

from pymc_tsm.data.io.cells import plain
from pymc_tsm.data.io.sheets import Sheet

# Older archives put the curve's name in the sheet's, as in "4.  real spot curve".
_SPOT = re.compile(r"\d (\w+ )?spot curve")
_OTHERS = re.compile(r"info|\d (\w+ )?(fwd curve|(fwds|spot) short end)")


def spot_sheet(sheet: Sheet) -> str | None:
    """Return the name of the whole spot curve's sheet, if a sheet is in one of these workbooks."""
    names = sheet.book.visible if sheet.book else []
    rest = [name for name in names if not _OTHERS.fullmatch(plain(name))]
    return rest[0] if len(rest) == 1 < len(names) and _SPOT.fullmatch(plain(rest[0])) else None
