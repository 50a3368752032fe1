"""A score-driven state space that takes the smaller filter whenever a panel allows it."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant

from pymc_tsm._backend.kernels.op import Kernel, fixed_shape, is_symbolic
from pymc_tsm.statespace.equation import START
from pymc_tsm.statespace.kalman.linearisation import PASSES, VECTOR
from pymc_tsm.statespace.kalman.score_system import ScoreDrivenStateSpace
from pymc_tsm.statespace.unbroken.filter import unbroken_filter
from pymc_tsm.statespace.unbroken.pullback import unbroken_pullback

_SIGNATURE = (
    "intercept(n) design(n,k) gap(m) sd(m) slope_sd(m) loadings(k,m) drift(k) transition(k,k) "
    f"mixing(k,k) unmixed_cov(k,k) {START} error_var(n) error_persistence(n) persistence(v) "
    "response(v) tail(1) weights(n,m) panel(t,n) -> terms(t) mean({s},{w}) cov({s},{w},{w}) "
    "carry({s},v,{w}) point({s},k) normals({s},3,{z}) lines({s},n,v) errors({s},2,n,k+2) "
    "rows({s},n,{w}) crosses({s},n,{w}) numbers({s},n,6) variances({s},4,v) totals({s},4)"
)


@cache
def _kernel(k: int) -> Kernel:
    padded = f"(2*m+{VECTOR - 1})//{VECTOR}*{VECTOR}"
    signature = _SIGNATURE.format(s=f"t+{PASSES - 1}", w=2 * k, z=padded)
    return replace(Kernel.of(unbroken_filter, signature, unbroken_pullback, 2), width=2 * k)


class UnbrokenStateSpace(ScoreDrivenStateSpace):
    """The same system, with a cheaper likelihood for a panel of `scaled` series without gaps.

    A series may begin late or end early, and may have gaps if its errors do not persist.
    """

    def suits(self, panel: Any) -> bool:
        """Say whether a panel can take the smaller filter."""
        known = panel.data if isinstance(panel, Constant) else panel
        if is_symbolic(known) or not self.scaled.all() or self.independent:
            return False
        runs = np.diff(~np.isnan(known[:, self.persistent]), axis=0, prepend=False, append=False)
        return bool((runs.sum(axis=0) <= 2).all())

    def log_terms(self, panel: Any) -> Any:
        """Return the log density of each row of a (t, n) panel, given the rows before it."""
        if not self.suits(panel):
            return super().log_terms(panel)
        base, moves = self.base, self.recursion
        return _kernel(fixed_shape(base.drift)[0])(
            base.intercept, base.design, base.gap, base.sd, base.hinges.widened(base.shock_cov).sd,
            base.loadings.T, base.drift, base.transition, moves.mixing, self._unmixed_cov,
            base.initial_mean, base.initial_cov, base.error_var, self.error_persistence,
            moves.persistence, moves.response, moves.tail * np.ones(1), base.weights, panel,
        )[0]  # fmt: skip
