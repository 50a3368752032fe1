import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_tsm as tsm
from tests.helpers import MACRO_PARAMS, made_up_macro, point_posterior, simulated

YIELDS = simulated(30)
NAME = "<script>$x^$"
BLOCK = tsm.AFNS(YIELDS, made_up_macro(YIELDS.dates).rename(columns={"activity": NAME}))
IDATA = point_posterior(BLOCK, MACRO_PARAMS, draws=20)


def test_premium_figure_draws_the_analysis_and_names_its_interval():
    figure = tsm.plot_term_premia(BLOCK, IDATA, maturities="7y", prob=0.8)
    premium = tsm.term_premia(BLOCK, IDATA, maturities=7)["term_premium"][..., 0]
    ax = figure.axes[0]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), premium.mean(("chain", "draw")))
    shaded = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert shaded.max() == pytest.approx(float(premium.quantile(0.9, ("chain", "draw")).max()))
    assert (ax.get_title("left"), ax.get_ylabel()) == ("7y term premium", "% a year")
    assert "80% equal-tailed interval" in [text.get_text() for text in figure.legends[0].texts]
    plt.close(figure)


@pytest.mark.parametrize("horizon", [1, 12])
def test_report_is_self_contained_and_keeps_text_as_text(tmp_path, horizon):
    tsm.report(BLOCK, IDATA, tmp_path / "report.html", horizon=horizon, title=NAME)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png;base64,') == 5
    assert not re.search(r'(src|href)="(?!data:)|<script', page)
    assert "&lt;script&gt;$x^$" in page
    assert "has not converged" in page
    assert not plt.get_fignums()
