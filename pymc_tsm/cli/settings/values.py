"""One setting of a command: from its value in TOML to its argument, and back."""

import os
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path, PureWindowsPath
from typing import Any, get_args

import typer

BACKSLASHES = "Write a path with forward slashes, or in single quotes, as 'data\\yields.csv'."
_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    Path: "a path in quotes",
}


@dataclass(frozen=True)
class Names:
    """In an argument's annotation, the words that it takes in place of a path, such as gsw."""

    words: tuple[str, ...]


@dataclass(frozen=True)
class CountOrList:
    """In an option's annotation, the unit that tells a list of one number from a count."""

    unit: str


def _parts(annotation: Any) -> list[Any]:
    """Return an annotation and all that is nested in it."""
    return [annotation, *(part for each in get_args(annotation) for part in _parts(each))]


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{name}={_text(value)}" for name, value in table.items()]


def _text(value: Any) -> str:
    """Return a value as it would be typed after its flag."""
    match value:
        case bool():
            raise TypeError
        case dict():
            return ",".join(_pairs(value))
        case list():
            return ",".join(map(_text, value))
        case datetime():
            return value.date().isoformat()
        case Decimal():
            return f"{value:f}"
        case str() | int() | date():
            return str(value)
    raise TypeError


@dataclass(frozen=True)
class Setting:
    """A command's option or argument: Typer's object for it, and its annotation."""

    parameter: Any
    annotation: Any

    @property
    def key(self) -> str:
        """The long flag without its dashes, or an argument's name."""
        return max(self.parameter.opts, key=len).lstrip("-").replace("_", "-")

    @property
    def _type(self) -> type:
        return next((each for each in _WANTED if each in _parts(self.annotation)), str)

    def _marks(self, kind: type) -> list[Any]:
        return [part for part in _parts(self.annotation) if isinstance(part, kind)]

    def _is_name(self, path: Path, folder: Path) -> bool:
        is_known = any(str(path).lower() in names.words for names in self._marks(Names))
        return is_known and not (folder / path).is_file()

    def _path(self, text: Any, folder: Path) -> Path:
        if not isinstance(text, str) or not text.strip():
            raise TypeError
        # Between double quotes, TOML reads the \t of "data\tbill.csv" as a tab.
        if min(text) < " " and not os.path.exists(folder / text):
            raise ValueError(f"has a backslash that TOML reads as an escape. {BACKSLASHES}")
        if os.name != "nt" and not os.path.exists(folder / text):
            if PureWindowsPath(text).drive:
                raise ValueError(f"is {text}, a path on Windows. Give its path here.")
            text = text.replace("\\", "/")
        path = Path(os.path.expanduser(text))
        return path if self._is_name(path, folder) else folder / path

    def _argument(self, value: Any, folder: Path, context: typer.Context) -> Any:
        if self.parameter.multiple or self.parameter.nargs == -1:
            if isinstance(value, dict) and self._type is str:
                value = _pairs(value)
            items = value if isinstance(value, list) else [value]
            if self._type is Path:
                return [self._path(item, folder) for item in items]
            return list(self.parameter.process_value(context, list(map(_text, items))) or ())
        if self._type is Path:
            return self._path(value, folder)
        if self._type is bool:
            if not isinstance(value, bool):
                raise TypeError
            return value
        if isinstance(value, list | dict) and not (value and self._type is str):
            raise TypeError
        text = _text(value)
        if isinstance(value, list) and text.isdigit():
            text += "".join(mark.unit for mark in self._marks(CountOrList))
        return self.parameter.process_value(context, text)

    def read(self, value: Any, folder: Path, context: typer.Context) -> Any:
        """Return the argument for a value in a folder's file. An error's text follows the key."""
        wanted = _WANTED.get(self._type, "text in quotes")
        try:
            return self._argument(value, folder, context)
        except TypeError:
            shown = str(value).lower() if isinstance(value, bool | Decimal | date) else repr(value)
            raise ValueError(f"takes {wanted}, not {shown}. Correct it, or remove it.") from None
        except typer.BadParameter as error:
            raise ValueError(f"takes {wanted}: {error.message.rstrip('.')}. Correct it.") from None

    def written(self, argument: Any) -> Any:
        """Return the value in TOML that gives an argument again, from any folder."""
        if isinstance(argument, list | tuple):
            return [self.written(each) for each in argument]
        if not isinstance(argument, Path):
            return argument
        if self._is_name(argument, Path()):
            return str(argument)
        # A link keeps its own name, by which reports and folders of results call it.
        path = Path(os.path.expanduser(argument))
        return (path.parent.resolve() / path.name).as_posix()
