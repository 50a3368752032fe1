"""The command, from publishers' files to a converged fit."""

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from pymc_tsm.inference.convergence import Convergence
from tests.helpers import data_file, us_yields
from tests.test_cli import run

pytestmark = pytest.mark.validation


def assert_converges(path, folder, options=""):
    result = run("fit", str(path), "--out", str(folder), "--no-progress", *options.split())
    print(result.output)
    assert Convergence.of(tsm.load(folder / "posterior.nc")[1]).problems == ()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("FRB_H15.csv", "--freq monthly --start 1990"),
        ("jgbcme_all.csv", "--freq monthly --start 2000"),
        ("daily-treasury-rates.csv", "--start 2018 --end 2019"),
        ("daily-treasury-rates.csv", "--start 2020 --end 2021"),
        ("daily-treasury-rates.csv", "--start 2020-04 --transition diagonal"),
    ],
)
def test_par_yields(tmp_path, name, options):
    assert_converges(data_file(name, "publishers"), tmp_path, options)


def test_yields_that_are_themselves_a_fitted_curve(tmp_path):
    # Svensson curves with moving decays, such as central banks publish, have almost no noise.
    observed, years, rows = us_yields(start=1972).frame, np.array([1.0, 2, 3, 5, 7, 10]), []

    def design(t, decays):
        x = np.divide.outer(t, decays)
        slope = -np.expm1(-x) / x
        return np.column_stack([np.ones(len(t)), slope[:, 0], slope - np.exp(-x)])

    grid = [(first, second) for first in np.geomspace(0.3, 4, 12) for second in (6, 9, 13)]
    for row in observed.to_numpy():
        fits = [np.linalg.lstsq(design(observed.columns.to_numpy(), d), row)[:2] for d in grid]
        best = np.argmin([error.sum() for _, error in fits])
        rows.append(design(years, grid[best]) @ fits[best][0])
    pd.DataFrame(rows, observed.index, years).round(4).to_csv(tmp_path / "smooth.csv")
    assert_converges(tmp_path / "smooth.csv", tmp_path)
