"""Figures that find a font for characters that the usual one lacks, such as Japanese."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from pymc_tsm._backend.checks import warn_caller

_NOTICE = (
    "No installed font has all the characters of the text in a figure, so some are drawn as boxes. "
    "Install one that has them and start Python again, or rename the series. Noto Sans CJK has "
    "Japanese, Chinese and Korean, and is the package fonts-noto-cjk on Debian and Ubuntu."
)
# Languages draw the characters that they share differently. The first of these national encodings
# that can hold the text suggests its language, and so the names of the fonts to prefer.
_NATIONAL_FONTS = {
    "shift_jis": r"\bJP\b|Hiragino Sans$|Yu Gothic|Meiryo|IPA",
    "gb2312": r"\bSC\b|YaHei|WenQuanYi",
    "big5": r"\bTC\b|JhengHei",
    "euc_kr": r"\bKR\b|Apple SD|Malgun|Nanum",
}
_notices: ContextVar[set[str]] = ContextVar("notices")


@contextmanager
def one_notice() -> Iterator[None]:
    """Let all the figures that are made inside share one notice of missing characters."""
    token = _notices.set(set())
    try:
        yield
    finally:
        _notices.reset(token)


def _held(path: str, characters: set[str]) -> set[str]:
    """Return those of the characters that a font's file has."""
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return set()
    return {each for each in characters if font.get_char_index(ord(each))}


def _missing(text: Text) -> set[str]:
    """Return the characters of a text that none of its fonts has."""
    missing = {each for each in text.get_text() if each.isprintable() and not each.isascii()}
    for family in text.get_fontfamily():
        if missing:
            properties = text.get_fontproperties().copy()
            properties.set_family([family])
            missing -= _held(font_manager.findfont(properties), missing)
    return missing


def _installed_fonts() -> list[Any]:
    """Return the upright fonts, with any that were installed after Matplotlib made its list."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        # Matplotlib cannot use every font, and its own search skips a file on any error too.
        with suppress(Exception):
            manager.addfont(path)
    # A font of last resort has a box for every character.
    return [
        font
        for font in manager.ttflist
        if font.style == "normal" and "lastresort" not in Path(font.fname).name.lower()
    ]


def _families_with(characters: set[str]) -> list[str]:
    """Return a few font families that have as many of the characters as can be had."""
    fonts, families = _installed_fonts(), list[str]()
    held = {path: _held(path, characters) for path in {font.fname for font in fonts}}
    encodings = (e for e in _NATIONAL_FONTS if all(c.encode(e, "ignore") for c in characters))
    national = _NATIONAL_FONTS.get(next(encodings, ""), "")

    def rank(font: Any) -> tuple[Any, ...]:
        is_plain = font.weight == 400 and not re.search("Serif|Mincho|Myeongjo|Mono", font.name)
        is_national = bool(re.search(national, font.name))
        return len(held[font.fname] & characters), is_plain, is_national, font.name

    while fonts and held[(best := max(fonts, key=rank)).fname] & characters:
        families.append(best.name)
        characters = characters - held[best.fname]
    return families


def add_fonts(axes: list[Any]) -> None:
    """Add fonts to the texts that need them, on Axes whose figure is not a `FallbackFigure`."""
    texts = [text for ax in axes for text in ax.findobj(Text) if _missing(text)]
    families = _families_with(set[str]().union(*map(_missing, texts))) if texts else []
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])


class FallbackFigure(Figure):
    """A figure that chooses fonts whenever it is drawn, so text that a user adds gets them too."""

    _families: tuple[str, ...] = ()
    _sought: frozenset[str] = frozenset()
    _has_warned = False

    def choose_fonts(self) -> bool:
        """Add fonts to the texts that need them, and return whether every character has one."""
        for ax in self.axes:
            # The labels of ticks are written only when they are asked for.
            ax.get_xticklabels(), ax.get_yticklabels()
        needs = {text: missing for text in self.findobj(Text) if (missing := _missing(text))}
        if new := set[str]().union(*needs.values()) - self._sought:
            self._families, self._sought = (
                (*self._families, *_families_with(new)),
                self._sought | new,
            )
        for text in needs:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *self._families])))
        is_complete = not any(map(_missing, needs))
        if not (is_complete or self._has_warned):
            self._has_warned, given = True, _notices.get(set())
            if _NOTICE not in given:
                given.add(_NOTICE)
                warn_caller(_NOTICE)
        return is_complete

    @contextmanager
    def _with_fonts(self) -> Iterator[None]:
        if self.choose_fonts():
            yield
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from", UserWarning)
            yield

    def draw(self, renderer: Any) -> None:
        """Draw the figure, as ``savefig`` and ``show`` do."""
        with self._with_fonts():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        """Measure the figure, as a notebook does before it shows it."""
        with self._with_fonts():
            return super().get_tightbbox(*arguments, **options)
