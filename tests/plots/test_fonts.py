import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, get_data_path

from pymc_tsm.plots.fonts import one_notice
from pymc_tsm.plots.style import panels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def install(monkeypatch, tmp_path):
    """Hide the system's fonts, and yield a function that installs one unknown to Matplotlib."""
    manager = font_manager.fontManager
    own = [font for font in manager.ttflist if font.fname.startswith(get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: map(str, tmp_path.iterdir()))
    (tmp_path / "damaged.ttf").write_text("This is no font.")

    def build(name, characters):
        builder, glyphs = FontBuilder(1000), [".notdef", "blank"]
        builder.setupGlyphOrder(glyphs)
        builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "blank"))
        builder.setupGlyf(dict.fromkeys(glyphs, TTGlyphPen(None).glyph()))
        builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": name, "styleName": "Regular"})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / f"{name}.ttf")

    yield build
    manager._findfont_cached.cache_clear()


def draw(name):
    with panels(name, 1) as (figure, (ax,)):
        ax.bar([name], [1], label=name)
    return figure


def test_text_gets_the_fonts_of_its_language_even_if_it_is_added_later(install):
    for name, characters in [("Test JP", "国債"), ("Test SC", "国債债"), ("Test KR", "국채")]:
        install(name, characters)
    figures = {"Test JP": draw("国債 10y"), "Test SC": draw("国债")}
    for family, figure in figures.items():
        for text in (*figure.texts, *figure.legends[0].texts, *figure.axes[0].get_xticklabels()):
            assert text.get_fontfamily() == ["sans-serif", family]
    added = figure.axes[0].set_ylabel("국채")
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert "Test KR" in added.get_fontfamily()


def test_without_a_font_a_figure_or_a_report_gives_one_notice():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = draw("国債")
        figure.savefig(io.BytesIO(), format="png", dpi=30, bbox_inches="tight")
        figure.savefig(io.BytesIO(), format="svg")
        with one_notice():
            draw("国債"), draw("국채")
    notices = [str(each.message) for each in caught if each.category is UserWarning]
    assert ["Noto Sans CJK" in notice for notice in notices] == [True, True]
