"""A command or a report checks convergence once, and makes one pass for each of its results."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.cli import app, bond_results, panel_results
from pymc_tsm.inference import convergence
from pymc_tsm.inference.draws import Draws
from tests.test_released import RELEASE

# The results are the opening table, the premia, the forecast and the factors.
PANEL = dict.fromkeys(
    ["rhat_and_bulk_ess", "tail_ess", "expected_rate", "fitted", "yields", "states"], 1
)
BONDS = {"rhat_and_bulk_ess": 1, "tail_ess": 1, "forward": 1, "price": 1}


@pytest.fixture
def passes(monkeypatch, tmp_path):
    """Count the checks by name, and each pass over the draws by its first variable."""
    counts = Counter()

    def count(owner, name, key):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: counts.update([key(*a)]) or function(*a))

    for name in ("rhat_and_bulk_ess", "tail_ess"):
        count(convergence, name, lambda _, name=name: name)
    count(Draws, "collect", lambda self, function, variables, coords: next(iter(variables)))
    monkeypatch.chdir(tmp_path)
    return counts


def run(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_fit(passes, monkeypatch):
    block, idata = tsm.load(RELEASE / "afns.nc")
    block.yields.frame.to_csv("yields.csv")
    monkeypatch.setattr(panel_results, "sample_posterior", lambda *_, **__: idata)
    run("fit", "yields.csv", "--maturity-unit=years", "--draws=9")
    assert passes == PANEL


def test_update(passes):
    frame = tsm.load(RELEASE / "afns.nc")[0].yields.frame
    frame.set_axis(frame.index + pd.offsets.MonthEnd(len(frame))).to_csv("newer.csv")
    run("update", str(RELEASE / "afns.nc"), "newer.csv", "--maturity-unit=years")
    assert passes == PANEL | {"log_weight": 1}


def test_curve_with_maturities_of_its_own(passes, monkeypatch):
    block, idata = tsm.load(RELEASE / "spline.nc")
    monkeypatch.setattr(tsm, "SplineCurve", lambda *_, **__: block)
    monkeypatch.setattr(bond_results, "sample_posterior", lambda *_, **__: idata)
    run("curve", "--maturities=5y,18m", "--out=out")
    assert passes == BONDS
    zero = tsm.curves(block, idata, [5, 1.5])["zero"].mean(("chain", "draw"))
    np.testing.assert_allclose(pd.read_csv("out/curves.csv")["zero_mean"], zero, rtol=1e-5)


@pytest.mark.parametrize(("file", "expected"), [("afns.nc", PANEL), ("spline.nc", BONDS)])
def test_report(passes, file, expected):
    tsm.report(*tsm.load(RELEASE / file), "report.html")
    assert passes == expected
