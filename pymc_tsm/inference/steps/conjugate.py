"""Gibbs draws of normal errors' variances under an inverse-gamma prior."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.distributions.transforms import log
from pytensor.graph.traversal import ancestors

from pymc_tsm._backend.compat import PortableStep, Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.conditional import Reader
from pymc_tsm.inference.steps.target import Point, value_variables
from pymc_tsm.parameters.priors import draw_variance


class ConjugateVariance(PortableStep):
    """Draws a variance, or a vector of them, given residuals that are normal with mean zero.

    Parameters
    ----------
    vars : list
        One variable, with an ``InverseGamma`` prior. It may reach the rest of the model only as the
        variance of the residuals.
    given : mapping
        The model's variables or expressions that `residuals` needs, by any names.
    residuals : callable
        Takes their values and a generator, and returns an array whose last axis matches the
        variance, with NaN for missing. It may draw latent variables that the model integrates out.
    """

    name = "conjugate_variance"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"residual_rms": (np.float64, [])}

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        given: Mapping[str, Tensor],
        residuals: Callable[[dict[str, Array], np.random.Generator], Array],
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = value_variables(model, vars)
        variance = model.values_to_rvs[self.vars[0]]
        transform = model.rvs_to_transforms[variance]
        if len(self.vars) > 1 or not isinstance(variance.owner.op, pm.InverseGamma):
            raise ValueError(
                f"The prior of {variance.name} is not conjugate: a Gibbs draw needs one variance "
                "with a pm.InverseGamma prior. Give it that, or use another sampler."
            )
        if transform is not None and not isinstance(transform, type(log)):
            raise ValueError(f"{variance.name} must keep its default transform, or have none.")
        for other in model.free_RVs:
            if other is not variance and variance in ancestors([other]):
                raise ValueError(
                    f"{variance.name} is not conjugate, since the prior of {other.name} depends on "
                    "it. Use another sampler."
                )
        graphs = [*variance.owner.op.dist_params(variance.owner), *given.values()]
        self._read = Reader(model, graphs)
        self._given, self._residuals, self._logged = list(given), residuals, transform is not None
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Make one draw, and return the new point and the size of the residuals."""
        name = self.vars[0].name
        shape, scale, *values = self._read(point)
        errors = self._residuals(dict(zip(self._given, values, strict=True)), self.rng)
        size = np.size(point[name])
        errors = np.reshape(errors, (-1, size))
        counts, squares = (~np.isnan(errors)).sum(axis=0), np.nansum(errors**2, axis=0)
        variance = draw_variance(np.ravel(shape), np.ravel(scale), counts, squares, self.rng)
        value = (np.log(variance) if self._logged else variance).astype(self.vars[0].dtype)
        stats = {"residual_rms": np.sqrt(squares.sum() / counts.sum())}
        return {**point, name: value.reshape(np.shape(point[name]))}, [stats]
