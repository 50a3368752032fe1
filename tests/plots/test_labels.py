"""A label such as "10y" gives what its years give, in every analysis that asks for a maturity."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_tsm as tsm
from tests.helpers import PARAMS, simulated
from tests.plots.test_every_plot import BLOCK, QUIET, YIELDS, inputs

NAMES = [
    name
    for name in tsm.__all__
    if inspect.isfunction(function := getattr(tsm, name))
    and "maturities" in inspect.signature(function).parameters
    and not name.startswith("plot_")
]
# The readers have their own tests of labels, as has `brief`, and `fit_curves` would have to sample.
ELSEWHERE = {"brief", "read_yields", "fit_curves", "years"}
CALLS = {
    "breakevens": lambda: inputs("real"),
    "acm": lambda: (simulated(132),),
    "counterfactual": lambda: (*inputs("habitat"), "2002"),
    "curves": lambda: inputs("bonds"),
    "demand_impact": lambda: inputs("habitat"),
    "prior_curves": lambda: (BLOCK,),
    "spillovers": lambda: inputs("countries"),
    "vintages": lambda: (tsm.AFNS(YIELDS, priors=PARAMS),),
}
OPTIONS = {
    "moments": {"periods": 50},
    "prior_curves": {"draws": 3},
    "vintages": {"start": "2003-11", **QUIET},
}


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ELSEWHERE])
def test_an_analysis_takes_labels(name):
    arguments = CALLS.get(name, lambda: (BLOCK, PARAMS))()
    labels, years = (
        getattr(tsm, name)(*arguments, maturities=each, **OPTIONS.get(name, {}))
        for each in (["13m", "10y"], [13 / 12, 10])
    )
    xr.testing.assert_equal(labels, years)
    if labels["maturity"].dtype == float:  # Results that may hold forwards label theirs as text.
        assert labels.sel(maturity=tsm.years("13m"))["maturity"] == labels["maturity"][0]


@pytest.mark.parametrize(
    "use",
    [
        lambda m: YIELDS.select(maturities=[m]).values,
        lambda m: tsm.Yields(YIELDS.frame, maturities=["1y", m]).values,
        lambda m: tsm.datasets.mcculloch_kwon(maturities=["1y", m], start=1990).values,
        lambda m: BLOCK.curve(PARAMS, [1.0, -2.0, 0.0], m),
        lambda m: BLOCK.expected_rate(PARAMS, [1.0, -2.0, 0.0], m),
        lambda m: tsm.acm(simulated(132), longest=m)["term_premium"],
        lambda m: tsm.compare(*inputs("scores"), maturity=m)["log_ppl"],
        lambda m: tsm.forecast(BLOCK, PARAMS, 2, given={m: 4.0}, noise={m: 0.1})["yields"],
        lambda m: tsm.SplineCurve(inputs("bonds")[0].bonds, knots=[2, m]).splines[-1].knots,
    ],
)
def test_other_arguments_take_a_label(use):
    np.testing.assert_array_equal(use("10y"), use(10.0))


def test_years_gives_one_number_or_a_list():
    assert (tsm.years("1m"), tsm.years(2), tsm.years(["18m"])) == (1 / 12, 2.0, [1.5])
    for several in (pd.Index(["3m", "2y"]), {"3m": 0, 2: 0}.keys(), iter(["3m", "2y"])):
        assert tsm.years(several) == [0.25, 2.0]
    with pytest.raises(tsm.DataError, match="Cannot read '5y5y'"):
        tsm.years("5y5y")
