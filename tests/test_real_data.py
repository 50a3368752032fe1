"""Fits to real US yields, which need PYMC_TSM_DATA. Most are long, and run in `make validate`."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_tsm as tsm
from examples.chib_kang import FIXED_BLOCKS, log_ppd_by_refitting, parameter_table
from pymc_tsm.inference.convergence import Convergence
from tests.helpers import PAPER_MATURITIES, data_file, us_macro, us_yields

# Means and standard deviations from a separate implementation, with an effective size above 20,000.
REFERENCE = {
    ("transition", 0, 0): (0.99434, 0.01013),
    ("transition", 0, 1): (0.01907, 0.01198),
    ("transition", 0, 2): (-0.00831, 0.01022),
    ("transition", 1, 0): (-0.05813, 0.01350),
    ("transition", 1, 1): (0.90702, 0.01447),
    ("transition", 1, 2): (0.08111, 0.01288),
    ("transition", 2, 0): (-0.00996, 0.02105),
    ("transition", 2, 1): (0.00178, 0.02267),
    ("transition", 2, 2): (0.96097, 0.02054),
    ("decay",): (0.06596, 0.00169),
    ("risk_price", 0): (-0.05836, 0.00328),
    ("risk_price", 1): (-0.07031, 0.01088),
    ("risk_price", 2): (-0.01194, 0.01183),
    ("shock_sd", 0): (0.22644, 0.01278),
    ("shock_sd", 1): (0.27918, 0.01446),
    ("shock_sd", 2): (0.57742, 0.03929),
    ("shock_corr", 0, 1): (-0.74795, 0.03562),
    ("shock_corr", 0, 2): (0.50103, 0.08288),
    ("shock_corr", 1, 2): (-0.29402, 0.08268),
    ("error_sd", 0): (0.09777, 0.00470),
    ("error_sd", 1): (0.08268, 0.00356),
    ("error_sd", 2): (0.10341, 0.00466),
    ("error_sd", 3): (0.08004, 0.00337),
    ("error_sd", 4): (0.07959, 0.00333),
    ("error_sd", 5): (0.07987, 0.00329),
    ("error_sd", 6): (0.08061, 0.00338),
    ("error_sd", 7): (0.09790, 0.00496),
}


def paper_block(macro=None):
    yields = us_yields(maturities=PAPER_MATURITIES, start=1990, end=2007)
    return tsm.AFNS(yields, macro, priors="paper")


def against_reference(idata):
    """Return each mean's error in standard deviations, and each standard deviation's ratio."""
    errors, ratios = [], []
    for (name, *index), (mean, sd) in REFERENCE.items():
        draws = idata.posterior[name].values[(..., *index)]
        errors.append((draws.mean() - mean) / sd)
        ratios.append(draws.std() / sd)
    return np.array(errors), np.array(ratios)


def test_papers_priors_give_the_reference_posterior():
    errors, ratios = against_reference(tsm.fit(paper_block(), random_seed=1, progressbar=False))
    print(f"means within {abs(errors).max():.3f} sd, sds within {abs(ratios - 1).max():.1%}")
    np.testing.assert_allclose(errors, 0, atol=0.2)
    np.testing.assert_allclose(ratios, 1, atol=0.15)


BLOCKS = {
    "1961-2023": lambda: tsm.AFNS(us_yields()),
    "2009-2021": lambda: tsm.AFNS(us_yields(start=2009, end=2021)),
    "1990-2007 with macro": lambda: tsm.AFNS(us_yields(start=1990, end=2007), us_macro()),
    "1990-2007 diagonal": lambda: tsm.AFNS(us_yields(start=1990, end=2007), transition="diagonal"),
    "quarterly": lambda: tsm.AFNS(tsm.read_yields(data_file("us_quarterly.csv"))),
}


@pytest.mark.validation
@pytest.mark.parametrize("name", BLOCKS)
def test_default_priors_converge(name):
    idata = tsm.fit(BLOCKS[name](), random_seed=1, progressbar=False)
    print(Convergence.of(idata), f"Sampled in {idata.posterior.attrs['sampling_time']:.0f} s.")
    assert Convergence.of(idata).problems == ()


def tailored(block, scheme):
    """Return one chain of the paper's length."""
    run = {"draws": 10_000, "tune": 1000, "chains": 1, "random_seed": 1, "progressbar": False}
    if scheme == "paper":
        with pytest.warns(tsm.ConvergenceWarning, match="two or more chains"):
            return tsm.fit(block, sampler="paper", **run)
    with block.model():
        return pm.sample(step=tsm.TaRB(blocks=FIXED_BLOCKS if scheme == "fixed" else None), **run)


@pytest.mark.validation
@pytest.mark.parametrize("scheme", ["random", "fixed", "paper"])
def test_tailored_samplers_give_the_reference_posterior(scheme):
    idata = tailored(paper_block(), scheme)
    errors, ratios = against_reference(idata)
    sizes = np.array(
        [az.ess(idata.posterior[name].values[(..., *index)]) for name, *index in REFERENCE]
    )
    z = errors / np.sqrt(1 / sizes + 1 / 20_000)
    worst = parameter_table(idata, idata)["TaRB"].max()
    print(
        f"means within {abs(errors).max():.3f} sd and {abs(z).max():.1f} standard errors, "
        f"sds within {abs(ratios - 1).max():.1%}, worst inefficiency {worst:.1f}"
    )
    np.testing.assert_allclose(z, 0, atol=4)
    np.testing.assert_allclose((ratios - 1) * np.sqrt(2 * sizes), 0, atol=4)
    assert scheme == "fixed" or worst <= 15.6


@pytest.mark.validation
def test_the_papers_scheme_mixes_as_well_as_its_table_4():
    idata = tailored(paper_block(us_macro()), "paper")
    worst = parameter_table(idata, idata)["TaRB"].max()
    print(f"worst inefficiency {worst:.1f}")
    assert worst <= 27.1


@pytest.mark.validation
def test_log_ppl_of_2007_is_near_the_papers():
    total = log_ppd_by_refitting(paper_block(), 12, random_seed=1, progressbar=False).sum()
    print(f"log PPL {total:.1f}")
    assert 722 < total < 742
