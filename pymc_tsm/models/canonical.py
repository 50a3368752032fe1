"""What the two models of Andreasen and Meldrum (2013) share: factors, priors and a sampler."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import InferenceData, Tensor
from pymc_tsm.inference.steps.pipeline import QuasiPipeline
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Params
from pymc_tsm.models.factors import FactorBlock
from pymc_tsm.parameters.priors import Box

_LOWEST_MEAN, _HIGHEST_MEAN = 0.0, 10.0


@dataclass(frozen=True, eq=False, repr=False)
class CanonicalBlock(FactorBlock):
    """A block with a chosen number of latent factors, and one error size for all maturities."""

    factors: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.base_priors == "paper" and not self.admits(start := self.start()):
            curve = ", ".join(f"{rate:.2f}" for rate in self.mean_curve(start))
            raise ValueError(
                "The paper's priors need a mean curve that rises between 0 and 10%, but these "
                f'yields and any fixed parameters give about {curve}. Use priors="default", which '
                "has no such restriction."
            )

    @abstractmethod
    def mean_curve(self, params: Params) -> Any:
        """Return the unconditional mean of the panel's yields, as an array or a tensor."""

    def admits(self, params: Params) -> Any:
        if self.base_priors != "paper":
            return True
        curve = self.mean_curve(params)
        rises = (curve[1:] > curve[:-1]).all()
        return rises & (curve[0] > _LOWEST_MEAN) & (curve[-1] < _HIGHEST_MEAN)

    @property
    def flat_priors(self) -> list[str]:
        if self.base_priors != "paper":
            return []
        proper = *self.fixed, *self.own_priors, "survey_sd"
        return [name for name in self.parameters if name not in proper]

    def flat_within(self, bounds: Mapping[str, tuple[float, float]]) -> dict[str, Box]:
        """Return flat priors within some bounds, by parameter."""
        priors = {}
        for name, ends in bounds.items():
            parameter = self.parameters[name]
            shape = parameter.to_free(np.ones(parameter.shape), name).shape
            priors[name] = Box(name, ends, shape, parameter.contains)
        return priors

    def transition_prior(self) -> Tensor:
        """Return the default prior of the physical transition, before it is made stationary."""
        k, spread = self.factors, min(-np.expm1(-self.period), 0.25)
        # The cross effects on one factor add up to as much as its own.
        scale = np.where(np.eye(k), spread, spread / np.sqrt(max(k - 1, 1)))
        return pm.StudentT.dist(nu=5, mu=np.exp(-0.5 * self.period) * np.eye(k), sigma=scale)

    def error_prior(self) -> Tensor:
        """Return the default prior of the error variance."""
        return pm.InverseGamma.dist(alpha=2, beta=self.typical_error**2)

    def paper_sampler(self, starts: Starts, **options: Any) -> Callable[..., InferenceData]:
        return QuasiPipeline(starts, self.particle_counts(starts.model), **options).sample
