"""What an analysis may ask of a block. It asks for one of these capabilities, never for a class."""

from typing import Protocol, runtime_checkable

from pymc_tsm.components.measurements.proxies import DemandProxies
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.parameters.supports import Params


@runtime_checkable
class HasPanel(Protocol):
    """A block that models a panel of yields with a `Specification`."""

    @property
    def spec(self) -> Specification: ...


@runtime_checkable
class HasBonds(Protocol):
    """A block that fits a curve to one day's bonds."""

    @property
    def bonds(self) -> Bonds: ...


@runtime_checkable
class HasDemand(HasPanel, Protocol):
    """A block whose last factor is demand for bonds. More demand is a lower value."""

    @property
    def demand_proxies(self) -> DemandProxies | None:
        """The series that measure it, whether or not they are in the likelihood."""


@runtime_checkable
class HasSymmetries(Protocol):
    """A block whose posterior may have exact copies of each mode, which differ only in labels."""

    @property
    def mirror_images(self) -> int:
        """How many copies there are."""

    def relabelled(self, params: Params) -> Params:
        """Return the one copy of some parameters that a fit reports."""


def mirror_images(block: object) -> int:
    """Return how many exact copies of each mode a block's posterior has."""
    return block.mirror_images if isinstance(block, HasSymmetries) else 1
