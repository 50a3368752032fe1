"""Backtests on simulated panels, whose true model is known. For `make validate`."""

import numpy as np
import pytest

import pymc_tsm as tsm
from tests import quadratic
from tests.helpers import PARAMS, made_up_frame

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore:.*not converged")]


def winner(blocks, start):
    scores = tsm.backtest(blocks, start, draws=250, chains=2, random_seed=0, progressbar=False)
    print((table := tsm.compare(scores)).to_string())
    return table.index[0][0]


def test_afns_wins_on_its_own_data():
    yields = tsm.AFNS(tsm.Yields(made_up_frame())).simulate(PARAMS, 240, 0)
    blocks = {"afns": tsm.AFNS(yields), "affine": tsm.GaussianAffine(yields)}
    assert winner(blocks, yields.dates[-49]) == "afns"


def test_the_quadratic_model_wins_on_its_own_data_near_the_floor():
    layout = tsm.Quadratic(tsm.Yields(made_up_frame(freq="QE")))
    params = {**quadratic.PARAMS, "error_sd": 0.05}
    # Nearness to the floor picks the stretch, and no score does.
    long = layout.simulate(params, 2000, 0)
    last = int(long.frame.iloc[:, 0].rolling(24).mean().iloc[120:].argmin()) + 120
    yields = long.select(start=long.dates[last - 119], end=long.dates[last])
    print(near := np.mean(yields.values[-24:, 0] - params["floor"]), "above the floor")
    assert near < 0.5
    blocks = {name: getattr(tsm, name)(yields) for name in ("Quadratic", "GaussianAffine", "AFNS")}
    assert winner(blocks, yields.dates[-25]) == "Quadratic"
