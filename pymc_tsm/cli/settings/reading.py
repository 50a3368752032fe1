"""Reading a file of settings, and choosing those that are for one command."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from pymc_tsm.cli.settings.values import BACKSLASHES
from pymc_tsm.data.errors import listing

#: Each command's keys. The key of a flag such as --no-progress gives the key that it negates.
Keys = Mapping[str, Mapping[str, str]]


def read_toml(path: Path) -> dict[str, Any]:
    """Return a file's contents. Decimals keep their digits, so that 1990.10 is not 1990.1."""
    from pymc_tsm.data.io.text import decode

    try:
        text = decode(path.read_bytes(), None)[0].removeprefix("\ufeff")
    except OSError as error:
        raise ValueError(f"Cannot open it: {error.strerror}. Check the path.") from None
    text = re.sub("\r\n?", "\n", text)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        remedy = 'Write one key to a line, with text in straight quotes, as start = "1990-06".'
        if re.search("overwrite a value|twice", str(error)):
            remedy = "Give each key and each table once."
        elif "\\" in line:
            remedy = BACKSLASHES
        elif hidden := [each for each in line if each > "~" and not each.isprintable()]:
            remedy = f"Remove the invisible character U+{ord(hidden[0]):04X} from that line."
        raise ValueError(f"It is not TOML: {error}. {remedy}") from None


def _spelled(key: str) -> str:
    return key.lstrip("-").replace("_", "-")


def _unknown(key: str, value: Any, command: str, keys: Keys) -> ValueError:
    known = [*keys[command], *(f"[{name}]" for name in keys if isinstance(value, dict))]
    nearest = difflib.get_close_matches(_spelled(key).lower(), known, n=1, cutoff=0)[0]
    if owners := [f"[{name}]" for name in keys if _spelled(key) in keys[name]]:
        return ValueError(
            f"{command} takes no {key}; its nearest key is {nearest}. Move it to a table for "
            f"another command: {listing(owners)}."
        )
    if "_" in key:
        nearest = nearest.replace("-", "_")
    return ValueError(f"{command} has no setting {key!r}. Did you mean {nearest}?")


def _by_key(table: Mapping[str, Any], command: str, keys: Keys) -> dict[str, Any]:
    """Return a table under its keys' usual spellings, or refuse a key that a command lacks."""
    found: dict[str, Any] = {}
    for written, value in table.items():
        if (key := keys[command].get(_spelled(written))) is None:
            raise _unknown(written, value, command, keys)
        if key in found:
            raise ValueError(f"{key} is set twice, once as {written}. Remove one.")
        is_negated = key != _spelled(written) and isinstance(value, bool)
        found[key] = not value if is_negated else value
    return found


def settings_for(command: str, contents: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
    """Return the settings at the top of a file, and over them those in a command's own table."""
    tables = {
        name: _by_key(table, name, keys)
        for name, table in contents.items()
        if name in keys and isinstance(table, dict)
    }
    # A key at the top is passed over only if the file says which other command it may be for.
    others = {key for name in tables for key in keys[name]} - keys[command].keys()
    top = {k: v for k, v in contents.items() if k not in tables and _spelled(k) not in others}
    found = _by_key(top, command, keys) | tables.get(command, {})
    if tables and command not in tables and not found:
        raise ValueError(
            f"It holds settings for {listing(tables)}, and none for {command}. Run pymc-tsm "
            f"{next(iter(tables))}, or add a table [{command}]."
        )
    return found
