"""The score-driven filter of several countries' yields."""

import numpy as np

from pymc_tsm.components.countries.measurement import ABROAD
from pymc_tsm.components.likelihoods.score_driven import ScoreDrivenFilter
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.score_system import ScoreDrivenStateSpace
from pymc_tsm.statespace.unbroken.system import UnbrokenStateSpace


class JointFilter(ScoreDrivenFilter):
    """The filter in which the errors' log variance scales, and learns from, every country's yields.

    Those yields are thus also seen along the future paths on which the variances are drawn.
    """

    def system(self, spec: Specification, params: Params) -> ScoreDrivenStateSpace:
        system, sizes = super().system(spec, params), [f.shape[1] for f in spec.frames.values()]
        is_abroad = np.repeat([role == ABROAD for role in spec.frames], sizes)
        return UnbrokenStateSpace(*system._replace(scaled=system.scaled | is_abroad))
