"""The priors "fixed_mean", which were the default of `AFNS` and `ShadowRate` in release 0.1.0."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from pymc_tsm.models.block import Block, options_of
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import PriorSet

_Block = TypeVar("_Block", bound=Block)

FIXED_MEAN = "fixed_mean"
#: Saved fits and backtest stores record this, to say which priors "default" stood for. Those of
#: release 0.1.0 record none.
PRIORS_VERSION = 2


def fixed_mean_priors(block: PanelBlock, default: PriorSet) -> PriorSet:
    """Return the default priors, but with ``mean_short_rate`` at the shortest yield's mean."""
    return PriorSet({**default.priors, "mean_short_rate": block.spec.scales.means[0]})


def with_released_priors(block: _Block) -> _Block:
    """Return a block with the priors that its options gave in release 0.1.0."""
    if (
        FIXED_MEAN not in block.prior_sets
        or block.base_priors != "default"
        or "mean_short_rate" in block.space.own_priors
        or options_of(block).get("surveys") is not None
    ):
        return block
    if isinstance(block.priors, Mapping):
        return replace(block, priors={**block.priors, "base": FIXED_MEAN})
    return replace(block, priors=FIXED_MEAN)
