"""Shocks with names, against statsmodels' VAR and against shocks that are known."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats
from statsmodels.tsa.api import VAR

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups
from pymc_tsm.analysis.shocks.events import by_period
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.inference.results import draws_dataset
from pymc_tsm.statespace.equation import StateEquation
from tests.analysis.toys import QUARTERLY, KnownDynamics, OneDatum, PowerCurve, Square
from tests.helpers import MACRO_PARAMS, PARAMS, PLAIN, data_file, made_up_frame, made_up_macro

LAYOUT = tsm.Yields(made_up_frame())
YIELDS = tsm.AFNS(LAYOUT, macro=made_up_macro(LAYOUT.dates)).simulate(MACRO_PARAMS, 600, 0)
MACRO, AFNS = tsm.AFNS(YIELDS, macro=YIELDS.macro), tsm.AFNS(YIELDS.select(end="2005"))
SIGNS = {
    "demand": {"1y": "+", "inflation": "+"},
    "policy": {"1y": "+", "10y term_premium": "-", "inflation": ("-", [6, 12])},
}


def impacts(block, params, identification, horizon=1, **options):
    result = tsm.impulse_responses(
        block, params, horizon, sizes=1, identification=identification, **options
    )
    return result.isel(date=0, size=0)


@part
class Lags(PowerCurve):
    """The yields of one to four years are the first four entries of the state."""

    count: int = 4

    @property
    def factors(self):
        return [Factor(f"x{i}") for i in range(self.count)]

    def yields(self, spec, params, years):
        return LinearRates(0 * years, np.eye(self.count)[years.astype(int) - 1])

    def expected_rate(self, spec, params, years):
        return LinearRates(0 * years, self.yields(spec, params, years).design / 4)


@part
class KnownPath(OneDatum):
    path: np.ndarray = field(default_factory=list)

    def draw_states(self, spec, params, rng):
        return self.path


@dataclass(frozen=True, eq=False, repr=False)
class Companion(Square):
    def specify(self):
        curve = Lags(count=self.likelihood.path.shape[1])
        return Specification(
            self.yields, curve, self.dynamics, IndependentErrors(), self.likelihood
        )


@pytest.fixture(scope="module", params=[1, 12])
def var(request):
    """Return statsmodels' estimate of a VAR of four series, and a block with its parameters."""
    lags, data = request.param, YIELDS.states.to_numpy()[:, :4]
    fit, k = VAR(data).fit(lags), 4 * request.param
    transition = np.vstack([np.hstack(fit.coefs), np.eye(k)[:-4]])
    cov = linalg.block_diag(fit.sigma_u, np.zeros((k - 4, k - 4)))
    step = StateEquation(np.pad(fit.intercept, (0, k - 4)), transition, cov)
    path = np.hstack([data[lags - 1 - lag : len(data) - lag] for lag in range(lags)])
    frame = made_up_frame(len(path), columns=[f"{i + 1}y" for i in range(k)])
    yields = tsm.Yields.trusted(frame.set_axis(np.arange(k) + 1.0, axis=1), LAYOUT.calendar)
    block = Companion(yields, dynamics=KnownDynamics(step), likelihood=KnownPath(path=path))
    return fit, block, {"floor": 0.0}, {"maturities": [1, 2, 3, 4]}


def test_responses_are_statsmodels(var):
    fit, block, params, four = var
    theirs = fit.irf(15)
    ours = impacts(block, params, tsm.Ordering(), 15, **four).isel(chain=0, draw=0)
    assert ours["shock"].values.tolist() == ["x0", "x1", "x2", "x3"]
    for name, share in {"response": 1, "expected_rate": 0.25, "term_premium": 0.75}.items():
        found = ours[name].transpose("horizon", "maturity", "shock")
        np.testing.assert_allclose(found, share * theirs.orth_irfs, atol=1e-11)
    plain = impacts(block, params, None, 15, **four)["response"][0, 0, :4].transpose(..., "factor")
    expected = theirs.irfs @ fit.sigma_u / np.sqrt(np.diag(fit.sigma_u))
    np.testing.assert_allclose(plain, expected, atol=1e-11)


def test_shares_are_statsmodels_in_any_order(var):
    fit, block, params, four = var
    ours = tsm.variance_decomposition(block, params, 15, **four)["yields"][0, 0]
    np.testing.assert_allclose(ours.T, fit.fevd(15).decomp, atol=1e-11)

    order = [2, 0, 3, 1]
    theirs = VAR(fit.endog[:, order]).fit(fit.k_ar).fevd(15).decomp[np.argsort(order)]
    partly = tsm.Ordering(["3y", "x0"])
    ours = tsm.variance_decomposition(block, params, 15, identification=partly, **four)
    assert ours["shock"].values.tolist() == ["3y", "x0", "other"]
    expected = np.add.reduceat(theirs, [0, 1, 2], axis=-1)
    np.testing.assert_allclose(ours["yields"][0, 0].T, expected, atol=1e-10)


def test_history_is_statsmodels_residuals_through_its_responses(var):
    fit, block, params, four = var
    ours = tsm.historical_decomposition(block, params, **four).isel(chain=0, draw=0)
    shocks = np.linalg.solve(np.linalg.cholesky(fit.sigma_u), fit.resid.T).T
    np.testing.assert_allclose(ours["shocks"][1:], shocks, atol=1e-9)
    expected = np.einsum("hij,hj->ji", fit.orth_ma_rep(39), shocks[39::-1])
    np.testing.assert_allclose(ours["yields"][40, :4], expected, atol=1e-9)
    baseline = fit.forecast(fit.endog[: fit.k_ar], len(shocks))
    np.testing.assert_allclose(ours["yields"].sel(shock="baseline")[1:], baseline, atol=1e-9)


@pytest.mark.parametrize(
    "identification",
    [
        None,
        tsm.Ordering({"prices": "inflation", "policy": "1y", "premium": "5y5y term premium"}),
        tsm.SignRestrictions(SIGNS),
        tsm.Instrument(YIELDS.frame[1.0].diff()),
    ],
)
def test_shares_sum_to_one_and_contributions_to_the_series(identification):
    options = {"identification": identification, "draws": 2}
    shares = tsm.variance_decomposition(MACRO, MACRO_PARAMS, 24, **options)
    assert list(shares) == ["yields", "expected_rate", "term_premium", "macro"]
    for each in shares.values():
        np.testing.assert_allclose(each.sum("shock"), 1)
    parts = tsm.historical_decomposition(MACRO, MACRO_PARAMS, **options).sum("shock")
    for name, each in tsm.term_premia(MACRO, MACRO_PARAMS, draws=2).items():
        np.testing.assert_allclose(parts[name.replace("fitted", "yields")], each, atol=1e-9)
    np.testing.assert_allclose(parts["macro"][0, 1], YIELDS.macro, atol=1e-6)
    # The three analyses see the same shocks.
    squares = (impacts(MACRO, MACRO_PARAMS, identification or tsm.Ordering(), draws=2) ** 2)[
        "macro"
    ]
    variances = np.square(MACRO_PARAMS["shock_sd"][3:])
    named = shares["macro"].sel(horizon=1, shock=squares["shock"])
    np.testing.assert_allclose(named, squares.sel(horizon=0) / variances, atol=1e-12)


def test_the_floor_has_a_term_of_its_own():
    low = PARAMS | {"mean_short_rate": 0.5}
    yields = tsm.Yields(AFNS.simulate(low, 36, 0).frame.clip(lower=0.02))
    block, params = tsm.TermStructure(yields, floor=0.0, **PLAIN), low | {"floor": 0.0}
    parts, premia = tsm.historical_decomposition(block, params), tsm.term_premia(block, params)
    for name, each in premia.items():
        total = parts[name.replace("fitted", "yields")].sum("shock")
        np.testing.assert_allclose(total, each, atol=1e-9)
    shadow = tsm.AFNS(yields).curve(low, tsm.states(block, params)["states"].values, yields.labels)
    added = parts["yields"].sel(shock="nonlinearity")
    np.testing.assert_allclose(added, premia["fitted"] - shadow, atol=1e-9)
    assert added.max() > 0.1


def test_another_curve_is_split_at_its_tangent():
    block, params = Square(QUARTERLY), {"floor": 1.0}
    parts = tsm.historical_decomposition(block, params)["yields"][0, 0]
    fitted = tsm.term_premia(block, params)["fitted"].values[0, 0]
    roots = np.sqrt(fitted - 1)
    np.testing.assert_allclose(parts.sum("shock"), fitted)
    np.testing.assert_allclose(parts[:, -1], (roots - roots.mean(axis=0)) ** 2, atol=1e-9)


def test_a_model_without_premia_has_only_yields_and_shocks_of_its_own():
    block = tsm.YieldVAR(AFNS.yields, lags=2)
    shares = tsm.variance_decomposition(block, block.start())
    assert (list(shares), list(shares["shock"].values)) == (["yields"], list(YIELDS.labels))
    with pytest.raises(TypeError, match="no expected short rates"):
        impacts(block, block.start(), tsm.Ordering(["10y term_premium"]))


def test_a_premium_that_cannot_move_has_no_shares():
    shares = tsm.variance_decomposition(AFNS, PARAMS, maturities=["1m", "1y"])["term_premium"]
    assert shares.isnull().all(shares.dims[:-1]).values.tolist() == [True, False]


def test_groups_sum_their_shocks():
    groups = {"economy": ["inflation", "activity"], "shape": ("curvature", "slope")}
    for analysis in (tsm.variance_decomposition, tsm.historical_decomposition):
        each, summed = (analysis(MACRO, MACRO_PARAMS, groups=g)["yields"] for g in (None, groups))
        assert summed["shock"].values.tolist()[:3] == ["level", "shape", "economy"]
        expected = each.sel(shock=groups["economy"]).sum("shock")
        np.testing.assert_allclose(summed.sel(shock="economy"), expected, atol=1e-12)


def test_accepted_shocks_have_their_signs():
    signs = tsm.SignRestrictions(SIGNS, horizons=range(3), rotations=2000)
    found = impacts(MACRO, MACRO_PARAMS, signs, 12, maturities=[1, 10], draws=20)
    policy, inflation = found.sel(shock="policy"), found["macro"].sel(series="inflation")
    assert (found["response"].sel(maturity=1, horizon=[0, 1, 2]) > 0).all()
    assert (policy["term_premium"].sel(maturity=10, horizon=[0, 1, 2]) < 0).all()
    assert (inflation.sel(shock="policy", horizon=[6, 12]) < 0).all()
    assert (inflation.sel(shock="demand", horizon=[0, 1, 2]) > 0).all()


def test_rotations_are_uniform_among_those_that_pass():
    wanted = {"a": {"level": "+", "slope": "+"}, "b": {"level": "+", "slope": "-"}}
    signs = tsm.SignRestrictions(wanted, rotations=500)
    ours = tsm.variance_decomposition(AFNS, PARAMS, 1, identification=signs, draws=400)
    step = AFNS.spec.physical(params := AFNS.space.valid(PARAMS))
    moves = np.linalg.cholesky(step.shock_cov) @ stats.ortho_group.rvs(3, 20_000, 0)
    passes = (moves[:, 0, 0] * moves[:, 1, 0] > 0) & (moves[:, 0, 1] * moves[:, 1, 1] < 0)
    assert ours.attrs["accepted_rotations"] == pytest.approx(passes.mean(), abs=0.012)
    squares = (AFNS.spec.curve.yields(AFNS.spec, params, np.ones(1)).design[0] @ moves[passes]) ** 2
    for i in range(2):
        theirs = squares[:, i] / squares.sum(axis=1)
        assert stats.ks_2samp(ours["yields"][0, :, i, 0, 1], theirs).pvalue > 0.001


def test_draws_without_a_rotation_are_left_out_and_named():
    values = {n: np.tile(v, (2, 3, *[1] * v.ndim)) for n, v in AFNS.space.valid(PARAMS).items()}
    values["transition"][:] = 0.9 * np.eye(3)
    values["transition"][[0, 1], [1, 2]] *= -1
    idata = from_groups({"posterior": draws_dataset(AFNS, values)}, {})
    options = {"identification": tsm.SignRestrictions({"a": {"level": "+"}}, horizons=[0, 1])}
    with pytest.warns(UserWarning, match="2 of 6 draws met the sign restrictions in none"):
        parts = tsm.historical_decomposition(AFNS, idata, **options)
    assert parts.attrs["identified_draws"] == pytest.approx(4 / 6)
    assert parts.attrs["accepted_rotations"] == pytest.approx(4 / 6)
    fitted = tsm.term_premia(AFNS, idata)["fitted"].values[[0, 0, 1, 1], [0, 2, 0, 1]]
    np.testing.assert_allclose(parts["yields"].sum("shock")[0], fitted)
    assert (list(parts["fit_chain"]), list(parts["fit_draw"])) == ([0, 0, 1, 1], [0, 2, 0, 1])
    with pytest.warns(UserWarning, match="2 of 6"):
        figure = tsm.plot_variance_decomposition(AFNS, idata, series="yields", **options)
    assert "67% of draws kept" in figure.get_suptitle()


def known_shock():
    """Return a mix of the panel's true shocks, by date, and its impact on the state."""
    step, states = MACRO.spec.physical(MACRO.space.valid(MACRO_PARAMS)), YIELDS.states
    root, mix = np.linalg.cholesky(step.shock_cov), np.array([0.5, 0.7, 0.1, -0.5, 0.0])
    surprises = states.values[1:] - step.drift - states.values[:-1] @ step.transition.T
    return pd.Series(mix @ np.linalg.solve(root, surprises.T), states.index[1:]), root @ mix


def test_an_instrument_recovers_a_known_shock():
    shock, impact = known_shock()
    noisy = (3 + shock + np.random.default_rng(1).normal(0, 1, len(shock)))["2006":]
    instrument = tsm.Instrument(noisy, name="policy")
    found = impacts(MACRO, MACRO_PARAMS, instrument, draws=100).sel(shock="policy", horizon=0)
    curves = MACRO.curve(MACRO_PARAMS, [impact, 0 * impact], YIELDS.labels)
    for name, truth in {"response": curves[0] - curves[1], "macro": impact[3:]}.items():
        draws = found[name].values[0]
        assert (np.abs(draws.mean(axis=0) - truth) < 3 * draws.std(axis=0)).all()
        assert draws.std(axis=0).max() < 0.03
    assert found.attrs["instrument_periods"] == len(noisy)
    history = tsm.historical_decomposition(MACRO, MACRO_PARAMS, identification=instrument, draws=20)
    assert np.corrcoef(history["shocks"][0, :, 1:, 0].mean("draw"), shock)[0, 1] > 0.95


def test_an_instrument_gives_two_stage_least_squares(var):
    fit, block, params, four = var
    values = fit.resid[:, 1] + np.random.default_rng(2).normal(size=len(fit.resid))
    events = pd.Series(values, block.yields.dates[1:])
    found = impacts(block, params, tsm.Instrument(events, indicator="2y", bootstrap=False), **four)
    first = sm.OLS(fit.resid[:, 1], sm.add_constant(values)).fit(cov_type="HC1")
    assert found.attrs["f_statistic"] == pytest.approx(float(first.fvalue))
    second = sm.OLS(fit.resid, sm.add_constant(first.fittedvalues)).fit().params[1]
    impact = found["response"].values[0, 0, 0, 0]
    np.testing.assert_allclose(impact / impact[1], second)
    assert impact @ np.linalg.solve(fit.sigma_u, impact) == pytest.approx(1)


def test_noise_is_a_weak_instrument():
    noise = pd.Series(np.random.default_rng(3).normal(size=len(YIELDS)), YIELDS.dates, name="z")
    with pytest.warns(UserWarning, match="'z' is weak: its F statistic for all the factors is"):
        assert impacts(MACRO, MACRO_PARAMS, tsm.Instrument(noise)).attrs["f_statistic"] < 4


def test_events_are_summed_by_period(tmp_path):
    (path := tmp_path / "events.csv").write_text(
        "Date,time,what,size\n2001-03-20,14:15,a,1\n2001-02-01,14:15,b,2\n2001-03-20,16:00,c,4\n"
        "2001-03-31 17:00,,d,8\n2001-03-02,,e,\n2001-05-09,,f,\n2001-06-03,,g,16\n"
    )
    events = tsm.Instrument(path).events
    expected = [np.nan, 2, 13, 0, np.nan, 16, np.nan]
    np.testing.assert_array_equal(by_period(events, LAYOUT)[:7], expected)
    days = tsm.Yields(made_up_frame(5, "B", start="2001-03-29"))
    np.testing.assert_array_equal(by_period(events, days), [0, 0, 8, 0, 0])
    with pytest.warns(UserWarning, match="repeat a whole row on 2001-03-20"):
        assert tsm.Instrument(pd.read_csv(path).iloc[[0, 0]]).events.tolist() == [2]


def test_the_fomc_file_is_read_as_it_is():
    table = pd.read_csv(path := data_file("us_fomc.csv"))
    assert tsm.Instrument(path, "MP1").events.sum() == pytest.approx(table["MP1"].sum())
    with pytest.raises(tsm.DataError, match="Give column= as one of MP1, pc1"):
        tsm.Instrument(table)


def signs(horizons=0, **shocks):
    return tsm.SignRestrictions(shocks, horizons, rotations=200)


PARTS = {"10y": "+", "1y": "+", "10y expected_rate": "-", "10y term_premium": "-"}
NARROW = {"level": "+", "level - curvature": "+", "10y": "+", "9y - 10y": "+", "11y - 10y": "+"}
SAME = {"level": "+", "slope": "+", "curvature": "+"}
ONES = pd.Series(1.0, YIELDS.dates)


@pytest.mark.parametrize(
    ("identification", "message"),
    [
        (lambda: ["1y"], "identification must be such as"),
        (lambda: tsm.Ordering, "identification must be such as"),
        (lambda: tsm.Ordering([]), "is empty"),
        (lambda: tsm.Ordering({"1y", "2y"}), "no order"),
        (lambda: tsm.Ordering([1]), "in text"),
        (lambda: tsm.Ordering(["1y", "1y"]), "repeats a series"),
        (lambda: tsm.Ordering(["1y", "12m"]), "'12m' has no shock.* follow from those in 1y"),
        (lambda: tsm.Ordering(["1m term_premium"]), "no shock moves it"),
        (lambda: tsm.Ordering(["gdp"]), "no series 'gdp'. Name one of level, slope, curvature"),
        (lambda: tsm.Ordering(["1y", "2y", "3y", "4y"]), "names 4 shocks.* only 3"),
        (lambda: tsm.Ordering({"other": "1y"}), "keeps the name other"),
        (lambda: signs(), "one or more shocks"),
        (lambda: signs(a="+"), "needs a mapping of series to signs"),
        (lambda: signs(a={"1y": 0}), 'must be "\\+" or'),
        (lambda: signs(-1, a={"1y": "+"}), "horizon must be a whole number"),
        (lambda: signs(a={"1y": [("+", range(3)), ("-", 2)]}), "both rise and fall at horizon 2"),
        (lambda: signs(a={"1y": "+"}, b={"1y": "-"}), "Nothing tells the shocks 'a' and 'b' apart"),
        (lambda: signs(a={"1y": "+", "12m": "-"}), "1y up at horizon 0 and 12m down"),
        (
            lambda: signs(a=PARTS),
            "move 10y up at horizon 0 and 10y expected_rate down .* and 10y t",
        ),
        (lambda: signs(a=NARROW), "'a' are possible, but leave very little room"),
        (lambda: signs(a=SAME, b=SAME | {"3m": "+"}), "'a', 'b' are each possible"),
        (lambda: tsm.Instrument([1.0]), "events must be"),
        (lambda: tsm.Instrument(pd.Series([1.0, 2.0])), "indexed by date"),
        (lambda: tsm.Instrument(pd.Series([1, "x"], YIELDS.dates[:2])), "'x' at 2001-02-28"),
        (lambda: tsm.Instrument(ONES, "pc1"), "no column 'pc1'"),
        (lambda: tsm.Instrument(ONES), "is constant"),
        (lambda: tsm.Instrument(ONES["2010":]), "events in 0 of the panel's periods"),
    ],
)
def test_a_bad_identification_names_its_cause(identification, message):
    params = PARAMS | {"shock_corr": np.eye(3)}
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.variance_decomposition(AFNS, params, identification=identification())


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["level"], "groups must map"),
        ({"a": []}, "is empty"),
        ({"a": ["other"]}, "names other, which is no shock"),
        ({"a": "level", "b": ["level"]}, "in two groups"),
        ({"slope": "level"}, "slope is taken"),
        ({"baseline": "level"}, "baseline is taken"),
    ],
)
def test_bad_groups_name_their_cause(groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.historical_decomposition(AFNS, PARAMS, groups=groups)
