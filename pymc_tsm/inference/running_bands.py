"""The mean and the interval of many large draws, without holding them all."""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array

#: The dimension that takes the place of chain and draw, and its labels.
BAND, BAND_LABELS = "band", ("mean", "lower", "upper")


class RunningBands:
    """Takes `count` draws one at a time, and keeps their sum and the two tails of each cell.

    The result is exact. Besides the tails, it holds `spare` draws at a time.
    """

    def __init__(self, shape: tuple[int, ...], count: int, prob: float, spare: int) -> None:
        self._count, self._place = count, (1 - prob) / 2 * (count - 1)
        self._tail = int(self._place) + 2
        self._held = np.empty((*shape, self.room(count, prob, spare)))
        self._total, self._filled = np.zeros(shape), 0

    @staticmethod
    def room(count: int, prob: float, spare: int) -> int:
        """Return how many draws are held at once."""
        return min(count, int((1 - prob) * count) + 4 + spare)

    def add(self, draw: Array) -> None:
        """Take one more draw."""
        if self._filled == self._held.shape[-1]:
            tail = self._tail
            self._held.partition([tail - 1, self._filled - tail])
            self._held[..., tail : 2 * tail] = self._held[..., -tail:]
            self._filled = 2 * tail
        self._held[..., self._filled] = draw
        self._total += draw
        self._filled += 1

    def result(self) -> Array:
        """Return the mean and the interval's two ends, along a new first axis."""
        held = self._held[..., : self._filled]
        share = self._place / max(self._filled - 1, 1)
        ends = np.quantile(held, [share, 1 - share], axis=-1, overwrite_input=True)
        return np.stack([self._total / self._count, *ends])
