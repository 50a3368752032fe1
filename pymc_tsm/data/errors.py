"""The error that bad data raise, and users' text in messages."""

import re
from collections.abc import Iterable

# Control characters can drive a terminal, and those for bidirectional text can reorder a message.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class NoTableError(DataError):
    """A sheet holds nothing of the kind that was wanted, so another may be tried."""


def printable(text: object) -> str:
    """Return text with its control characters spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Join the first few items for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return printable(", ".join(names[:limit])) + rest
