"""The error that bad data raise."""

from collections.abc import Iterable


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Join the first few items for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
