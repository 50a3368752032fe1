"""Yields that are observed without error."""

from typing import Any

import numpy as np

from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params


@part
class ExactYields(NoParameters, IndependentErrors):
    """No errors, and so no parameters. The state must have an entry for each maturity."""

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return np.zeros(len(spec.yields.maturities))
