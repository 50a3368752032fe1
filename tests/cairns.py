"""Small Cairns panels, and the model's formulas by adaptive quadrature."""

import numpy as np
from scipy.integrate import quad

import pymc_tsm as tsm
from examples.cairns import TRUE
from tests.helpers import made_up_frame

ON_YIELDS = {**TRUE, "error_sd": 0.05}


def params_for(errors="yield", factors=2):
    base = ON_YIELDS if errors == "yield" else TRUE
    corr = np.array([[1, -0.5, 0.2], [-0.5, 1, 0.1], [0.2, 0.1, 1]])[:factors, :factors]
    own = {"reversion": [0.6, 0.06, 0.02], "volatility": [0.6, 0.4, 0.1], "mean": [0.5, -1, 0]}
    return {**base, "shock_corr": corr, **{name: v[:factors] for name, v in own.items()}}


def small_block(errors="yield", factors=2, dates=24, gaps=False, seed=0, **options):
    layout = tsm.Cairns(tsm.Yields(made_up_frame()), errors, factors)
    yields = layout.simulate(params_for(errors, factors), dates, seed)
    if gaps:
        frame = yields.frame.copy()
        frame.iloc[0, 1:] = frame.iloc[5] = frame.iloc[8, -1] = frame.iloc[9, 2] = np.nan
        yields = tsm.Yields(frame)
    return tsm.Cairns(yields, errors, factors, **options)


def height(params, state, u):
    speeds, scales = np.array(params["reversion"]), np.array(params["volatility"])
    both, cov = np.add.outer(speeds, speeds), np.outer(scales, scales) * params["shock_corr"]
    linear = (scales * np.exp(-speeds * u)) @ state
    return np.exp(
        -params["long_rate"] / 100 * u + linear - (cov / both * np.exp(-both * u)).sum() / 2
    )


def integral(params, state, low, high=np.inf):
    edges = [low, *(e for e in (1, 10, 100, 1000) if low < e < high), high]
    options = {"epsabs": 0, "epsrel": 1e-11, "limit": 200}
    pieces = zip(edges, edges[1:], strict=False)  # noqa: RUF007
    return sum(quad(lambda u: height(params, state, u), *ends, **options)[0] for ends in pieces)


def exact_curve(params, state, years):
    odds = [integral(params, state, 0, tau) / integral(params, state, tau) for tau in years]
    return 100 * np.log1p(odds) / years


def grid_filter(block, params, points=1501):
    """Return a one-factor block's log density at each date, and the last date's filtered law."""
    (speed,), (mean,) = params["reversion"], params["mean"]
    sd, kept = (2 * speed) ** -0.5, np.exp(-speed * block.period)
    grid, years = mean + sd * np.linspace(-6, 6, points), block.yields.maturities
    moves = np.exp(
        -(((grid - mean)[:, None] - kept * (grid - mean)) ** 2) / (2 * sd**2 * (1 - kept**2))
    )
    moves /= moves.sum(axis=0)
    law, curves, terms = (
        np.exp(-(((grid - mean) / sd) ** 2) / 2),
        block.curve(params, grid[:, None], years),
        [],
    )
    law /= law.sum()
    for t, row in enumerate(block.yields.values):
        errors, slopes = row - curves, np.ones(len(years))
        if block.errors == "price":
            prices = np.exp(-row * years / 100)
            errors, slopes = prices - np.exp(-curves * years / 100), prices * years / 100
        densities = np.exp(-((errors / params["error_sd"]) ** 2) / 2) * slopes
        law = (moves @ law if t else law) * np.nanprod(
            densities / (params["error_sd"] * np.sqrt(2 * np.pi)), axis=1
        )
        terms.append(np.log(law.sum()))
        law /= law.sum()
    return np.array(terms), grid, law
