"""A rough mode of the preferred-habitat model, found before any PyMC model exists."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.supports import Params

# Each optimisation's first speeds and correlation. Either factor may be the slow one.
_FIRST = [([0.6, 0.3], 0.0), ([0.5, 0.08], 0.3), ([0.06, 0.5], -0.7), ([0.15, 0.3], 0.0)]
_ERROR_LOG_SD, _HOPELESS = 1.5, 1e12


def rough_mode(
    log_terms: Callable[[Params], Array], centres: Params, log_sds: Mapping[str, Any], fixed: Params
) -> dict[str, Array]:  # fmt: skip
    """Return the best mode from a few BFGS runs, under roughly the default priors.

    The priors are centred on `centres`, with the widths `log_sds`. The `fixed` parameters are held.
    """

    def params_at(scores: Array) -> dict[str, Array]:
        speeds, scales, mean, (corr, aversion, error) = np.split(scores, [2, 4, 6])
        logs = {"reversion": speeds, "volatility": scales, "risk_aversion": aversion}
        params = {name: centres[name] * np.exp(log_sds[name] * logs[name]) for name in logs}
        params["mean"] = centres["mean"] + centres["volatility"] * mean
        params["shock_corr"] = np.eye(2) + np.tanh(corr / 2) * (1 - np.eye(2))
        params["error_sd"] = centres["error_sd"] * np.exp(_ERROR_LOG_SD * error)
        return {name: np.array(value) for name, value in {**params, **fixed}.items()}

    def cost(scores: Array) -> float:
        total = scores @ scores / 2 - log_terms(params_at(scores)).sum()
        return float(total) if total < _HOPELESS else _HOPELESS

    climbs = []
    for speeds, corr in _FIRST:
        first = np.zeros(9)
        first[:2] = np.log(speeds / centres["reversion"]) / log_sds["reversion"]
        first[6:] = 2 * np.arctanh(corr), -0.5, 0.5
        with np.errstate(all="ignore"):
            climbs.append(
                minimize(cost, first, method="BFGS", options={"gtol": 0.5, "maxiter": 80})
            )
    return params_at(min(climbs, key=lambda climb: climb.fun).x)
