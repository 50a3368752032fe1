"""What a heading says of its column: the maturity, the kind of rate and the unit."""

import re
from typing import NamedTuple

from pymc_tsm.data.maturities import SPELLINGS, split_label
from pymc_tsm.data.tables.numerals import with_digits

#: A label of a row or column of maturities, as `plain` writes it.
MATURITY_NAME = re.compile(
    r"\b(maturit\w+|tenors?|laufzeit|échéance|plazo|ttm|tau)\b|^(term|mat|horizon)\b"
    r"|^(months|years|yrs|weeks|days)$|期限|年限|残存|만기"
)


class Heading(NamedTuple):
    """A maturity, and what else its heading tells.

    Attributes
    ----------
    unit : str or None
        The maturity's unit, or None for a bare number.
    exact : bool
        Whether the heading is a label or a known code, and not prose that mentions a maturity.
    kind : {"zero", "par", "bill", "other", ""}
    units : str
        The unit of the rates, if the publisher always uses the same one.
    compounding : str
        The convention of the rates, if the publisher always uses the same one.
    """

    number: float
    unit: str | None
    exact: bool = True
    kind: str = ""
    units: str = ""
    compounding: str = ""


# Each code's pattern, what its number counts, and its kind of rate. All are in percent.
_CODES = [
    (re.compile(rf"(?<![a-z0-9]){pattern}(?![a-z0-9])"), unit, kind)
    for pattern, unit, kind in (
        (r"(?:d|w)?gs(\d+)mo?", "months", "par"),  # FRED
        (r"(?:dgs|wgs|gs|[dw]?fii)(\d+)(?:yr)?", "years", "par"),
        (r"riflgfcm(\d+)(?:_\w+)?", "months", "par"),  # The Federal Reserve's H.15
        (r"riflgfcy(\d+)(?:_\w+)?", "years", "par"),
        (r"(?:dtb|w?tb(?=\dms))([36])(?:ms)?", "months", "bill"),  # FRED
        (r"[dw]?tb(4)wk", "weeks", "bill"),
        (r"[dw]?tb(1)yr", "years", "bill"),
        (r"rifsgfsw(\d+)(?:_\w+)?", "weeks", "bill"),  # The H.15's secondary market
        (r"rifsgfsm(\d+)(?:_\w+)?", "months", "bill"),
        (r"rifsgfsy(\d+)(?:_\w+)?", "years", "bill"),
        (r"bc_(\d+)month", "months", "par"),  # The US Treasury's feed
        (r"bc_(\d+)year", "years", "par"),
        (r"(?:sven|tips|acm|threef)y(\d\d?)", "years", "zero"),  # Federal Reserve staff
        (r"threefy(\d\d)00", "years", "zero"),
        (r"(?:sven|tips)py(\d+)", "years", "par"),
        (r"(?:sven1?f|tips[15]?f|bkeven\w*?)(\d+)", "years", "other"),
        (r"(?:acmtp|acmrny|threef[fy]tp|threeff)(\d\d?)(?:00)?", "years", "other"),
    )
]
_CODED_COMPOUNDING = {"par": "bond-equivalent", "zero": "continuous", "bill": "discount"}
_BUNDESBANK = re.compile(r"\b(zst|zar)\.zi\.eur\.s1311\.b\.a604\.r(\d\d)([\dx])x\b")
_CANADA = re.compile(r"zc(\d{3,4})yr")
_ECB = re.compile(r"(?<![a-z0-9])(sr|if|py)_(?=\d)(?:(\d+)y)?(?:(\d+)m)?(?![a-z0-9])")
_ECB_KINDS = {"sr": "zero", "py": "par", "if": "other"}
_UNIT = "|".join(sorted(SPELLINGS, key=len, reverse=True))
# East Asian scripts have no spaces, so any word but "compounded" may follow one of their units.
_MENTION = re.compile(
    r"(?:(?<=[a-z]\.)|(?<![\d.,]))(\d{1,3}(?:[.,]\d+)?|(?<![a-z])\.\d+|\d{4,5}(?=[ _-]*d))"
    rf"[ _-]*({_UNIT})(?:(?![^\W\d_])|(?<=[\u3040-\ud7af])(?![复複]利))"
)
# At the end of a code, D or W is more likely "daily" or "weekly" than a unit.
_FREQUENCY_SUFFIX = re.compile(r"(?<=[a-z])\d+[dw]\b")
_YEARS_AND_MONTHS = re.compile(
    r"(\d\d?) ?(?:y(?:ears?|rs?)?|[年년]) ?(\d\d?) ?(?:m(?:onths?|os?)?|\D?[月월])"
)
_UNIT_FIRST = re.compile(rf"({_UNIT})[ _]?(\d{{1,3}}(?:\.\d+)?)")
# pandas and R add a count to a repeated heading, and R a letter to one that starts with a digit.
_DECORATED = re.compile(r"x?(.+?)(?:\.\d|\s*[(\[]?(?:in )?(?:%|percent|pct|bps?)[^()\[\]]*[)\]]?)?")
_RANGE = re.compile(rf"\d ?(?:-|–|to|bis) ?\d+[ -]*(?:{_UNIT})\b|\b(?:over|under|up to|above) \d")

# These read text as `plain` writes it.
_NOT_YIELDS = re.compile(
    r"\b(forwards?|fwds?|instantaneous|spreads?|premi\w+|break ?even|minus|slope|changes?|chg|diff"
    r"|returns?|ret|growth|volume|vol|volatility|prices?|flags?|status|discount factors?"
    r"|cpi|hicp|gdp|mortgage|libor|cds|expect\w+|forecasts?|risk neutral"
    r"|inflation(?! (index|link|prot)))\b|[远遠]期|利差|涨跌|フォワード|前日比"
)
_KINDS = {
    "zero": re.compile(
        r"\b(zero|spot|nullkupon\w*|zinsstruktur\w*|term structure)\b|即期|零息|スポット|ゼロ|현물"
    ),
    "par": re.compile(
        r"\b(par|constant maturit\w+|cmt|to maturity yields?|yields? to maturity|ytm|redemption)\b"
        r"|到期收益率|パーイールド"
    ),
    "other": re.compile(
        r"\b(forward (rates?|curves?)|fwds?|discount factors?|term premi\w+"
        r"|inflation (?!link|index|prot)(\w+ )?curve)\b|[远遠]期|フォワード"
    ),
}
_REAL = re.compile(
    r"\b(real|tips\w*|indexed|index linked|inflation (linked|protected)|[dw]?fii\d+|xii)\b"
)
_UNITS = {
    "bp": re.compile(r"basis.points?|\bbps?\b", re.I),
    "percent": re.compile(r"%|per.?cent|prozent|\bpcpa\b|\bpct\b", re.I),
    "decimal": re.compile(r"\b(in|as) decimals?\b|\(decimals?\)", re.I),
}


def read_heading(text: str) -> Heading | None:
    """Return the one maturity that a heading gives, or None."""
    text = with_digits(text.strip()[:500]).lower()
    if not text:
        return None
    bare = _DECORATED.fullmatch(text)
    if (label := split_label(text)) or (bare and (label := split_label(bare[1])) and label[1]):
        return Heading(*label)
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        return Heading(12 * int(match[1]) + int(match[2]), "months")
    if match := _CANADA.fullmatch(text):
        return Heading(int(match[1]) / 100, "years", kind="zero", units="decimal")
    if match := _BUNDESBANK.search(text):
        kind = "other" if text.endswith("flags") else "zero" if match[1] == "zst" else "par"
        years = float(f"{match[2]}.{match[3].strip('x')}")
        return Heading(years, "years", True, kind, "percent", compounding="annual")
    if (match := _ECB.search(text)) and (months := 12 * int(match[2] or 0) + int(match[3] or 0)):
        return Heading(
            months, "months", True, _ECB_KINDS[match[1]], "percent", compounding="continuous"
        )
    codes = [(m, unit, kind) for code, unit, kind in _CODES for m in code.finditer(text)]
    if len(codes) == 1:
        match, unit, kind = codes[0]
        # FRED marks a transformed series with a suffix, as in DGS10_PCH.
        kind = "other" if re.match(r"_(ch[g1]|pc[h1a]|cc[ha]|log)", text[match.end() :]) else kind
        compounding = _CODED_COMPOUNDING.get(kind, "")
        return Heading(int(match[1]), unit, True, kind, "percent", compounding=compounding)
    prose = _FREQUENCY_SUFFIX.sub("", text)
    mentions = [split_label(number + unit) for number, unit in _MENTION.findall(prose)]
    glued = re.search(
        rf"\d(?:{_UNIT})(?:\d|[_x ]\d+(?:{_UNIT})\b)", text
    )  # Such as 5y5y, a forward rate.
    if len(set(mentions)) == 1 and mentions[0] and not (codes or glued or _RANGE.search(text)):
        return Heading(*mentions[0], exact=False)
    if match := _UNIT_FIRST.fullmatch(text):
        # A letter and a number, as y12, may as well be the yield at 12 months.
        return Heading(float(match[2]), SPELLINGS[match[1]] if len(match[1]) > 1 else None, False)
    return None


def is_yield(words: str) -> bool:
    """Say whether a column's headings are free of words that mark another quantity."""
    return not _NOT_YIELDS.search(words)


def is_real(words: str) -> bool:
    """Say whether a column's headings speak of inflation-linked bonds."""
    return bool(_REAL.search(words))


def kinds_in(words: str) -> set[str]:
    """Return the kinds of rate that some words speak of."""
    return {kind for kind, pattern in _KINDS.items() if pattern.search(words)}


def units_in(text: str) -> str:
    """Return the one unit that a text speaks of, or nothing."""
    found = [units for units, pattern in _UNITS.items() if pattern.search(text)]
    return found[0] if len(found) == 1 else ""
