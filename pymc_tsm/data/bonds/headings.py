"""What the headings of a table of bonds mean, in any case and with or without separators."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.io.cells import plain

#: Headings of the day of payment, and of the day of the trade. A plain "date" could be either.
PAYMENT_DAY = "settle(ment)?( date| dt| day)?|value date"
TRADE_DAY = "(trade|trading|transaction|deal) (date|dt|day)|(close of business|cob)( date)?"
_EX = "(current )?(next )?(is )?(ex div|ex dividend|ex coupon|ex cpn|ex interest|ex int|xd)"
#: For each meaning (role) of a column, its possible headings, best first. Spaces are optional.
ROLES = {
    "id": "bond|isin|cusip|sedol|id|identifier|isin code|security id|bond id",
    "settlement": f"{PAYMENT_DAY}|(current|price|quote|trade) date|date|as of( date)?|{TRADE_DAY}"
    "|(pricing|valuation|business) date",
    "issue": "dated date|accrual start( date)?|interest accrual date|"
    "(first|original) issue date|issue(d| date| dt)?",
    "first_coupon": "first (coupon|cpn|interest|interest payment|dividend)( date| dt)?",
    "maturity": "(maturity|mat|redemption) (date|dt)|maturity|matures|(years|time) to maturity"
    "|years|t|ttm|term|tenor",
    "coupon": "(annual )?(coupon|cpn)( rate)?( p a)?|(interest )?rate",
    "frequency": "(coupon |cpn )?freq(uency)?|coupons (a|per) year",
    "day_count": "day count( convention)?",
    "accrued": "(accrued|accr)( int| interest| coupon)?",
    "call": "(next |first )?call (date|dt)",
    "ex_dividend": f"{_EX}( date| dt| flag| indicator| status)?|(next )?ex (date|dt)"
    "|(cum ex|ex cum)( div| dividend)?|books? clos(e|ed|ing|ure)( date)?",
    "record": "(next )?(coupon )?record (date|dt)",
    "ex_days": f"{_EX} (days|period|period days)|ex days",
    "index_ratio": "index(ation)? (ratio|factor|coefficient)",
    "redemption": "redemption (value|price)",
}
ANY_PRICE = "(market |closing )?price|(px )?(mid|last|close|bid|ask|offer)( price| px)?|buy|sell"
DESCRIPTION = ".*(type|description|kind|name)|security|instrument|bond|id|issue|ticker"
#: FedInvest's columns. It quotes clean prices of semiannual bonds, and writes 0 where it has none.
FEDINVEST = (
    "CUSIP", "SECURITY TYPE", "RATE", "MATURITY DATE", "CALL DATE", "BUY", "SELL", "END OF DAY",
)  # fmt: skip
_QUOTES = {"dirty": "dirty|(full|invoice|gross|all in) price", "clean": "clean|flat price"}
_BESIDE_QUOTE = "(price|px|bid|ask|offer|mid|last|close|closing|market|value)*"
_UNIT = re.compile("(?<=.)(in)?(pct|percent|years|yrs|per100|usd|eur|gbp|jpy|chf|cad|aud)$")


def words(heading: Any) -> str:
    """Return a heading in lower-case words, with those of "CleanPrice" set apart."""
    return plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(heading)))


@lru_cache(maxsize=1024)
def _joined(heading: str) -> str:
    """Return a heading's letters and digits, without a translation or a harmless unit."""
    latin = re.sub("[^a-z0-9]", "", heading.lower())
    return _UNIT.sub("", latin) or plain(heading)


def matching(headings: Iterable[Any], pattern: str) -> list[Any]:
    """Return the headings that match a pattern, in the order of its alternatives."""
    keys = {heading: _joined(str(heading)) for heading in headings}
    alternatives = re.split(r"\|(?![^(]*\))", pattern.replace(" ", ""))
    found = (h for each in alternatives for h, key in keys.items() if re.fullmatch(each, key))
    return list(dict.fromkeys(found))


def is_maturity(heading: str) -> bool:
    """Say whether a heading is that of the bonds' maturities."""
    return bool(re.fullmatch(ROLES["maturity"].replace(" ", ""), _joined(heading)))


def quote_in(heading: Any) -> str | None:
    """Return "clean" or "dirty", if a heading says that it has such prices."""
    for quote, pattern in _QUOTES.items():
        joined = f"{_BESIDE_QUOTE}({pattern}){_BESIDE_QUOTE}".replace(" ", "")
        apart = re.search(rf"\b({pattern})\b", words(heading))
        if apart or re.fullmatch(joined, _joined(str(heading))):
            return quote
    return None


def find_column(headings: Iterable[Any], name: Any) -> Any:
    """Return the heading that a user's name stands for, in any case or spacing."""
    headings = list(headings)
    for heading in sorted(headings, key=lambda h: (h != name, plain(h) != plain(name))):
        if _joined(str(heading)) == _joined(str(name)):
            return heading
    raise DataError(f"There is no column {name!r}. Choose from {listing(headings, 20)}.")
