"""The risk-neutral dynamics of the arbitrage-free Nelson-Siegel model (Chib and Kang, 2016).

With ``keep = exp(-decay)``, and ``L`` the lower Cholesky factor of the shocks' covariance::

    drift = -L @ risk_price
    transition = [[1, 0, 0], [0, keep, decay * keep], [0, 0, keep]]
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel
from pymc_tsm._backend.kernels.linalg import cholesky, cholesky_pullback, identity
from pymc_tsm._backend.kernels.linalg_inplace import add_image, add_outer
from pymc_tsm._backend.kernels.op import Kernel


@kernel
def _risk_neutral(decay: float, shock_cov: Array, risk_price: Array) -> tuple[Array, Array, Array]:
    drift, transition, lower = np.zeros(3), identity(3), cholesky(shock_cov, shock_cov)
    add_image(3, -1.0, lower, risk_price, drift)
    transition[1, 1] = transition[2, 2] = np.exp(-decay) if decay > 0.0 else np.nan
    transition[1, 2] = decay * transition[1, 1]
    return drift, transition, lower


@kernel
def _risk_neutral_pullback(
    decay: float, risk_price: Array, lower: Array, d_drift: Array, d_transition: Array
) -> tuple[float, Array, Array]:
    d_lower, d_risk_price = np.zeros((3, 3)), np.zeros(3)
    add_outer(3, -1.0, d_drift, risk_price, d_lower)
    add_image(3, -1.0, lower.T, d_drift, d_risk_price)
    d_keep = d_transition[1, 1] + d_transition[2, 2] + decay * d_transition[1, 2]
    d_decay = np.exp(-decay) * (d_transition[1, 2] - d_keep)
    return d_decay, cholesky_pullback(lower, d_lower), d_risk_price


#: Returns the drift, the transition and ``L``. A decay that is not positive gives NaN.
nelson_siegel_dynamics = Kernel.of(
    _risk_neutral,
    "decay() shock_cov(3,3) risk_price(3) -> drift(3) transition(3,3) lower(3,3)",
    _risk_neutral_pullback,
)
