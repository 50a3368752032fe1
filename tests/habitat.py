"""Small preferred-habitat panels, and the model's formulas by other means than the package's."""

import numpy as np
import pandas as pd

import pymc_tsm as tsm
from tests.helpers import made_up_frame

PARAMS = {
    "reversion": [0.4, 0.15],
    "mean": [1.0, 3.0],
    "shock_corr": [[1, 0.24], [0.24, 1]],
    "volatility": [1.8, 1.2],
    "risk_aversion": 30.0,
    "error_sd": 0.1,
}
PROXIES = {
    "demand_intercept": [20.0, 40.0],
    "demand_loading": [[0.5, -2.0], [0.0, -4.0]],
    "demand_sd": [1.0, 2.0],
}
LONGEST = 30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
NODES, WEIGHTS = LONGEST * (_NODES + 1) / 2, LONGEST * _WEIGHTS / 2


def small_block(dates=60, demand=False, seed=0, **options):
    """Return a block on simulated data. Its first proxy starts late, and its yields have a gap."""
    frame = made_up_frame(columns=("2y", "5y", "10y", "20y"))
    proxies = pd.DataFrame(frame.values[:, :2], frame.index, ["bank", "abroad"])
    layout = tsm.PreferredHabitat(tsm.Yields(frame), proxies)
    panel = layout.simulate(PARAMS | PROXIES, dates, seed)
    frame, proxies = panel.frame.copy(), panel.macro.copy()
    frame.iloc[3, 1:] = proxies.iloc[:4, 0] = np.nan
    return tsm.PreferredHabitat(tsm.Yields(frame), proxies if demand else None, **options)


def shock_cov(params):
    return np.outer(params["volatility"], params["volatility"]) * params["shock_corr"] / 1e4


def residual(matrices, aversions, params, decay):
    """Return M - K - W R for a stack of matrices, whose eigenvalues must be distinct."""
    roots, vectors = np.linalg.eig(matrices.astype(complex))
    shares = np.linalg.inv(vectors)[:, None, :, 0]
    sums = -np.expm1(-roots[:, None] * NODES[:, None]) / roots[:, None]
    durations = ((sums * shares) @ vectors.mT).real
    held = (durations - np.outer(NODES, [0, 1])) * (WEIGHTS * np.exp(-decay * NODES))[:, None]
    premia = aversions[:, None, None] * held.mT @ durations @ shock_cov(params)
    return matrices - np.diag(params["reversion"]) - premia


def arclength_path(params, decay, longest_step=0.05, most_steps=20_000):
    """Return rows of M's entries and the risk aversion, in short steps up to the equilibrium.

    The last row is NaN if the path does not get there.
    """
    floor = np.array([0.03, 0.03, 0.03, 0.03, 1e-4])

    def linearised(x):
        points = floor * np.sinh(x + 1e-6 * np.vstack([np.zeros(5), np.eye(5), -np.eye(5)]))
        values = residual(points[:, :4].reshape(-1, 2, 2), points[:, 4], params, decay)
        values = values.reshape(-1, 4)
        return values[0], (values[1:6] - values[6:]).T / 2e-6

    def corrected(x, normal):
        for _ in range(5):
            value, slopes = linearised(x)
            system = np.vstack([slopes, normal])
            x = x - (change := np.linalg.solve(system, [*value, 0]))
            if not abs(change).max() < 0.1:
                break
            if abs(change).max() < 1e-7:
                tangent = np.linalg.solve(system, onward) * np.sign(np.linalg.det(system))
                return x, tangent / np.linalg.norm(tangent)
        return x, -normal

    onward, end, step = np.eye(5)[4], np.arcsinh(params["risk_aversion"] / floor[4]), longest_step
    x, tangent = corrected(np.arcsinh([*np.diag(params["reversion"]).ravel(), 0] / floor), onward)
    path = [x]
    for _ in range(most_steps):
        if lands := x[4] + step * tangent[4] >= end:
            step = (end - x[4]) / tangent[4]
        guess = x + step * tangent
        new, new_tangent = corrected(guess, onward if lands else tangent)
        near = np.linalg.norm(new - guess) < 0.1 * step + 1e-7
        if near and new_tangent @ tangent > 0.995 and (lands or new[4] < end):
            path.append(x := new)
            if lands:
                return floor * np.sinh(path)
            tangent, step = new_tangent, min(1.5 * step, longest_step)
        elif (step := step / 2) < 1e-9:
            break
    return floor * np.sinh([*path, np.full(5, np.nan)])


def against_arclength(block, draws):
    """Count the draws at which the solver finds the path's root, no root, or another root."""
    counts = {"same": 0, "missed": 0, "other": 0}
    for params in draws:
        ours = block.risk_neutral_reversion(params).ravel()
        exact = arclength_path(params, block.demand_decay)[-1, :4]
        same = np.allclose(ours, exact, rtol=1e-5, atol=1e-6, equal_nan=True)
        counts["same" if same else "missed" if np.isnan(ours).all() else "other"] += 1
    return counts
