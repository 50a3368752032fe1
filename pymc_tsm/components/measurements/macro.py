"""Macro series, which are further factors that are observed without error."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params


@part
class MacroSeries(NoParameters):
    """Series that join the state, less their means, and that help to forecast the short rate.

    Parameters
    ----------
    factor_values : pandas.DataFrame
        The series on the panel's dates, in their own units. NaN is missing.
    means : sequence of float, optional
        Their long-run means. By default they are the sample's.

    Examples
    --------
    >>> inflation = yields.frame.iloc[:, 0].diff(12).rename("inflation")
    >>> tsm.TermStructure(yields, macro=inflation).factor_names[-1]
    'inflation'
    """

    factor_values: pd.DataFrame
    means: Sequence[float] | None = None

    @cached_property
    def intercept(self) -> Array:
        """The long-run means."""
        sample = np.nanmean(self.factor_values.to_numpy(), axis=0)
        return sample if self.means is None else np.array(self.means)

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.factor_values

    def rates(self, spec: Specification, params: Params) -> LinearRates:
        places = [spec.factor_names.index(name) for name in self.factor_values]
        return LinearRates(self.intercept, np.eye(len(spec.factors))[places])

    def error_sd(self, spec: Specification, params: Params) -> Array:
        return np.zeros(len(self.intercept))
