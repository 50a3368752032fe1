"""One replication of each block: parameters from its priors, data from those, and `fit`."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import pymc_tsm as tsm
from pymc_tsm._backend.compat import without_compiler
from pymc_tsm.analysis.evidence.prior_mass import admitted_draws
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.capabilities import HasSymmetries
from validation.ranks import ranks_of, thinned

RUN: dict[str, Any] = {"draws": 300, "tune": 250, "chains": 1, "cores": 1, "progressbar": False}
_DATES = 24
# Two years leave this posterior with several modes, and one short chain stays in one of them.
_LONGER = {"PreferredHabitat": 120}


def _panel(*maturities: str, freq: str = "monthly", scale: float = 1.0) -> tsm.Yields:
    """Return the real yields that the priors take their sizes from."""
    frame = tsm.datasets.mcculloch_kwon(maturities=maturities, start=1960, end=1972).frame
    return tsm.Yields(scale * frame, freq=freq)


def _zeros(years: np.ndarray, prices: np.ndarray) -> tsm.Bonds:
    return tsm.Bonds(pd.DataFrame({"years": years, "price": prices}))


def _spline() -> tsm.SplineCurve:
    # The default priors are so vague that nearly all their prices would be refused as no bond's.
    years, variance = np.linspace(0.5, 10, 20), pm.InverseGamma.dist(3, 0.1)
    bonds = _zeros(years, 100 * np.exp(-0.04 * years))
    return tsm.SplineCurve(bonds, 4, 0, priors={"error_var": variance, "knot_var": variance})


def _spread() -> tsm.CreditSpread:
    years, curve = np.linspace(1, 9, 6), _spline()
    base, errors = replace(curve, priors=curve.start()), {"error_var": pm.InverseGamma.dist(3, 4)}
    return tsm.CreditSpread(
        _zeros(years, 100 * np.exp(-0.05 * years)), base, 1, ceiling=3.0, priors=errors
    )


def _svensson() -> tsm.Svensson:
    years = np.geomspace(0.25, 20, 20)
    priors = {
        "error_var": pm.InverseGamma.dist(3, 0.1),
        "coef": pm.Normal.dist(np.array([4.0, 0, 0, 0]), 2),
    }
    return tsm.Svensson(_zeros(years, 100 * np.exp(-0.04 * years)), priors=priors)


LAYOUTS: dict[str, Callable[[], Any]] = {
    "TermStructure": lambda: tsm.TermStructure(_panel("3m", "1y", "3y", "10y")),
    "AFNS": lambda: tsm.AFNS(_panel("3m", "1y", "3y", "10y")),
    "GaussianAffine": lambda: tsm.GaussianAffine(_panel("3m", "1y", "3y", "10y")),
    "Quadratic": lambda: tsm.Quadratic(_panel("3m", "1y", "5y", freq="quarterly"), 1),
    "Cairns": lambda: tsm.Cairns(_panel("3m", "1y", "3y", "10y")),
    "PreferredHabitat": lambda: tsm.PreferredHabitat(_panel("3m", "6m", "1y", "3y", "5y", "10y")),
    "ShadowRate": lambda: tsm.ShadowRate(
        _panel("3m", "1y", "3y", "5y"), transition="diagonal", priors={"mean_short_rate": 0.5}
    ),
    "SplineCurve": _spline,
    "CreditSpread": _spread,
    "Svensson": _svensson,
}


@cache
def _layout(name: str) -> Any:
    return LAYOUTS[name]()


def _on_new_data(layout: Any, truth: Any, dates: int, rng: np.random.Generator) -> Any:
    if isinstance(layout, BondBlock):
        prices = layout.prices(truth) + layout.draw_errors(truth, np.ones(len(layout.bonds)), rng)
        block = replace(layout, bonds=_zeros(layout.bonds.maturities, prices))
    else:
        block = replace(layout, yields=layout.simulate(truth, dates, rng))
    # Default priors take their sizes from the data, but must be those that the truth came from.
    vars(block).update(prior_set=layout.prior_set)
    for cached in ("space", "_start"):
        vars(block).pop(cached, None)
    return block


def replicate(name: str, rng: np.random.Generator) -> dict[str, int]:
    """Return the ranks of a block's true parameters, and of their log-likelihood."""
    layout, block = _layout(name), None
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        while block is None:
            truth = admitted_draws(layout, 1, rng)[0]
            # Leaving out data by their values alone leaves each posterior as it is.
            try:
                block = _on_new_data(layout, truth, _LONGER.get(name, _DATES), rng)
            except tsm.DataError:
                continue
        with without_compiler():
            posterior = tsm.fit(block, random_seed=rng, **RUN).posterior

    def quantities(params: Any) -> dict[str, Any]:
        image = block.relabelled(params) if isinstance(block, HasSymmetries) else params
        return {**image, "loglike": block.loglike(params, random_seed=rng)}

    kept = [{n: posterior[n].values[0, i] for n in block.parameters} for i in thinned(RUN["draws"])]
    return ranks_of(quantities(truth), [quantities(each) for each in kept])
