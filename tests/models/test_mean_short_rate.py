"""The short rate's long-run mean: estimated by default, and the sample's where it is left out."""

import numpy as np
import pymc as pm
import pytest

import pymc_tsm as tsm
from pymc_tsm.inference.fitting import starts_of
from tests.helpers import PARAMS, made_up_frame

YIELDS = tsm.Yields(made_up_frame())
MEAN = made_up_frame()["3m"].mean()
OMITTED = {name: value for name, value in PARAMS.items() if name != "mean_short_rate"}
GIVEN = OMITTED | {"mean_short_rate": MEAN}
STATE = [0.5, -1.0, 0.2]
CALLS = {
    "loglike": lambda block, params: block.loglike(params),
    "a draw": lambda block, params: block.loglike(params | {"decay_log__": 0.0}),
    "curve": lambda block, params: block.curve(params, STATE, [1, 10]),
    "expected_rate": lambda block, params: block.expected_rate(params, STATE, [1, 10]),
    "simulate": lambda block, params: block.simulate(params, 12, random_seed=0).values,
    "start": lambda block, params: starts_of(block, params).guess["mean_short_rate"],
    "analysis": lambda block, params: tsm.term_premia(block, params)["term_premium"].values,
}


@pytest.mark.parametrize("make", [tsm.AFNS, tsm.ShadowRate])
def test_it_is_estimated_unless_a_set_of_priors_fixes_it(make):
    assert "mean_short_rate" not in make(YIELDS).fixed
    for priors in "paper", "fixed_mean", {"base": "fixed_mean", "decay": 0.06}:
        assert make(YIELDS, priors=priors).fixed["mean_short_rate"] == pytest.approx(MEAN)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_that_omits_it_uses_the_mean_of_the_shortest_yield(name):
    block, call = tsm.AFNS(YIELDS), CALLS[name]
    np.testing.assert_allclose(call(block, OMITTED), call(block, GIVEN), rtol=1e-10)
    assert not np.allclose(call(block, OMITTED), call(block, GIVEN | {"mean_short_rate": 9.0}))


def test_a_prior_of_the_users_replaces_that_value():
    fixed = tsm.AFNS(YIELDS, priors={"mean_short_rate": PARAMS["mean_short_rate"]})
    assert fixed.loglike(OMITTED) == tsm.AFNS(YIELDS).loglike(PARAMS)
    with pytest.raises(ValueError, match="params lacks mean_short_rate"):
        tsm.AFNS(YIELDS, priors={"mean_short_rate": pm.Normal.dist(9, 1)}).loglike(OMITTED)
