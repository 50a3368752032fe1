"""Draws of the state and of the observed yields, some periods after each of the last dates."""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import DrawsVariances
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params


class Curves(NamedTuple):
    """The (origins, paths, k) states, and the yields at the panel's maturities, with errors."""

    states: Array
    yields: Array


def _normal(means: Array, covs: Array, paths: int, rng: np.random.Generator) -> Array:
    normals = rng.standard_normal((len(means), paths, means.shape[-1], 1))
    return means + (matrix_root(covs) @ normals)[..., 0]


def now_and_later(
    spec: Specification, params: Params, shape: tuple[int, int, int], rng: np.random.Generator
) -> tuple[Curves, Curves]:
    """Return the curves at some origins, and draws of the later ones given the data up to each.

    `shape` is how many of the last dates are origins, how many paths follow each, and for how many
    periods. At an origin the one state is the filtered mean, and the yields are those observed,
    with their expected values in any gaps.
    """
    (origins, paths, horizon), years = shape, spec.yields.maturities
    if isinstance(spec.likelihood, DrawsVariances):
        future = spec.likelihood.future(spec, params, spec.observed, shape, rng)
        rates, k = spec.errors.rates(spec, params), len(spec.factors)
        now, later = (
            Curves(each[..., :k], rates.at(each[..., :k]) + each[..., k : k + len(years)])
            for each in (future.mean[:, :1], _normal(*future.ahead(horizon), paths, rng))
        )
    else:
        means, covs = (each[-origins:, None] for each in spec.likelihood.filtered(spec, params))
        rates = spec.curve.yields(spec, params, years)
        states = _normal(*spec.physical(params).over(horizon).predict(means, covs), paths, rng)
        now = Curves(means, rates.at(means))
        later = Curves(states, spec.with_errors(params, rates.at(states), years, rng))
    observed = spec.yields.values[-origins:, None]
    return now._replace(yields=np.where(np.isnan(observed), now.yields, observed)), later
