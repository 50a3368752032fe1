"""The figures of shocks show what their analyses give."""

import numpy as np
import pytest

import pymc_tsm as tsm
from tests.helpers import MACRO_PARAMS, made_up_macro, simulated

YIELDS = simulated(36)
FIT = tsm.AFNS(YIELDS, macro=made_up_macro(YIELDS.dates)), MACRO_PARAMS
OPTIONS = {"identification": tsm.Ordering(["inflation", "1y"]), "maturities": "10y"}


def by_title(figure):
    return {ax.get_title("left"): ax for ax in figure.axes}


def test_each_series_has_a_column_of_responses():
    axes = by_title(tsm.plot_impulse_responses(*FIT, sizes=1, series=None, **OPTIONS))
    found = tsm.impulse_responses(*FIT, sizes=1, **OPTIONS).sel(shock="1y").squeeze()
    assert len(axes) == 2 * 5
    for title, expected in [
        ("term premium", found["term_premium"]),
        ("activity", found["macro"].T[1]),
    ]:
        np.testing.assert_allclose(axes[f"1y, +1 sd\n{title}"].lines[-1].get_ydata(), expected)


def test_shares_are_stacked():
    figure = tsm.plot_variance_decomposition(*FIT, series=["term_premium", "activity"], **OPTIONS)
    shares = tsm.variance_decomposition(*FIT, **OPTIONS)["macro"].sel(series="activity")[0, 0]
    tops = [line.get_ydata() for line in by_title(figure)["activity"].lines]
    np.testing.assert_allclose(tops, 100 * shares.cumsum("shock"))
    assert [text.get_text() for text in figure.legends[0].texts] == ["inflation", "1y", "other"]


def test_contributions_are_stacked_on_both_sides_of_zero():
    ax = by_title(tsm.plot_historical_decomposition(*FIT, **OPTIONS))["10y term premium"]
    parts = tsm.historical_decomposition(*FIT, **OPTIONS)["term_premium"].values[0, 0, :, :-1, 0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), parts.sum(axis=1), atol=1e-12)
    ends = parts.clip(max=0).sum(axis=1).min(), parts.clip(min=0).sum(axis=1).max()
    np.testing.assert_allclose(ax.dataLim.intervaly, ends)


@pytest.mark.parametrize("series", ["gdp", []])
def test_an_unknown_series_is_refused(series):
    with pytest.raises(ValueError, match='series must be "inflation", "activity", "yields"'):
        tsm.plot_historical_decomposition(*FIT, series=series)
