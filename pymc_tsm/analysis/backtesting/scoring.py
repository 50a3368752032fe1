"""Scores of forecasts that are weighted mixtures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.backtesting.window import Origin, later_rows
from pymc_tsm.inference.draws import Draws
from pymc_tsm.models.panel import PanelBlock

#: The scores that have a value at each maturity.
BY_MATURITY = ("mean", "sd", "marginal_log_ppd", "crps", "pit")
# How many pairs of components estimate the CRPS's term E|X - X'|, to about half a percent.
_PAIRS = 8000


def _mean_absolute(mean: Array, sd: Array) -> Array:
    """Return the mean absolute value of normals."""
    z = mean / sd
    return mean * (2 * ndtr(z) - 1) + sd * np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2)


def mixture_scores(log_weights: Array, means: Array, sds: Array, actual: Array) -> dict[str, Array]:
    """Return `BY_MATURITY`, for (draws, components, maturities) normals and the draws' weights."""
    count = means.shape[0] * means.shape[1]
    log_weights = np.repeat(log_weights - np.log(means.shape[1]), means.shape[1])
    weights, means, sds = np.exp(log_weights), means.reshape(count, -1), sds.reshape(count, -1)
    centre, z = weights @ means, (actual - means) / sds
    # For E|X - X'|, pair each component with nearly independent ones far along the chains.
    shifts = np.linspace(0, count, 2 + min(-(-_PAIRS // count), count))[1:-1].round().astype(int)
    others = (np.arange(count) + shifts[:, None]) % count
    gaps = _mean_absolute(means - means[others], np.hypot(sds, sds[others]))
    pairs = weights * weights[others]
    own = weights**2 @ (2 * sds / np.sqrt(np.pi))
    spread = own + (1 - weights @ weights) * np.tensordot(pairs, gaps, 2) / pairs.sum()
    densities = log_weights[:, None] - z**2 / 2 - np.log(np.sqrt(2 * np.pi) * sds)
    return {
        "mean": centre,
        "sd": np.sqrt(weights @ (sds**2 + (means - centre) ** 2)),
        "marginal_log_ppd": np.where(np.isnan(actual), np.nan, logsumexp(densities, axis=0)),
        "crps": weights @ _mean_absolute(actual - means, sds) - spread / 2,
        "pit": weights @ ndtr(z),
    }


@dataclass(frozen=True)
class ForecastScores:
    """The measure of a backtest: the joint ``log_ppd`` and `BY_MATURITY`, at each horizon."""

    horizons: tuple[int, ...]

    def at(
        self, origins: Sequence[Origin], block: PanelBlock, fitted: PanelBlock, draws: Draws
    ) -> Iterator[dict[str, Any]]:
        """Score each origin's forecasts against the yields that came."""
        steps, size = np.array(self.horizons) - 1, len(block.yields.maturities)
        for row, log_weights, _, (densities, means, sds) in origins:
            actual = later_rows(block, row, max(self.horizons))[steps, :size]
            each = [
                mixture_scores(log_weights, means[:, i], sds[:, i], y) for i, y in enumerate(actual)
            ]
            joint = logsumexp(log_weights[:, None] + densities, axis=0)
            joint[np.isnan(actual).all(axis=1)] = np.nan
            yield {"log_ppd": joint} | {name: [one[name] for one in each] for name in BY_MATURITY}
