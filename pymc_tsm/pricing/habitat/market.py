"""The preferred-habitat equilibrium and its yields, on arrays or on tensors."""

from typing import Any, NamedTuple

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.pricing.habitat import equilibrium
from pymc_tsm.pricing.habitat import loadings as habitat
from pymc_tsm.statespace.equation import covariance

#: The parameters that set the equilibrium, in the order that functions take them.
GIVEN = "shock_corr", "volatility", "risk_aversion", "reversion"

_equilibrium = Kernel.of(
    equilibrium.equilibrium,
    "speeds(2) risk(2,2) decay() longest() -> matrix(2,2)",
    equilibrium.equilibrium_pullback,
    constants=2,
)
_loadings = Kernel.of(
    habitat.loadings,
    "matrix(2,2) cov(2,2) aversion() years(n) decay() longest() "
    "-> constant(n) by_drift(n,2) design(n,2)",
    habitat.loadings_pullback,
    constants=3,
)


def risk_of(corr: Any, volatility: Any, aversion: Any = 1.0) -> Any:
    """Return R: the shocks' covariance in decimals, times the risk aversion."""
    return aversion * covariance(volatility, corr) / 1e4


class HabitatMarket(NamedTuple):
    """The bond market: the yearly `decay` of demand with maturity, and the `longest` in years."""

    decay: float
    longest: float

    def reversion(self, *given: Any) -> Any:
        """Return the risk-neutral reversion matrix M at the `GIVEN` parameters, or NaN if none."""
        return _equilibrium(given[3], risk_of(*given[:3]), *self)

    def loadings(self, years: Array, *given: Any) -> tuple[Any, Any, Any]:
        """Return the yields' constants in percent, and their loadings on the means and state."""
        constant, by_drift, design = _loadings(
            self.reversion(*given), risk_of(*given[:2]), given[2], years, *self
        )
        return 100 * constant, by_drift * given[3], design
