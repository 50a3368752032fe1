"""How many draws an analysis uses, whose shocks they are, and what cannot fit in memory."""

import subprocess
import sys

import numpy as np
import pytest

import pymc_tsm as tsm
from pymc_tsm.analysis.summaries import bands
from pymc_tsm.inference import draws as draws_module
from pymc_tsm.inference.draws import Banded
from pymc_tsm.inference.running_bands import RunningBands
from tests.helpers import PARAMS, made_up_frame, point_posterior

BLOCK = tsm.AFNS(tsm.Yields(made_up_frame()))
IDATA = point_posterior(BLOCK, PARAMS, draws=250)
COUNT = IDATA["posterior"]["decay"].size


def test_two_blocks_have_independent_shocks_unless_they_share_a_seed():
    other = tsm.AFNS(tsm.Yields(made_up_frame() + 0.5))

    def correlation(**options):
        paths = [
            tsm.forecast(b, IDATA, 6, **options)["yields"][..., -1, -1] for b in (BLOCK, other)
        ]
        return np.corrcoef([each.values.ravel() for each in paths])[0, 1]

    assert abs(correlation()) < 4 / np.sqrt(COUNT)
    assert correlation(random_seed=3) > 0.99
    assert tsm.forecast(BLOCK, IDATA, draws=8).equals(tsm.forecast(BLOCK, IDATA, draws=8))


def test_more_draws_than_the_fit_has_give_new_paths_or_a_warning():
    paths = tsm.forecast(BLOCK, IDATA, 1, draws=3 * COUNT)["yields"][..., 0, 0]
    assert len(np.unique(paths)) == 3 * COUNT
    assert paths["draw"].to_index().is_unique
    with pytest.warns(UserWarning, match=f"only {COUNT} draws, and so cannot give 9,000"):
        tsm.states(BLOCK, IDATA, draws=9000)


@pytest.mark.parametrize(
    ("count", "prob"), [(1, 0.9), (7, 0.9), (400, 0.9), (333, 0.5), (90, 0.01)]
)
def test_running_bands_are_exact(count, prob):
    draws = np.random.default_rng(0).normal(size=(count, 4, 3))
    running = RunningBands((4, 3), count, prob, 3)
    for each in draws:
        running.add(each)
    expected = draws.mean(axis=0), *np.quantile(draws, [0.5 - prob / 2, 0.5 + prob / 2], axis=0)
    np.testing.assert_allclose(running.result(), expected, atol=1e-12)


def test_on_a_large_panel_bands_rest_on_all_the_draws_and_fewer_draws_are_announced(monkeypatch):
    expected = bands(tsm.term_premia(BLOCK, IDATA)["term_premium"], 0.9)
    monkeypatch.setattr(draws_module, "_NUMBERS_KEPT", 1000)
    found = bands(tsm.term_premia(BLOCK, IDATA, draws=Banded(0.9))["term_premium"], 0.9)
    np.testing.assert_allclose(found.to_dataarray(), expected.to_dataarray())
    with pytest.warns(UserWarning, match=f"only 100 of the {COUNT} draws"):
        tsm.term_premia(BLOCK, IDATA)


@pytest.mark.parametrize(
    "call",
    [
        lambda: tsm.forecast(BLOCK, IDATA, 10**9),
        lambda: tsm.forecast(BLOCK, IDATA, draws=10**12),
        lambda: tsm.term_premia(BLOCK, PARAMS, draws=10**12),
        lambda: tsm.impulse_responses(BLOCK, IDATA, horizon=10**9),
        lambda: tsm.probability_below(BLOCK, IDATA, 0, horizon=10**9),
        lambda: tsm.predictive_correlations(BLOCK, IDATA, 10**9),
        lambda: tsm.moments(BLOCK, params=PARAMS, periods=10**13),
        lambda: tsm.prior_curves(BLOCK, draws=10**12),
        lambda: tsm.fit(BLOCK, draws=10**12),
        lambda: tsm.Quadratic(BLOCK.yields, particles=10**12),
        lambda: BLOCK.simulate(PARAMS, 10**13),
    ],
)
def test_an_oversized_request_is_refused_with_the_limit(call):
    with pytest.raises(ValueError, match="the limit"):
        call()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
def test_a_cap_on_the_process_is_the_limit():
    code = (
        "import resource; from pymc_tsm._backend.memory import check_memory; "
        "resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2); "
        "check_memory(1e8, 'Less', ''); check_memory(3e8, 'More', '')"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "More would need about 2.4 GB of memory, and the limit here is" in said
