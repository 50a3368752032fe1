"""What blocks with a chosen number of latent factors share."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from pymc_tsm.components.estimates import shock_size
from pymc_tsm.data.errors import DataError
from pymc_tsm.models.panel import PanelBlock

#: A yield this far below a floor, in percentage points, is more than a measurement error.
CLEARLY_BELOW = 0.1


class FactorBlock(PanelBlock):
    """A block with the option ``factors``, which a subclass declares where it wants it."""

    most_factors: ClassVar[int]

    def check_options(self) -> None:
        super().check_options()
        count: Any = vars(self)["factors"]
        whole = isinstance(count, Integral) and not isinstance(count, bool)
        if not whole or not 1 <= count <= self.most_factors:
            raise ValueError(
                f"factors must be a whole number from 1 to {self.most_factors}, not {count!r}. "
                "Two or three suit most panels."
            )
        object.__setattr__(self, "factors", int(count))
        if count > (observed := self.yields.frame.notna().any().sum()):
            raise DataError(
                f"{count} factors need {count} or more maturities, but the panel has {observed}. "
                f"Add maturities, or use factors={observed}."
            )

    @property
    def factor_names(self) -> Sequence[str]:
        return tuple(f"x{i + 1}" for i in range(vars(self)["factors"]))

    @cached_property
    def level(self) -> float:
        """The mean yield, in percent a year."""
        return float(np.nanmean(self.yields.values))

    @cached_property
    def lowest(self) -> float:
        """The lowest yield, in percent a year."""
        return float(np.nanmin(self.yields.values))

    @cached_property
    def yearly_change(self) -> float:
        """A typical yield's change in a year, in percentage points."""
        return shock_size(self.yields) / np.sqrt(self.period)

    @property
    def typical_error(self) -> float:
        """A rough size for the measurement error, in percentage points."""
        return 0.05 * self.yearly_change
