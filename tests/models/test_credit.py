import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import without_compiler
from pymc_tsm.parameters.regression.bounded import BoundedScores, FlatBounded, is_bounded
from tests.bonds import SAMPLE, corporates, forward, prices_by_quadrature, zeros
from tests.helpers import numerical_gradient, point_posterior

CURVE = tsm.SplineCurve(tsm.datasets.simulated_bonds(), knots=4)
BASE = CURVE, point_posterior(CURVE, CURVE.start(), draws=2)
BONDS = corporates()


def test_likelihood_matches_quadrature_and_a_joint_one_adds_the_bases():
    params, base = {"spread": [1.0, 0.02, -0.001], "error_sd": 0.7}, CURVE.start()

    def rate(t):
        own = forward(t, params["spread"], [], 2)
        return own + forward(t, base["coef"], CURVE.knot_years, 2)

    prices = prices_by_quadrature(BONDS, rate, CURVE.knot_years)
    expected = stats.norm.logpdf(BONDS.prices, prices, 0.7).sum()
    assert tsm.CreditSpread(BONDS, BASE, 2).loglike(params) == pytest.approx(expected)
    both = tsm.CreditSpread(BONDS, CURVE, 2).loglike(
        {**base, **params, "base_error_sd": base["error_sd"]}
    )
    assert both == pytest.approx(expected + CURVE.loglike(base))


@given(st.lists(st.floats(-1, 2), min_size=3, max_size=3))
def test_the_support_is_the_polynomials_that_stay_in_bounds(shares):
    u = np.linspace(0, 1, 2001)
    values = shares[0] * (1 - u) ** 2 + shares[1] * u**2 + 2 * shares[2] * u * (1 - u)
    margin = min(values.min(), 1 - values.max())
    assert abs(margin) < 1e-5 or is_bounded(np.array(shares), 3) == (margin > 0)


def test_the_flat_prior_integrates_to_one():
    points = np.random.default_rng(0).uniform([0, 0, -1], [1, 1, 2], (200_000, 3))
    inside = is_bounded(points.T, 3)
    height = np.exp(FlatBounded(3).logp(pt.constant(points[inside][0])).eval(mode="FAST_COMPILE"))
    assert 3 * inside.mean() * height == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:The prices imply")
@pytest.mark.parametrize("shift", [1.0, -0.5])
def test_the_transform_inverts_and_has_its_jacobian(shift):
    spread = tsm.CreditSpread(corporates(shift=shift), BASE, 2).parameters["spread"]
    free, inputs, transform = (
        pt.vector(shape=(3,)),
        (0.3, *map(pt.constant, spread.data)),
        BoundedScores(3),
    )
    shares = transform.backward(free, *inputs)
    outputs = [shares, transform.forward(shares, *inputs), transform.log_jac_det(free, *inputs)]
    with without_compiler():
        function = pytensor.function([free], outputs)
    for point in np.random.default_rng(0).normal(0, 2, (5, 3)):
        value, back, log_det = function(point)
        assert is_bounded(value, 3)
        np.testing.assert_allclose(back, point, atol=1e-6)
        jacobian = numerical_gradient(lambda x: function(x)[0], point, 1e-4)
        assert log_det == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"sampler": "paper", "moves": 10}], ids=str)
@pytest.mark.validation
def test_a_linear_spread_against_its_bounds_has_the_exact_posterior(options):
    bonds, priors = zeros(4, shift=0.05, sd=0.3), {"error_var": pm.InverseGamma.dist(2, 0.2)}
    block = tsm.CreditSpread(bonds, BASE, 1, ceiling=0.2, priors=priors)
    ends = np.array(np.meshgrid(*[(np.arange(300) + 0.5) * 0.2 / 300] * 2))
    t, rate = bonds.maturities[:, None, None], CURVE.start()["coef"]
    safe = prices_by_quadrature(bonds, lambda t: forward(t, rate, CURVE.knot_years, 2))
    fitted = safe[:, None, None] * np.exp(-(ends[0] * t + (ends[1] - ends[0]) * t**2 / 40) / 100)
    weights = (0.2 + ((bonds.prices[:, None, None] - fitted) ** 2).sum(axis=0) / 2) ** -4
    idata = tsm.fit(block, draws=2000, random_seed=1, progressbar=False, **options)
    draws = idata.posterior["spread"].values @ [[1, 1], [0, 20]]
    assert 0 < draws.min() < draws.max() < 0.2
    for values, grid in zip(np.moveaxis(draws, -1, 0), ends, strict=True):
        error = values.reshape(40, -1).mean(axis=1).std() / np.sqrt(39)
        assert abs(values.mean() - np.average(grid, weights=weights)) < 4 * error < 0.01


def test_a_joint_fit_carries_the_bases_uncertainty_and_is_saved(tmp_path):
    curve = tsm.SplineCurve(zeros(10, sd=1.0), 2, priors={"error_sd": 1.0})
    bonds = zeros(12, shift=1.0, seed=1).select(np.arange(12) < 11)
    joint = tsm.CreditSpread(bonds, curve, name="acme")
    idata = tsm.fit(joint, random_seed=1, progressbar=False)
    spread = tsm.curves(joint, idata, [5])["spread"]
    # Exact prices of the issuer's bonds leave the uncertainty of a level shift in the base's.
    assert spread.std() == pytest.approx(
        100 / np.linalg.norm(curve.bonds.prices * curve.bonds.maturities), rel=0.15
    )
    assert abs(spread.mean() - 1) < 3 * spread.std()
    assert {"acme_coef", "acme_knot_sd", "acme_base_error_sd"} <= set(idata.posterior.data_vars)

    tsm.save(joint, idata, tmp_path / "fit.nc")
    loaded, draws = tsm.load(tmp_path / "fit.nc")
    assert (loaded.bonds, loaded.base.bonds, loaded.is_joint) == (bonds, curve.bonds, True)
    assert tsm.curves(loaded, draws, [5])["spread"].mean(SAMPLE) == spread.mean(SAMPLE)


def test_bad_input():
    with pytest.raises(TypeError, match=r"\(curve, idata\)"):
        tsm.CreditSpread(BONDS, BASE[1])
    with pytest.raises(ValueError, match="0, 1 or 2"):
        tsm.CreditSpread(BONDS, BASE, 3)
    with pytest.raises(ValueError, match="ceiling"):
        tsm.CreditSpread(BONDS, BASE, ceiling=0)
    with pytest.raises(ValueError, match="between 0 and the ceiling"):
        tsm.CreditSpread(BONDS, BASE, 1, priors={"spread": [1, -0.1]})
    with pytest.raises(tsm.DataError, match="settle on 2025-07-31"):
        tsm.CreditSpread(corporates(settlement="2025-07-31"), BASE)
    with pytest.raises(tsm.DataError, match="too few bonds: 3"):
        tsm.CreditSpread(corporates(3), BASE, 2)
    assert tsm.CreditSpread(corporates(1), BASE, priors={"error_sd": 0.2}).start()["spread"] > 0
    with pytest.raises(ValueError, match="base curve first"):
        tsm.fit(tsm.CreditSpread(BONDS, CURVE), sampler="paper")
    with pytest.raises(ValueError, match="another block: their term"):
        tsm.CreditSpread(BONDS, (tsm.SplineCurve(CURVE.bonds, [1, 2, 5, 10]), BASE[1]))
    with pytest.raises(ValueError, match="priors must be"):
        tsm.CreditSpread(BONDS, BASE, priors=None)
    with pytest.warns(UserWarning, match="imply a spread of about -0.40"):
        tsm.CreditSpread(corporates(shift=-0.4), BASE)
    with pytest.warns(tsm.ExtrapolationWarning, match="beyond the base"):
        tsm.CreditSpread(BONDS, tsm.SplineCurve(zeros()))


@pytest.mark.validation
def test_plain_sampling_of_a_joint_model_in_other_processes():
    block = tsm.CreditSpread(BONDS, CURVE)
    with block.model():
        idata = pm.sample(500, tune=500, cores=2, mp_ctx="spawn", random_seed=1, progressbar=False)
    spread = tsm.curves(block, idata, [5])["spread"]
    assert abs(spread.mean() - 1) < 4 * spread.std() < 0.02
    assert tsm.diagnostics(idata)["r_hat"].max() < 1.02
