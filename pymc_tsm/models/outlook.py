"""What one draw of the parameters expects of later yields."""

from typing import NamedTuple

from pymc_tsm._backend.kernels.jit import Array


class PredictiveDistribution(NamedTuple):
    """The forecasts from one origin. Yields are in percent a year.

    Attributes
    ----------
    log_weight : float
        The log-likelihood of the window that ends at this origin, less that of the block's own.
    log_density : (horizons,) array
        That of the yields that came, jointly.
    means, sds : (horizons, components, maturities) arrays
        Each yield's distribution, as an even mixture of normals.
    """

    log_weight: float
    log_density: Array
    means: Array
    sds: Array
