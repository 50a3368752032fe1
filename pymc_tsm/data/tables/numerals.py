"""The numbers in headings, rewritten with digits and a decimal point."""

import re
import unicodedata
from collections.abc import Sequence

_FRACTION = re.compile(r"(?<![\d./])(?:(\d\d?)[ -])?([13])[/⁄](2|4|12)(?=[ -]?[^\W\d])")
_CHINESE = re.compile(
    r"([一二三四五六七八九]?十)?([一二三四五六七八九两兩]?)(?=[个個ヶか]月|[年周週天])"
)
_DIGITS = {**{digit: n for n, digit in enumerate("一二三四五六七八九", 1)}, "两": 2, "兩": 2}
# The text before a number, its whole part, any digits after a stand-in for a point, and the rest.
_PIECES = re.compile(r"(.*?)(?<![\d.,])(\d{1,2})(?:([_p ])(\d{1,6}))?(?![\d.,])(\D*)", re.I)
_USUAL_FRACTIONS = ("0", "00", "25", "5", "50", "75")


def _chinese(match: re.Match[str]) -> str:
    tens = 10 * _DIGITS.get(match[1][0], 1) if match[1] else 0
    return str(tens + _DIGITS.get(match[2], 0) or "")


def with_digits(heading: str) -> str:
    """Return a heading with plain digits in place of wide ones, fractions and Chinese numerals."""
    if not heading.isascii():
        heading = unicodedata.normalize("NFKC", re.sub("(?<=[0-9])(?=[¼½¾])", " ", heading))
        if not re.search(r"\d", heading):
            heading = _CHINESE.sub(_chinese, heading).replace("半年", "0.5年")
        heading = heading.replace("年半", ".5年")
    return _FRACTION.sub(lambda m: f"{int(m[1] or 0) + int(m[2]) / int(m[3]):.8g}", heading)


def with_decimal_points(headings: Sequence[str]) -> list[str]:
    """Return a row of headings with a point where one was spelled as in zc_0_25y or y1p5.

    The first number may instead belong to the name, as in curve_1_5y beside curve_1_10y, so the
    other headings with the same stem decide.
    """
    pieces = [_PIECES.fullmatch(heading[:200]) for heading in headings]
    stems: dict[str, list[re.Match[str]]] = {}
    for match in filter(None, pieces):
        stems.setdefault(match[1], []).append(match)

    def is_decimal(match: re.Match[str]) -> bool:
        stem, whole, mark, fraction, _ = match.groups()
        if mark is None or (mark == " " and whole != "0"):
            return False
        if mark in "pP" or any(other[3] is None for other in stems[stem]):
            return whole == "0" or fraction in _USUAL_FRACTIONS or len(fraction) > 2 or mark != "_"
        if any(other[4] in ("0", "00") for other in stems[stem]):
            return True
        tails = {other[4] for other in stems[stem] if other[2] == whole}
        if tails & {"1", "2", "3", "10", "20", "30"}:
            return False
        return not stem or any(other[2] == "0" for other in stems[stem])

    return [
        f"{match[1]}{match[2]}.{match[4]}{match[5]}" if match and is_decimal(match) else heading
        for heading, match in zip(headings, pieces, strict=True)
    ]


def numeral_doubts(headings: Sequence[str]) -> list[str]:
    """Return a warning if digits in some headings may have been meant as a decimal."""
    pieces = list(filter(None, map(_PIECES.fullmatch, with_decimal_points(headings))))
    # A number that stands before every maturity is part of a name.
    odd = [
        match[0]
        for match in pieces
        if match[3] == "_"
        and not (
            len(headings) > 1 and all(h.startswith(match[0][: match.end(3)]) for h in headings)
        )
    ]
    if any(re.search(r"(?<![\d.,])[1-9][ _-]?y", heading, re.I) for heading in headings):
        # Where 1y has no zero before it, 05y and 025y may be fractions of a year.
        odd += [
            each for each in headings if re.search(r"(?<![\d.,])(?<!\d[_p])0\d+_?y", each, re.I)
        ]
    return [
        f"In {heading[:60]!r}, only the last whole number was read as the maturity. If it is "
        f'another, give it, as columns={{{heading[:60]!r}: "1.5y"}}.'
        for heading in odd[:1]
    ]
