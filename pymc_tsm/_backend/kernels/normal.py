"""The standard normal distribution for kernels, in a form that vectorises."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pymc_tsm._backend.kernels.jit import Array, exp, kernel_loop

#: The density at zero.
NORMAL_PEAK = 1 / np.sqrt(2 * np.pi)


def _mills_ratio(t: Array) -> Array:
    """Return Φ(-z) / φ(z), as a function of t = (4 - z) / (4 + z), in which it is very smooth."""
    return np.sqrt(np.pi / 2) * erfcx(4 * (1 - t) / (1 + t) / np.sqrt(2))


# The polynomial is accurate to 1e-10 up to z = 8, beyond which φ is negligible.
_FITTED = Chebyshev.interpolate(_mills_ratio, 11, (-1 / 3, 1))
_SERIES = tuple(map(float, _FITTED.convert(kind=Polynomial).coef))


@kernel_loop
def normal_cdf_and_pdf(z: float) -> tuple[float, float]:
    """Return Φ(z) and φ(z)."""
    density, t = NORMAL_PEAK * exp(-0.5 * z * z), (4.0 - abs(z)) / (4.0 + abs(z))
    even, odd = _SERIES[10], _SERIES[11]
    for order in (8, 6, 4, 2, 0):
        even, odd = even * (t * t) + _SERIES[order], odd * (t * t) + _SERIES[order + 1]
    tail = density * (even + t * odd)
    return tail if z < 0.0 else 1.0 - tail, density
