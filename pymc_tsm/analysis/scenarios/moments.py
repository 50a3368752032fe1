"""The mean, its variance and the skewness of values that arrive in batches."""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array


class RunningMoments:
    """Sums of the first three powers, about the first batch's mean so that little cancels."""

    def __init__(self) -> None:
        self.count = 0
        self._centre: Any = None
        self._sums: Any = 0.0

    def add(self, values: Array) -> None:
        """Take in some independent values, along the first axis."""
        if not self.count:
            self._centre = values.mean(axis=0)
        gaps = values - self._centre
        squares = gaps * gaps
        self._sums += np.array([each.sum(axis=0) for each in (gaps, squares, squares * gaps)])
        self.count += len(values)

    @property
    def mean(self) -> Array:
        """The mean of the values."""
        return self._centre + self._sums[0] / self.count

    @property
    def variance_of_mean(self) -> Array:
        """The square of the mean's standard error."""
        first, second, _ = self._sums / self.count
        return (second - first**2).clip(0) / (self.count - 1)

    @property
    def third_moment_of_mean(self) -> Array:
        """The mean's third central moment."""
        first, second, third = self._sums / self.count
        return (third - 3 * first * second + 2 * first**3) / self.count**2
