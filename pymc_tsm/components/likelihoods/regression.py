"""The likelihood of a large VAR of the yields: a regression, with a filter only around the gaps.

The ordinary Kalman filter takes minutes to compile for a state of ten, and never settles if that
state holds lags. But wherever a date and its lags are complete the state is known, and there is
nothing to filter.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pytensor.graph.basic import Constant

from pymc_tsm._backend.kernels.jit import Array, kernel
from pymc_tsm._backend.kernels.linalg import cholesky, lower_inverse, product, transposed
from pymc_tsm._backend.kernels.op import Kernel, array_module, fixed_shape, is_symbolic
from pymc_tsm.components.likelihoods.kalman import KalmanFilter
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, StateSpace


@kernel
def _regression(
    drift: Array, slopes: Array, cov: Array, states: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """Return each row's normal log density, the residuals times the precision, and that matrix."""
    (dates, n), whiten = targets.shape, lower_inverse(cholesky(cov, cov))
    peak = -0.5 * n * np.log(2.0 * np.pi)
    for i in range(n):
        peak += np.log(whiten[i, i])
    precision, residuals = product(transposed(whiten), whiten), product(states, transposed(slopes))
    for t in range(dates):
        for i in range(n):
            residuals[t, i] = targets[t, i] - drift[i] - residuals[t, i]
    scores, terms = product(residuals, precision), np.empty(dates)
    for t in range(dates):
        term = peak
        for i in range(n):
            term -= 0.5 * residuals[t, i] * scores[t, i]
        terms[t] = term if np.isfinite(term) else -np.inf
    return terms, scores, precision


@kernel
def _regression_pullback(
    states: Array, scores: Array, precision: Array, d_terms: Array
) -> tuple[Array, Array, Array]:
    dates, n = scores.shape
    d_drift, d_means, total = np.zeros(n), np.empty((n, dates)), 0.0
    for t in range(dates):
        total += d_terms[t]
        for i in range(n):
            d_means[i, t] = d_terms[t] * scores[t, i]
            d_drift[i] += d_means[i, t]
    d_cov = product(d_means, scores)
    for i in range(n):
        for j in range(n):
            d_cov[i, j] = 0.5 * (d_cov[i, j] - total * precision[i, j])
    return d_drift, product(d_means, states), d_cov


_REGRESSION = Kernel.of(
    _regression,
    "drift(n) slopes(n,m) cov(n,n) states(t,m) targets(t,n) -> terms(t) scores(t,n) precision(n,n)",
    _regression_pullback,
    constants=2,
)


class _ObservedVAR(StateSpace):
    """A system whose state is its n series, and then their changes over 1, 2, ... periods."""

    def filtered(self, panel: Any) -> tuple[Any, Any]:
        return ExtendedStateSpace.without_hinges(self).filtered(panel)

    def log_terms(self, panel: Any) -> Any:
        general, (n, k) = ExtendedStateSpace.without_hinges(self), fixed_shape(self.design)
        values, lags = panel.data if isinstance(panel, Constant) else panel, k // n
        if is_symbolic(values):
            return general.log_terms(panel)
        # Each date with its lags, the latest first. Dates before the panel count as missing.
        padded = np.pad(values, [(lags, 0), (0, 0)], constant_values=np.nan)
        windows = sliding_window_view(padded, lags + 1, axis=0).mT[:, ::-1]
        if not (known := ~np.isnan(windows).any(axis=(1, 2))).any():
            return general.log_terms(panel)
        last, earlier = windows[known, 1:2], windows[known, 2:]
        states = np.concatenate([last, last - earlier], axis=1).reshape(-1, k)
        equation = self.drift[:n], self.transition[:n], self.shock_cov[:n, :n]
        regressed = _REGRESSION(*equation, states, values[known])[0]
        # The complete lags before a gap tell the filter the state, whatever dates it skipped.
        needed = sliding_window_view(np.pad(~known, (0, lags)), lags + 1).any(axis=1)
        places = np.where(known, needed.sum() + known.cumsum(), needed.cumsum()) - 1
        terms = general.log_terms(values[needed]), regressed
        return array_module(*terms).concatenate(terms)[places]


@part
class RegressionFilter(KalmanFilter):
    """The Kalman filter's likelihood of `HeldYields` and `ExactYields`, found more cheaply."""

    def system(self, spec: Specification, params: Params) -> Any:
        return _ObservedVAR(*super().system(spec, params))
