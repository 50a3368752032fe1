import pickle

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_tsm as tsm
from tests.helpers import (
    MACRO_PARAMS,
    PAPER_MATURITIES,
    PARAMS,
    dense_loglike,
    made_up_frame,
    made_up_macro,
    numerical_gradient,
    system_of,
    us_macro,
    us_yields,
)

YIELDS = tsm.Yields(made_up_frame())
MACRO = made_up_macro(YIELDS.dates)
BLOCK = tsm.AFNS(YIELDS)
STATE = np.array([1.0, -2.0, 0.5])
ERROR_SD = [0.12, 0.1, 0.11, 0.08, 0.08, 0.07, 0.08, 0.1]


@pytest.mark.parametrize(
    ("macro", "params", "state", "curve", "premium"),
    [
        (
            None, PARAMS, STATE,
            [3.0, 3.17415909870565, 3.805501248054161, 5.236793304834752, 5.85678619472902],
            [0.0, 0.11035909870564975, 0.5068828496981106, 1.429931574114006, 1.9269411349530734],
        ),
        (
            MACRO, MACRO_PARAMS, [*STATE, 0.3, -0.4],
            [3.0, 3.1729940633987597, 3.8021772794658117, 5.241871930884841, 5.8681970690867775],
            [0.0, 0.07601406339875982, 0.3887158427064632, 1.3476390694602376, 1.8976771303642908],
        ),
    ],
)  # fmt: skip
def test_curve_and_premium_from_a_separate_implementation(macro, params, state, curve, premium):
    block, years = tsm.AFNS(YIELDS, macro), [1 / 12, 0.25, 1, 5, 10]
    ours = block.curve(params, state, years)
    np.testing.assert_allclose(ours, curve, rtol=1e-10)
    np.testing.assert_allclose(
        ours - block.expected_rate(params, state, years), premium, atol=1e-10
    )


@pytest.mark.parametrize(
    ("start", "end", "macro", "expected"),
    [
        (1990, 2007, False, 1332.0315674629342),
        (1965, 1979, False, 405.7802966717395),
        (1990, 2007, True, 1312.8425384613688),
    ],
)
def test_loglike_from_a_separate_implementation(start, end, macro, expected):
    yields = us_yields(maturities=PAPER_MATURITIES, start=start, end=end)
    block = tsm.AFNS(yields, us_macro() if macro else None)
    params = {**(MACRO_PARAMS if macro else PARAMS), "error_sd": ERROR_SD}
    assert block.loglike(params) == pytest.approx(expected, rel=1e-10)


def test_prices_match_monte_carlo_under_the_risk_neutral_measure():
    # Large shocks make convexity, at about 20 bp, far larger than the Monte Carlo error.
    params = {**PARAMS, "shock_sd": [0.6, 0.6, 1.0]}
    keep, sd = np.exp(-params["decay"]), np.array(params["shock_sd"])
    transition = np.array([[1, 0, 0], [0, keep, params["decay"] * keep], [0, 0, keep]])
    lower = np.linalg.cholesky(np.outer(sd, sd) * params["shock_corr"])
    rng, states, total = np.random.default_rng(0), np.tile(STATE, (100_000, 1)), 0
    for _ in range(60):
        total += (4 + states[:, 0] + states[:, 1]) / 1200
        shocks = rng.standard_normal((50_000, 3))
        states = (
            states @ transition.T + (np.vstack([shocks, -shocks]) - params["risk_price"]) @ lower.T
        )
    expected = -100 * np.log(np.exp(-total).mean()) / 5
    assert BLOCK.curve(params, STATE, 5) == pytest.approx(expected, abs=0.005)


def test_part_periods_interpolate_log_prices_in_any_order():
    weekly = tsm.AFNS(tsm.Yields(made_up_frame(freq="W-FRI")))
    weeks = np.array([5, 52 / 12, 4, 1, 0.3])
    for function in (weekly.curve, weekly.expected_rate):
        rates = function(PARAMS, STATE, weeks / 52)
        five, month, four = (weeks * rates)[:3]
        assert month == pytest.approx(four + (five - four) / 3)
        np.testing.assert_allclose(rates[3:], 4 + STATE[0] + STATE[1])


def test_a_labelled_state_is_taken_by_label():
    state = pd.Series(STATE, BLOCK.factors)
    assert BLOCK.curve(PARAMS, state[::-1], 10) == BLOCK.curve(PARAMS, STATE, 10)


def test_loadings_stay_finite_as_the_decay_nears_zero():
    curves = [BLOCK.curve({**PARAMS, "decay": decay}, STATE, [1, 30]) for decay in (1e-10, 1e-300)]
    np.testing.assert_allclose(*curves, rtol=1e-6)


def test_likelihood_with_gaps_in_yields_and_macro_is_the_dense_normal():
    frame, macro = made_up_frame(), MACRO.copy()
    frame.iloc[0] = frame.iloc[3, 2] = macro.iloc[5, 0] = np.nan
    block = tsm.AFNS(tsm.Yields(frame), macro)
    expected = dense_loglike(
        system_of(block, block.space.checked(MACRO_PARAMS)), np.hstack([frame, macro])
    )
    assert block.loglike(MACRO_PARAMS) == pytest.approx(expected, rel=1e-9)
    assert tsm.AFNS(block.yields, macro + 50).loglike(MACRO_PARAMS) == pytest.approx(expected)


def test_a_maturity_missing_throughout_equals_dropping_it():
    frame = made_up_frame()
    empty, dropped = (tsm.AFNS(tsm.Yields(f)) for f in (frame.assign(**{"1m": np.nan}), frame))
    assert empty.loglike(PARAMS) == pytest.approx(dropped.loglike(PARAMS))
    assert empty.space.defaults["mean_short_rate"] == pytest.approx(frame["3m"].mean())


def test_gradient_in_every_parameter():
    frame = made_up_frame(30, "W-FRI", ("1m", "1y", "3y", "10y"))
    block = tsm.AFNS(tsm.Yields(frame), made_up_macro(frame.index))
    values = block.space.checked(MACRO_PARAMS)
    tensors = {name: pt.tensor(shape=value.shape) for name, value in values.items()}
    inputs = list(tensors.values())
    gradients = pytensor.function(
        inputs, pt.grad(block.log_terms(tensors).sum(), inputs), "FAST_COMPILE"
    )
    for name, gradient in zip(values, gradients(*values.values()), strict=True):

        def total(value, name=name):
            value = (value + value.T) / 2 if name == "shock_corr" else value
            return block.log_terms({**values, name: value}).sum()

        expected = numerical_gradient(total, values[name], 1e-7)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    "change",
    [
        {"decay": -0.1},
        {"decay": np.nan},
        {"transition": 1.01 * np.eye(3)},
        {"shock_sd": [0.2, -0.3, 0.6]},
        {"shock_corr": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]},
        {"error_sd": -0.1},
        {"error_sd": 0.0},
    ],
)
def test_parameters_outside_their_support_have_zero_density(change):
    params = {**PARAMS, **change}
    assert BLOCK.loglike(params) == -np.inf
    # Tensors in a model get no checks in Python, so the kernels must refuse them too.
    assert BLOCK.log_terms(BLOCK.space.checked(params)).sum() == -np.inf
    with pytest.raises(ValueError, match=f"{next(iter(change))} must be"):
        BLOCK.simulate(params, 10)


def test_simulate_has_the_models_moments_and_can_be_fitted():
    block = tsm.AFNS(YIELDS, MACRO)
    panel = block.simulate(MACRO_PARAMS, 40_000, random_seed=0)
    errors = panel.values - block.curve(MACRO_PARAMS, panel.states, YIELDS.maturities)
    np.testing.assert_allclose(errors.std(axis=0), 0.08, rtol=0.02)
    states = panel.states.to_numpy()
    shocks = states[1:] - states[:-1] @ np.transpose(MACRO_PARAMS["transition"])
    np.testing.assert_allclose(shocks.std(axis=0), MACRO_PARAMS["shock_sd"], rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(shocks.T), MACRO_PARAMS["shock_corr"], atol=0.03)
    short = block.simulate(MACRO_PARAMS, 30, random_seed=0)
    assert short == block.simulate(MACRO_PARAMS, 30, random_seed=0)
    assert np.isfinite(tsm.AFNS(short, short.macro).loglike(MACRO_PARAMS))


def test_macro_is_matched_by_period_and_cut_to_the_yields():
    longer = made_up_macro(pd.date_range("2000-01", periods=48, freq="MS"))
    np.testing.assert_array_equal(tsm.AFNS(YIELDS, longer).macro, longer["2001":"2002"])


def test_block_is_immutable_and_picklable():
    block = tsm.AFNS(YIELDS, MACRO, priors={"decay": 0.05})
    with pytest.raises(AttributeError):
        block.transition = "diagonal"
    with pytest.raises(TypeError):
        block.priors["decay"] = 1
    with pytest.raises(ValueError, match="read-only"):
        block.macro.iloc[0, 0] = 0
    block.model()
    assert pickle.loads(pickle.dumps(block)).loglike(MACRO_PARAMS) == block.loglike(MACRO_PARAMS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"yields": made_up_frame()}, r"tsm.Yields\(frame\)"),
        ({"yields": YIELDS.select(end="2001-05")}, "too short"),
        ({"yields": YIELDS.select(maturities=[1, 10])}, "3 or more maturities"),
        ({"yields": tsm.Yields(made_up_frame(freq="QE")), "priors": "paper"}, "monthly"),
        ({"macro": MACRO[14:]}, "other dates.*2001-01-31"),
        ({"macro": MACRO[:6]}, "other dates"),
        ({"macro": made_up_macro(pd.date_range("2001", "2003"))}, "Resample"),
        ({"macro": MACRO.assign(activity=1.0)}, "activity is constant"),
        ({"macro": MACRO.assign(copy=2 * MACRO["activity"])}, "linear function"),
        ({"macro": MACRO.rename(columns={"activity": "slope"})}, "slope is taken"),
        ({"transition": "lower"}, "full.*diagonal"),
        ({"name": "u s"}, "plain word"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.AFNS(**{"yields": YIELDS, **options})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BLOCK.loglike({**PARAMS, "kappa": 1}), "no parameter 'kappa'"),
        (lambda: BLOCK.loglike({"decay": 0.1}), "lacks risk_price, transition"),
        (lambda: BLOCK.loglike({**PARAMS, "shock_sd": [1, 2]}), r"shape \(3,\)"),
        (lambda: BLOCK.curve(PARAMS, [1, 2], 1), "level, slope, curvature"),
        (lambda: BLOCK.curve(PARAMS, STATE, [0, 1]), "above 0"),
        (lambda: BLOCK.simulate(PARAMS, 0), "periods must be"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()
