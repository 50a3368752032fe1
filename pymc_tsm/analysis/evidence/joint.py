"""A model's likelihood times its prior at posterior draws, in unconstrained space."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import clone_replace
from scipy.stats import norm

from pymc_tsm._backend.compat import Tensor, without_compiler
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.target import Point, Target
from pymc_tsm.parameters.latent import scores_of
from pymc_tsm.statespace.particle.keys import draw_key, keys_of


def _points(model: pm.Model, draws: Mapping[str, Array]) -> list[Point]:
    """Return the value variables at each draw of the free variables, chain after chain."""
    inputs, outputs = {variable: variable.type() for variable in model.free_RVs}, {}
    for variable, value in inputs.items():
        transform = model.rvs_to_transforms[variable]
        free = value if transform is None else transform.forward(value, *variable.owner.inputs)
        outputs[model.rvs_to_values[variable].name] = free
    # A transform may depend on other free variables, which would otherwise be drawn afresh.
    graph = clone_replace(list(outputs.values()), inputs)
    with without_compiler():
        forward = pytensor.function(list(inputs.values()), graph)
    columns = [np.concatenate(draws[v.name]).astype(v.dtype) for v in inputs]
    with np.errstate(invalid="ignore", divide="ignore"):
        return [dict(zip(outputs, forward(*r), strict=True)) for r in zip(*columns, strict=True)]


class Joint:
    """A model's log density over its continuous variables, given any random keys and paths.

    Parameters
    ----------
    model : pymc.Model
    draws : mapping
        The (chain, draw, ...) values of each free variable.
    data : mapping
        For any ``pm.Data`` that tuning changed, its value in each chain.

    Attributes
    ----------
    points : (chain, draw, d) array
        The continuous variables, unconstrained.
    log_densities : (chain, draw) array
        At each draw's own random keys, which seed a particle filter. The harmonic mean weights the
        keys by their prior, and a sampled path's standardised values by standard normals, so those
        two densities are subtracted here.
    """

    def __init__(
        self, model: pm.Model, draws: Mapping[str, Array], data: Mapping[Tensor, Array]
    ) -> None:
        keys, points = keys_of(model), _points(model, draws)
        paths = scores_of(model)
        continuous = [value for value in model.value_vars if value not in (*keys, *paths)]
        self._path_shapes = {path.name: np.shape(points[0][path.name]) for path in paths}
        self._target = Target(model, continuous, points[0], gradient=False)
        self._key_shapes = {key.name: np.shape(points[0][key.name]) for key in keys}
        key_prior = sum(
            evaluate(pm.logp(model.values_to_rvs[key], points[0][key.name])).sum() for key in keys
        )
        flats = np.array([self._target.flatten(point) for point in points])
        shape, logs = next(iter(draws.values())).shape[:2], []
        for (chain, _), flat, point in zip(np.ndindex(shape), flats, points, strict=True):
            for shared, values in data.items():
                shared.set_value(np.array(values[chain], shared.dtype))
            weighting = sum(norm.logpdf(point[name]).sum() for name in self._path_shapes)
            logs.append(self._at(flat, point) - weighting)
        self.points = flats.reshape(*shape, -1)
        self.log_densities = np.reshape(logs, shape) - key_prior

    def _at(self, flat: Array, keys: Point) -> float:
        self._target.condition_on(keys)
        return self._target.evaluate(flat)[0]

    def supports(self, flat: Array, rng: np.random.Generator) -> bool:
        """Say whether the density is positive at a point, with keys drawn from their prior."""
        keys = {
            name: np.reshape([draw_key(rng) for _ in np.ndindex(shape)], shape)
            for name, shape in self._key_shapes.items()
        }
        scores = {name: np.zeros(shape) for name, shape in self._path_shapes.items()}
        return self._at(flat, keys | scores) > -np.inf
