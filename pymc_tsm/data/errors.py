"""The error that bad data raise, and users' text in messages."""

import re
from collections.abc import Iterable

# Control characters can drive a terminal, and those for bidirectional text can reorder a message.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class NoTableError(DataError):
    """A sheet holds nothing of the kind that was wanted, so another may be tried."""


def printable(text: object) -> str:
    """Return text with its control characters spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


def without_advice(message: object, arguments: Iterable[str]) -> str:
    """Return a message without the sentences that name arguments which a caller does not offer."""
    named = re.compile(rf"\b({'|'.join(arguments)})=")
    cause, *rest = _SENTENCE_END.split(str(message))
    return " ".join([cause, *(sentence for sentence in rest if not named.search(sentence))])


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Join the first few items for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return printable(", ".join(names[:limit])) + rest
