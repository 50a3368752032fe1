import numpy as np
import pandas as pd
import pytest
from distributed import Client

import pymc_tsm as tsm
from pymc_tsm._backend.graphs import machine_code
from tests.bonds import SAMPLE, corporates, true_zero, zeros

DATES = pd.date_range("2024-01-31", periods=4, freq="ME")
DAYS = [
    tsm.datasets.simulated_bonds(30 + 5 * i, settlement=date, shift=-1.5 * i, random_seed=i)
    for i, date in enumerate(DATES)
]


def test_a_run_of_dates_compiles_once_and_matches_separate_fits():
    days = [*DAYS[:3], DAYS[3].select(lambda table: table["years"] < 15)]
    blocks = [tsm.SplineCurve(day, knots=5) for day in days]
    tsm.fit(blocks[0], random_seed=1, progressbar=False)
    before = set(machine_code._loaded)
    with pytest.warns(tsm.ExtrapolationWarning, match="At 1 of 4 dates"):
        history = tsm.fit_curves(
            blocks[::-1], [2, 10, 20], random_seed=1, progressbar=False, keep_fits=True
        )
    assert set(machine_code._loaded) == before
    assert history.summary["converged"].all()
    assert list(history.summary["bonds"]) == list(map(len, days))

    yields = history.yields()
    assert (yields.freq, list(yields.dates)) == ("monthly", list(DATES))
    expected = true_zero(yields.maturities) - 1.5 * np.arange(4)[:, None]
    expected[3, 2] = np.nan
    np.testing.assert_allclose(yields.values, expected, atol=0.03)

    block, idata = history.fits[DATES[3]]
    other = tsm.fit(block, sampler="paper", moves=25, tune=200, random_seed=1, progressbar=False)
    for name in ("coef", "knot_sd", "error_sd"):
        ours, theirs = idata.posterior[name], other.posterior[name]
        assert (abs(ours.mean(SAMPLE) - theirs.mean(SAMPLE)) < 0.2 * ours.std(SAMPLE)).all()
    assert len(tsm.plot_curve_history(history).axes[0].lines) == 4


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        (DAYS[:1] * 2, {}, "a date of its own"),
        ([zeros()], {}, "a date of its own"),
        (DAYS, {"knots": 30}, "On 2024-01-31: There are too few"),
        ([], {}, "at least one date"),
        (DAYS[0], {}, "list of Bonds"),
    ],
)
def test_errors_come_before_any_fit(days, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.fit_curves(days, **options)


@pytest.mark.validation
def test_spreads_over_a_run_of_fitted_curves():
    curves = tsm.fit_curves(DAYS, random_seed=1, progressbar=False, keep_fits=True)
    shifts = [0.5, 2.0, 1.0, 3.0]
    blocks = [
        tsm.CreditSpread(corporates(6 + i, shifts[i] - 1.5 * i, date), curves.fits[date], 1)
        for i, date in enumerate(DATES)
    ]
    history = tsm.fit_curves(blocks, [5], random_seed=1, progressbar=False)
    assert history.summary["converged"].all()
    np.testing.assert_allclose(history.curves["spread"].mean(SAMPLE).squeeze(), shifts, atol=0.03)


@pytest.mark.validation
def test_one_seed_gives_the_same_curves_on_any_executor():
    def run(executor):
        return tsm.fit_curves(
            DAYS, "5y", random_seed=0, progressbar=False, executor=executor
        ).curves

    serial = run(1)
    assert run(2).identical(serial)
    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None) as client:
        assert run(client).identical(serial)
