"""The record that the Kalman filter leaves for its gradient, and the filtered moments in it.

``steps`` is the number of steps that the filter took, or 0 if the system is invalid. At step s,
lane j was at date ``j * lane_stride(t) + s``. The arrays have a row for each of the n series, and
then one for each of the k states:

======================  =====================================  ==================================
Array                   A series' row                          A state's row
======================  =====================================  ==================================
``means[s]``            Its innovation                         Its filtered mean
``gains[sources[s]]``   k gains, and the innovation's          k filtered covariances, and its
                        precision, or zeros if it is missing   predicted variance
======================  =====================================  ==================================

Their last axis is the lane. They are long enough for a filter that never forgets its start, so most
of their memory is never touched.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_loop
from pymc_tsm._backend.kernels.lanes import LANES

#: The shapes of the record, as a `Kernel` states them.
TAPE = f"means(t,n+k,{LANES}) gains(t,n+k,k+1,{LANES}) sources(t) steps()"


@kernel_loop
def lane_stride(dates: int) -> int:
    """Return the number of dates between one lane and the next."""
    return (dates + LANES - 1) // LANES


@kernel
def filtered_moments(
    means: Array, gains: Array, sources: Array, steps: float
) -> tuple[Array, Array]:
    """Return the filtered (t, k) means and (t, k, k) covariances; NaN for an invalid system."""
    dates, k = len(gains), gains.shape[2] - 1
    rows, stride = gains.shape[1] - k, lane_stride(dates)
    states, covs = np.empty((dates, k)), np.empty((dates, k, k))
    for date in range(dates):
        # A date belongs to the first lane that reached it.
        own = max(0, (date - int(steps)) // stride + 1) if steps else 0
        step = date - own * stride
        for i in range(k):
            states[date, i] = means[step, rows + i, own] if steps else np.nan
            for j in range(k):
                covs[date, i, j] = gains[int(sources[step]), rows + i, j, own] if steps else np.nan
    return states, covs
