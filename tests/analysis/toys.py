"""Tiny blocks whose answers are known."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Parameter, Positive
from pymc_tsm.statespace.kalman.system import StateEquation
from pymc_tsm.statespace.particle.keys import random_key
from tests.helpers import made_up_frame

QUARTERLY = tsm.Yields(made_up_frame(12, "QE", ("3m", "5y"), start="1990-01"))
DRIFT, TRANSITION = np.array([0.1, 0.05]), np.array([[0.9, 0.05], [-0.1, 0.7]])
SHOCK_COV = np.array([[0.09, 0.03], [0.03, 0.16]])
PATH = np.linspace([2.0, 0.5], [0.1, 0.0], 12)
KEYS = 2**48


def posterior(**draws):
    """Return a result with some scalars, each given by (chain, draw)."""
    arrays = dict(zip(draws, np.broadcast_arrays(*draws.values()), strict=True))
    chains, length = next(iter(arrays.values())).shape
    variables = {name: (("chain", "draw"), values) for name, values in arrays.items()}
    coords = {"chain": np.arange(chains), "draw": np.arange(length)}
    return from_groups({"posterior": xr.Dataset(variables, coords)}, {})


def weights(years):
    return np.array([np.ones_like(years), np.exp(-years)])


@dataclass(frozen=True, eq=False, repr=False)
class Square(PanelBlock):
    """A yield is `floor` plus the square of a weighted sum of the state, whose path is `PATH`.

    The likelihood is unrelated: the first yield is normal, with mean `floor` and sd `error_sd`.
    """

    factor_names = ("slow", "fast")

    def parameter_list(self):
        return [Parameter("floor", "percent a year"), Positive("error_sd", "percentage points")]

    def prior_set(self, which):
        return {"floor": pm.Normal.dist(2.0, 1.0), "error_sd": 0.5}

    def start(self):
        return {"floor": np.array(3.0), "error_sd": np.array(0.5)}

    def observe(self, params):
        datum = self.yields.values[0, 0]
        return pm.Normal("datum", params["floor"], params["error_sd"], observed=datum)

    def log_terms(self, params):
        return stats.norm.logpdf(self.yields.values[0, :1], params["floor"], params["error_sd"])

    def dynamics(self, params):
        return StateEquation(DRIFT, TRANSITION, SHOCK_COV)

    def yields_at(self, params, states, years):
        return params["floor"] + (states @ weights(years)) ** 2

    expected_at = yields_at

    def draw_states(self, params, rng):
        return PATH

    def predictive_terms(self, params, later, horizons, rng):
        raise NotImplementedError


class Noisy(Square):
    """The likelihood is estimated, with a factor that is uniform from 0.2 to 1.8."""

    def observe(self, params):
        pm.Potential("noise", pt.log(0.2 + 1.6 * random_key().astype("float64") / KEYS))
        return super().observe(params)

    def estimate(self, params, key):
        return self.log_terms(params) + np.log(0.2 + 1.6 * key / KEYS)


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(Square):
    """The priors are restricted jointly."""

    gap: float = 2.5

    def admits(self, params):
        return params["floor"] - params["error_sd"] > self.gap


class Nested(Square):
    """The bounds of `floor`, and so its transform, depend on `error_sd`."""

    def prior_set(self, which):
        return {"floor": pm.Uniform.dist(0, 8), "error_sd": pm.Uniform.dist(0.2, 2)}

    def build(self):
        error_sd = pm.Uniform("error_sd", 0.2, 2)
        return super().build(floor=pm.Uniform("floor", 0, 4 * error_sd), error_sd=error_sd)


class Boxed(Square):
    flat_priors = ("floor",)
