import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups


def ar1(rho, chains, length, series):
    """Return stationary chains of unit variance, with shape (chain, draw, series)."""
    shocks = np.random.default_rng(0).normal(0, np.sqrt(1 - rho**2), (chains, length + 500, series))
    return lfilter([1], [1, -rho], shocks, axis=1)[:, 500:]


def result(values):
    return from_groups({"posterior": xr.Dataset({"x": (("chain", "draw", "i"), values)})}, {})


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.5, 0.9])
def test_inefficiency_and_standard_error_of_ar1_chains(rho):
    table, factor = tsm.diagnostics(result(ar1(rho, 2, 20_000, 12))), (1 + rho) / (1 - rho)
    assert table["inefficiency"].mean() == pytest.approx(factor, rel=0.1)
    np.testing.assert_allclose(table["nse"], np.sqrt(factor / 40_000), rtol=0.1)
    assert (40_000 / table["ess_bulk"]).mean() == pytest.approx(factor, rel=0.1)


def test_inefficiency_is_the_papers_formula():
    x = ar1(0.8, 1, 2000, 1)
    centred, total = x.ravel() - x.mean(), 0
    for lag in range(1, 201):
        u = lag / 200
        parzen = 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3
        total += parzen * (centred[lag:] @ centred[:-lag]) / (centred @ centred)
    assert tsm.diagnostics(result(x))["inefficiency"].iloc[0] == pytest.approx(
        1 + 400 / 199 * total
    )


@pytest.mark.parametrize("chains", [1, 3])
def test_geweke_is_standard_normal_at_convergence_and_sees_a_transient(chains):
    values = ar1(0.7, chains, 3000, 300)
    z = tsm.diagnostics(result(values))["geweke_z"]
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.2)
    values[0, :300] += 1
    expected = 1 / np.sqrt(1.7 / 0.3 * (1 / 300 + 1 / 1500))
    z = tsm.diagnostics(result(values[..., :60]))["geweke_z"]
    assert z.mean() == pytest.approx(expected, rel=0.15)
    values[1:2, :300] -= 1
    assert (tsm.diagnostics(result(values[..., :60]))["geweke_z"].abs() > 3).all()


def test_chains_that_disagree_are_inefficient_and_flags_are_numbers():
    values = ar1(0, 2, 1000, 1)
    assert tsm.diagnostics(result(values > 0))["mean"].item() == np.mean(values > 0)
    values[0] += 10
    assert tsm.diagnostics(result(values))["inefficiency"].item() > 100


def test_r_hat_is_arvizs_and_rows_can_be_chosen(fitted):
    table = tsm.diagnostics(fitted[1], var_names=["shock_corr", "decay", "mean_short_rate"])
    assert list(table.index[[0, -1]]) == ["shock_corr[level, slope]", "mean_short_rate"]
    assert len(table) == 5
    assert table.loc["decay", "r_hat"] == pytest.approx(
        float(az.rhat(fitted[1], var_names="decay")["decay"])
    )
    with pytest.raises(ValueError, match="kappa"):
        tsm.diagnostics(fitted[1], var_names=["kappa"])
    with pytest.raises(ValueError, match="at least 50"):
        tsm.diagnostics(result(ar1(0, 2, 20, 1)))
