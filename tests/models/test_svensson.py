import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.cli import app
from pymc_tsm.inference.fitting import starts_of
from tests.bonds import (
    SAMPLE,
    corporates,
    discount,
    prices_by_quadrature,
    real,
    svensson_prices,
    treasuries,
    zeros,
)
from tests.helpers import converged, numerical_gradient

BONDS = tsm.datasets.simulated_bonds(12)
BLOCK = tsm.Svensson(BONDS)
PARAMS = {"coef": [4.0, -1.0, -3.0, 4.0], "decay": 0.8, "decay_ratio": 0.15, "error_sd": 0.1}


def rate(t):
    t = min(t, BONDS.maturities.max())
    return 4 - np.exp(-0.8 * t) - 3 * 0.8 * t * np.exp(-0.8 * t) + 4 * 0.12 * t * np.exp(-0.12 * t)


def humped(seed=0):
    """Zero-coupon bonds on the curve of `PARAMS`, whose two humps are both clear."""
    years = np.linspace(0.25, 25, 40)
    prices = np.random.default_rng(seed).normal([100 * discount(t, rate) for t in years], 0.02)
    return pd.DataFrame({"years": years, "price": prices})


def test_curves_and_prices_match_quadrature_and_are_flat_beyond_the_longest_bond():
    years = np.array([0.1, 3.0, 20.0, 45.0])
    with pytest.warns(tsm.ExtrapolationWarning, match="SmithWilson"):
        found = tsm.curves(BLOCK, PARAMS, years).squeeze()
    np.testing.assert_allclose(found["forward"], list(map(rate, years)))
    expected = [discount(t, rate, [BLOCK.longest]) for t in years]
    np.testing.assert_allclose(found["discount"], expected)
    np.testing.assert_allclose(found["price"], prices := prices_by_quadrature(BONDS, rate))
    assert BLOCK.loglike(PARAMS) == pytest.approx(
        stats.norm.logpdf(BONDS.prices, prices, 0.1).sum()
    )


def test_the_samplers_density_is_the_posteriors_with_its_jacobian():
    starts = starts_of(BLOCK, None)

    def values(point):
        return np.hstack(list(starts.constrained(point).values()))

    point = np.array([-5.0, -0.7, -1.0, 0.3, -0.5, 1.0, 0.2])
    variance, decay, ratio, *coef = values(point)
    params = {"error_var": variance, "decay": decay, "decay_ratio": ratio, "coef": coef}
    expected = (
        BLOCK.loglike(params)
        + stats.invgamma.logpdf(variance, 0.5, scale=0.5e-4)
        + stats.lognorm.logpdf(decay, 1, scale=0.6)
        + stats.beta.logpdf(ratio, 2, 3)
        + stats.norm.logpdf(coef, [BLOCK.typical_yield, 0, 0, 0], 10).sum()
        + np.linalg.slogdet(numerical_gradient(values, point, 1e-4))[1]
    )
    density, gradient = starts.target(point)
    assert density == pytest.approx(expected, abs=1e-4)
    slopes = numerical_gradient(lambda x: starts.target(x)[0], point, 1e-4)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)


def test_the_command_recovers_a_curve_and_its_fit_loads(tmp_path):
    humped().to_csv(file := tmp_path / "bonds.csv", index=False)
    options = "--model svensson --no-progress --cores 1 --draws 400 --tune 300"
    result = CliRunner().invoke(app, f"curve {file} --out {tmp_path / 'out'} {options}".split())
    assert "has converged" in result.output, result.output
    assert "a level, a slope and two humps" in (tmp_path / "out/report.html").read_text("utf-8")
    block, idata = tsm.load(tmp_path / "out/posterior.nc")
    assert isinstance(block, tsm.Svensson)
    for name, truth in (PARAMS | {"error_sd": 0.02}).items():
        draws = idata.posterior[name]
        assert (abs(draws.mean(SAMPLE) - truth) < 4 * draws.std(SAMPLE)).all()
    tsm.report(block, idata, tmp_path / "report.xlsx")
    assert "Curves" in pd.ExcelFile(tmp_path / "report.xlsx", engine="calamine").sheet_names


@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_a_run_of_dates():
    days = {"2025-01-31": 0, "2025-02-28": 1}
    blocks = [tsm.Svensson(tsm.Bonds(humped(seed), settlement=day)) for day, seed in days.items()]
    options = {"draws": 100, "tune": 150, "chains": 2, "cores": 1, "progressbar": False}
    history = tsm.fit_curves(blocks, ["2y", "10y"], random_seed=1, keep_draws=200, **options)
    truth = [-100 * np.log(discount(t, rate)) / t for t in (2, 10)]
    np.testing.assert_allclose(history.curves["zero"].mean(SAMPLE), [truth, truth], atol=0.02)


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(tsm.DataError, match="needs 7, with 6"):
        tsm.Svensson(zeros(6))
    with pytest.raises(ValueError, match="decay_ratio must be above 0"):
        tsm.Svensson(BONDS, priors={"decay_ratio": 0})
    with pytest.raises(TypeError, match="Fit a SplineCurve as the base"):
        tsm.CreditSpread(corporates(), (BLOCK, PARAMS))
    for options, message in {
        "--model cubic": '"spline" or "svensson"',
        "--model svensson --knots 3": "shape a spline",
        "--model svensson --base fit.nc": "Give one",
    }.items():
        assert message in CliRunner().invoke(app, ["curve", *options.split()]).output


def test_priors_can_fix_the_decays():
    block = tsm.Svensson(BONDS, priors={"decay": 0.8, "decay_ratio": pm.Beta.dist(5, 20)})
    assert [each.name for each in block.model().free_RVs] == ["error_var", "decay_ratio", "coef"]


@pytest.mark.validation
def test_the_treasuries_are_fitted_at_least_as_closely_as_by_quantlib():
    block = tsm.Svensson(bonds := treasuries())
    ours = tsm.curves(block, converged(block))["rmse"].item()
    theirs = np.sqrt(np.mean((svensson_prices(bonds, bonds) - bonds.prices) ** 2))
    print(f"RMSE {ours:.3f}, QuantLib {theirs:.3f}")
    assert ours <= theirs


@pytest.mark.validation
@pytest.mark.parametrize("options", [{}, {"weights": "duration", "errors": "student"}], ids=str)
@pytest.mark.parametrize("name", ["strips_dec95.txt", "germany_2005.csv"])
def test_other_markets_converge(name, options):
    block = tsm.Svensson(real(name), **options)
    assert tsm.curves(block, converged(block))["rmse"] < 0.15
