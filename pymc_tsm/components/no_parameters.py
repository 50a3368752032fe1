"""A base for the parts that have nothing to estimate."""

from typing import Any

from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params


class NoParameters:
    """The declarations of a part that has no parameters."""

    def parameters(self, spec: Specification) -> list[Parameter]:
        return []

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {}
