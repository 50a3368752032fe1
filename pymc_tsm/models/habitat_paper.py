"""The families of priors and the sampler in the appendix of Kaminska and Zinna (2014)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pymc as pm
from scipy.stats import invwishart

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.solver_counters import NAMES, solver_counts
from pymc_tsm.components.measurements.proxies import TERMS, DemandProxies
from pymc_tsm.inference.steps.conditional import AuxiliaryMetropolis, Conditional
from pymc_tsm.inference.steps.conjugate import ConjugateVariance
from pymc_tsm.inference.steps.random_walk.dram_kernel import State
from pymc_tsm.inference.steps.random_walk.metropolis import BlockMetropolis
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.afns_paper import draw_residuals, error_steps
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.correlation import from_pairs
from pymc_tsm.parameters.supports import Params
from pymc_tsm.parameters.wishart import WishartScales
from pymc_tsm.statespace.equation import covariance, mean_reversion

# The appendix keeps one sweep in twenty.
_MOVES = 20
_SHOCKS = "volatility", "shock_corr"


def paper_priors(typical: Params) -> dict[str, Any]:
    """Return the paper's families of priors, centred on the default priors' `typical` values."""
    wishart, aversion = WishartScales(6.0, 5 * typical["volatility"] ** 2), typical["risk_aversion"]
    return {
        "reversion": pm.TruncatedNormal.dist(typical["reversion"], 0.25, lower=0.0),
        "shock_corr": wishart.correlation,
        "volatility": wishart,
        "risk_aversion": pm.TruncatedNormal.dist(aversion, 3 * aversion, lower=0.0),
    }


class CountingMetropolis(BlockMetropolis):
    """`BlockMetropolis` that also reports how often the equilibrium was solved, by draw."""

    stats_dtypes_shapes: ClassVar[dict[str, tuple[type, list[int]]]] = {
        **BlockMetropolis.stats_dtypes_shapes,
        **{name: (np.int64, []) for name in NAMES},
    }

    def reset_tuning(self) -> None:
        """Forget what the last chain learned."""
        super().reset_tuning()
        self._counts = solver_counts()

    def _advance(self, state: State) -> tuple[State, dict[str, float]]:
        state, stats = super()._advance(state)
        before, self._counts = self._counts, solver_counts()
        return state, stats | {name: self._counts[name] - before[name] for name in NAMES}


@dataclass(frozen=True)
class ShockProposal:
    """The inverse Wishart that a drawn path of the factors gives their shocks' covariance.

    Attributes
    ----------
    names : tuple of str
        The names of the free variables behind the volatilities and the correlation.
    kept : (2, 2) array
        One period's covariance over the covariance a year, entry by entry.
    """

    names: tuple[str, ...]
    law: Any
    kept: Array

    @classmethod
    def given(cls, block: PanelBlock, params: Params, rng: np.random.Generator) -> Self:
        """Draw the factors by Carter and Kohn's smoother, and return their proposal."""
        path, (drift, persistence, _) = (
            block.spec.draw_states(params, rng),
            block.spec.physical(params),
        )
        shocks = path[1:] - drift - path[:-1] @ persistence.T
        return cls(
            tuple(block.prefixed(block.parameters[n].free_variable(n)[0]) for n in _SHOCKS),
            invwishart(len(shocks), shocks.T @ shocks),
            mean_reversion(np, params["reversion"], 1.0, block.period)[1],
        )

    def draw(self, rng: np.random.Generator) -> dict[str, Array]:
        """Return new values."""
        cov = self.law.rvs(random_state=rng) / self.kept
        sd = np.sqrt(np.diag(cov))
        return dict(zip(self.names, (sd, cov[0, 1:] / sd.prod()), strict=True))

    def log_density(self, values: Params) -> float:
        """Return the proposal's log density, up to a constant that no parameter changes."""
        sd, pairs = (values[name] for name in self.names)
        jacobian = sd.prod() ** 2 * self.kept[np.triu_indices(2)].prod()
        return self.law.logpdf(self.kept * covariance(sd, from_pairs(pairs, 2))) + np.log(jacobian)


def _normal_moments(prior: Any, shape: tuple[int, ...]) -> Array | None:
    """Return the stacked means and standard deviations of a normal prior, or None for another."""
    op: Any = getattr(getattr(prior, "owner", None), "op", None)
    if not isinstance(op, pm.Normal):
        return None
    return np.array([np.broadcast_to(evaluate(p), shape) for p in op.dist_params(prior.owner)])


def _coefficients(
    block: PanelBlock, moments: Array, params: Params, rng: np.random.Generator
) -> Mapping[str, Array]:
    path, proxies = (
        block.spec.draw_states(params, rng),
        cast(DemandProxies, block.spec.others["macro"]),
    )
    return block.space.free_values(
        {**params, **proxies.draw_coefficients(path, params[TERMS[2]], moments, rng)}
    )


def _proxy_steps(block: PanelBlock, model: pm.Model, given: Params) -> list[Any]:
    """Return the Gibbs steps of those of the proxies' parameters that have conjugate priors."""
    steps: list[Any] = []
    if not block.spec.others:
        return steps
    normals = [
        _normal_moments(block.space.chosen[n][1], block.parameters[n].shape) for n in TERMS[:2]
    ]
    if normals[0] is not None and normals[1] is not None:
        update = partial(_coefficients, block, np.dstack([normals[0], normals[1]]))
        moved, stat = [given[name] for name in TERMS[:2]], "accepted_loadings"
        steps.append(Conditional(moved, given=given, update=update, statistic=stat, model=model))
    variance = model.named_vars.get(block.prefixed("demand_var"))
    if variance is not None and isinstance(variance.owner.op, pm.InverseGamma):
        residuals = partial(draw_residuals, block, "macro")
        steps.append(ConjugateVariance([variance], given=given, residuals=residuals, model=model))
    return steps


def paper_sampler(
    block: PanelBlock, starts: Starts, /, *, moves: int = _MOVES
) -> Callable[..., InferenceData]:
    """Return the paper's sampler. A draw is `moves` random-walk sweeps and each other step once."""
    model = starts.model
    given = {name: model[block.prefixed(name)] for name in block.parameters}
    steps = [*error_steps(block, model), *_proxy_steps(block, model, given)]
    others = [value for value in model.value_vars if not any(value in s.vars for s in steps)]
    walks = [CountingMetropolis(others, adapt="rate", moves=moves, model=model)] if others else []
    if block.fixed.keys().isdisjoint(_SHOCKS):
        moved, law = [given[name] for name in _SHOCKS], partial(ShockProposal.given, block)
        options: dict[str, Any] = {"given": given, "update": law, "statistic": "accepted_shocks"}
        steps.insert(0, AuxiliaryMetropolis(moved, model=model, **options))

    def run(*, tune: int, **options: Any) -> InferenceData:
        for walk in walks:
            walk.adapt_until = tune // 2
        return starts.sample(walks + steps, tune=tune, **options)

    return run
