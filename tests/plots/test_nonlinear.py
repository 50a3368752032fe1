import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_tsm as tsm
from tests.analysis.toys import QUARTERLY, Square
from tests.helpers import point_posterior

BLOCK = Square(QUARTERLY)
IDATA = point_posterior(BLOCK, {"floor": -0.5}, draws=5)


def test_each_response_is_drawn_under_its_own_title():
    options = {"dates": ["1990Q1", "1992Q4"], "maturities": "5y"}
    figure = tsm.plot_impulse_responses(BLOCK, IDATA, 4, **options)
    response = tsm.impulse_responses(BLOCK, IDATA, 4, **options)["response"]
    lines = {ax.get_title("left"): ax.lines[-1] for ax in figure.axes}
    assert len(lines) == 8
    expected = response.sel(factor="fast", size=-1, date="1990-03-31")[0, 0, :, 0]
    np.testing.assert_allclose(
        lines["fast, -1 sd, 1990-03-31"].get_xydata().T, [np.arange(5) / 4, expected]
    )
    assert "90% equal-tailed interval" in [text.get_text() for text in figure.legends[0].texts]
    plt.close(figure)


@pytest.mark.parametrize(
    ("plot", "analysis", "name"),
    [
        (tsm.plot_probability_below, tsm.probability_below, "probability"),
        (tsm.plot_forecast_skewness, tsm.forecast_skewness, "skewness"),
    ],
)
@pytest.mark.parametrize(("horizon", "labels"), [(None, ["3m", "1y", "10y"]), (4, ["1y"])])
def test_a_line_for_each_horizon(plot, analysis, name, horizon, labels):
    figure = plot(BLOCK, IDATA, horizon=horizon)
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines[1:]}
    assert list(lines) == [f"{label} ahead" for label in labels]
    np.testing.assert_allclose(lines["1y ahead"], analysis(BLOCK, IDATA, horizon=4)[name][:, 0])
    assert figure.axes[0].get_title("left") == "3m rate"
    plt.close(figure)
