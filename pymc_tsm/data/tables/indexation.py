"""What a table's words say that its rates are: real yields, nominal yields, or neither."""

import re
from collections.abc import Iterable

from pymc_tsm.data.io.cells import plain
from pymc_tsm.data.tables.headings import Heading, is_real
from pymc_tsm.data.yields import NOMINAL, REAL

#: The notes of panels that are no government's yields.
BREAKEVEN, OIS = "breakeven inflation rates, not yields", "overnight index swap rates"

# These read text as `plain` writes it. In a title, "real" alone may be Brazil's currency.
_RATES = r"( \w+){0,2} (yields?|rates?|curves?|spot|zero|bonds?|gilts?)\b"
_TITLES = {
    REAL: re.compile(
        rf"\breal(?={_RATES}| (and|or|vs) nominal)|^real$|\btips\b"
        r"|\b(index|inflation) (linked|indexed|protected)\b"
    ),
    NOMINAL: re.compile(rf"\bnominal(?={_RATES}| (and|or|vs) real)|^nominal$"),
    BREAKEVEN: re.compile(
        r"\b(implied inflation|inf(lation)? (spot|zero|curve|compensation)|break ?evens?)\b"
    ),
    OIS: re.compile(r"\buk ois\b"),
}
_BESIDE_THE_POINT = re.compile(
    r"\breal (time|estate|world)\b|\bbrazil\w* real\b|\bnominal (value|amount)\b"
    r"|\b(not|non|no|ex|excl\w*|without|other than)( \w+){1,2}"
)


def _claims(text: str) -> str:
    return _BESIDE_THE_POINT.sub("", plain(text)).strip()


def titled_as(titles: Iterable[str]) -> str:
    """Return the one thing that some titles say that the rates are, as a panel's note, or ""."""
    lines = [_claims(title[:2000]) for title in titles]
    found = [note for note, pattern in _TITLES.items() if any(map(pattern.search, lines))]
    return found[0] if len(found) == 1 else ""


def headed_as(cells: Iterable[str], heading: Heading) -> str:
    """Return `REAL`, `NOMINAL` or "", by one column's own headings."""
    words = " ".join(map(_claims, cells))
    if heading.kind == "other":
        return ""
    if is_real(words):
        return "" if "nominal" in words.split() else REAL
    # Only a publisher's code has a kind, and every code of a real yield says that it is one.
    return NOMINAL if heading.kind or "nominal" in words.split() else ""


def common_indexation(columns: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings for a panel, given what each of its columns is."""
    said = set(columns)
    if BREAKEVEN in said:
        doubt = "The titles say that these are breakeven inflation rates, but they were taken as"
        return [BREAKEVEN], [f"{doubt} yields. Read the real and nominal curves instead."]
    swaps = [OIS] * (OIS in said)
    doubts = [
        "These are rates of overnight index swaps, and not gilt yields. For those, read the Bank "
        'of England\'s "GLC Nominal" or "GLC Real" workbook.'
    ] * len(swaps)
    said = {NOMINAL if each == OIS else each for each in said}
    if {REAL, NOMINAL} <= said:
        doubts.append("Some of these yields are real and some nominal. Read each curve by itself.")
    return [*(said - {""} if len(said) == 1 else ()), *swaps], doubts
