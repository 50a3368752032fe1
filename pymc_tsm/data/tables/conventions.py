"""What a table's words say of its rates: how they are compounded, and whether they are averages."""

import re
from collections.abc import Iterable

from pymc_tsm.data.compounding import LONGEST_BILL, PERIODS

# Each convention's word, in English, German, French, Spanish, Italian, Portuguese and East Asia.
_WORDS = {
    "continuous": r"cont(?:\.|inu\w*)?|stetig\w*|kontinuierlich\w*|daily|连续|連続|連續|연속",
    "semiannual": r"semi[- ]?ann(?:\.|ual\w*)|(?:half|bi)[- ]?(?:year|annual)(?:ly)?|twice a year"
    r"|every six months|halbjährlich\w*|semestr\w+|半年|반기",
    "annual": r"ann(?:\.|ual(?:ly|e)?|uel\w*)|anual\w*|yearly|once a year|jährlich\w*|年|연",
    "quarterly": r"quarterly|vierteljährlich\w*|trimestr\w+",
    "monthly": r"monthly|monatlich\w*",
    "simple": r"simpl[ey]",
}
_ANY = "|".join(_WORDS.values())
_VERB = (
    r"comp(?:ound(?:ed|ing)?|\.)|verzins\w+|zinseszins\w*|capitali[sz]+a\w+|compos(?:é|t|i)\w*"
    r"|compuest\w+|[复複]利|복리"
)
_STATED = re.compile(
    rf"(?<![a-zà-ÿ])(?:({_ANY})[ -]*(?:{_VERB})(?!\s*[:=]\s*(?:{_ANY}))"
    rf"|(?:{_VERB})(?: (?:convention|frequency|basis|method|type))?"
    rf"[\s:=|(]*(?:is |on an? )?({_ANY})"
    r"|effective (annual)|(annual) effective|(semi-?annual) (?:bond )?basis|(simple) interest)"
    r"(?![a-z])"
)
_BOND_EQUIVALENT = re.compile(r"(bond|coupon)[ -]equivalent|investment basis|\bbey\b")
_DISCOUNT = re.compile(
    r"discount[ -]basis|bank discount|basis[\s:=|]+discount|(quoted (at|on) a|rates? of) discount"
    r"|treasury bill:? secondary market rate|diskontbasis|(tasa|base) de descuento"
    r"|bills?\b.*\bdiscount (rate|yield)|discount (rate|yield).*\bt?bills?\b"
)
_YEAR_OF_365 = re.compile(
    r"(/|act\w* ?)365|365[ -]day (year|basis)|\b(sterling|uk|united kingdom|bank of england"
    r"|south africa\w*)\b"
)
# These publishers compound annually, and their files do not say so.
_ANNUAL_PUBLISHERS = re.compile(
    r"\beiopa\b|term structure of interest rates on listed federal securities"
    r"|zinsstruktur.*bundeswertpapiere"
)
# What the numbers once were, or are not, does not describe them.
_DISOWNED = re.compile(
    r"\b(?:(?:converted|derived|transformed) from|not(?! seasonally)|rather than|instead of)\b"
    r"(?: (?!(?:to|into|but)\b)[\w-]+){1,3}"
)
_COUNTED = re.compile(r"compounding(?: frequency)?[\s:=|]+(1|2|4|12)\b(?![./-])")
_HINT = re.compile(r"\bcompound\w*|\((semi[ -]?)?annual\)|\d ?y\w* (semi[ -]?)?annual\b")
_AVERAGES = re.compile(
    r"\b(week|month|quarter|year|annual|period)(ly)?[ -](averages?|avg|means?)\b"
    r"|\b(averages?d?|means?) (of|over|for|across) (the |each |all )?"
    r"(daily|business|working|trading|observations|week|month|quarter|period)"
    r"|(aggregation|collection)( method)?[\s:=|]+(average|avg|mean)|(monats|wochen)durchschnitt"
    r"|moyennes? (mensuel|hebdo)|(promedios?|m[eé]dias?|medie) (mens|seman)"
    r"|[月周週]平?均|[월주] ?평균"
    # These are the codes of FRED, the H.15 and the OECD for weeks, months and years.
    r"|(?<![a-z0-9])(w?(gs|fii)\d+(mo?|yr)?|w?tb\d(ms|wk|yr)|rif\w+ n\.(w\w|m|a)|irltlt01\w+)"
    r"(?![a-z0-9])"
)
_PERIOD_END = re.compile(r"end[ -]of[ -](the )?(week|month|quarter|period)|(week|month)[ -]end\b")


def _claims(lines: Iterable[str]) -> list[str]:
    """Return some lines in lower case, without what they say that the numbers are not."""
    return [_DISOWNED.sub("", line[:2000].lower().replace("_", " ")) for line in lines]


def conventions_in(lines: Iterable[str]) -> set[str]:
    """Return the conventions that some lines of text state, as `compounding` names them."""
    found = set()
    for line in _claims(lines):
        for match in _STATED.finditer(line):
            word = match[match.lastindex or 0]
            found |= {name for name, pattern in _WORDS.items() if re.fullmatch(pattern, word)}
        found |= {name for name, n in PERIODS.items() if str(n) in _COUNTED.findall(line)}
        found |= {"bond-equivalent"} if _BOND_EQUIVALENT.search(line) else set()
        found |= {"discount"} if _DISCOUNT.search(line) else set()
    # Bond-equivalent yields are semiannual ones, except under six months.
    return found - {"semiannual", "simple"} if "bond-equivalent" in found else found


class Conventions:
    """Reads the conventions of a table's columns. `doubts` collects the warnings.

    Parameters
    ----------
    lines : list of str
        The titles, comments and footnotes, which speak of the whole table.
    longest : float
        The table's longest maturity, in years.
    """

    def __init__(self, lines: list[str], longest: float) -> None:
        self._text, self._shared = " ; ".join(_claims(lines)), conventions_in(lines)
        self._only_bills, self.doubts = longest <= LONGEST_BILL, list[str]()

    def of(self, lines: list[str], years: float, coded: str) -> str:
        """Return a column's convention or "", from its headings, its maturity and its code's."""
        own, text = conventions_in(lines), " ; ".join(_claims(lines))
        # Beside bonds, a rate at one year may as well be a bond's.
        is_bill = self._only_bills or years < 0.9 or "bill" in text
        stated = own or ({coded} if coded in ("discount", "bond-equivalent") else self._shared)
        if "discount" in stated and years <= LONGEST_BILL and (is_bill or own or coded):
            return "discount/365" if _YEAR_OF_365.search(f"{text} {self._text}") else "discount"
        if len(stated := stated - {"discount"}) == 1:
            return min(stated)
        if stated and not coded:
            self.doubts.append(
                f"The table speaks of {' and '.join(sorted(stated))} compounding, so none was "
                "converted. Say which applies with compounding=."
            )
            return ""
        if coded or _ANNUAL_PUBLISHERS.search(text := f"{text} ; {self._text}"):
            return coded or "annual"
        if not (own or self._shared) and (hint := _HINT.search(text)):
            self.doubts.append(
                f"The table says {hint[0]!r}, which does not settle its compounding, so the yields "
                "were taken as continuously compounded. Say which applies with compounding=."
            )
        return ""

    def are_averages(self, lines: list[str]) -> bool:
        """Say whether a column's headings, or else the titles, make it an average over periods."""
        text = " ; ".join(_claims(lines))
        return not _PERIOD_END.search(text) and bool(_AVERAGES.search(f"{text} ; {self._text}"))
