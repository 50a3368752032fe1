"""Tiny blocks whose answers are known."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.rates import NonlinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Parameter
from pymc_tsm.statespace.equation import StateEquation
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


@part
class PowerCurve:
    """A yield is `floor` plus a power of a weighted sum of the state."""

    power: int = 2

    factors = Factor("slow"), Factor("fast")

    def parameters(self, spec):
        return [Parameter("floor", "percent a year")]

    def priors(self, spec):
        return {"floor": pm.Normal.dist(2.0, 1.0)}

    def start(self, spec, known):
        return {"floor": 3.0, "error_sd": 0.5}

    def yields(self, spec, params, years):
        return NonlinearRates(lambda x: params["floor"] + (x @ weights(years)) ** self.power)

    expected_rate = yields


@part
class KnownDynamics:
    step: StateEquation = StateEquation(DRIFT, TRANSITION, SHOCK_COV)

    def parameters(self, spec):
        return []

    def priors(self, spec):
        return {}

    def start(self, spec, known):
        return {}

    def equation(self, spec, params):
        return self.step

    def initial(self, spec, params):
        return self.step.stationary()


@part
class OneDatum:
    """The first yield is normal, with mean `floor` and sd `error_sd`. The state's path is `PATH`.

    If `noisy` the likelihood is estimated, with a factor that is uniform from 0.2 to 1.8.
    """

    noisy: bool = False

    def observe(self, spec, params, prefixed):
        if self.noisy:
            pm.Potential("noise", pt.log(0.2 + 1.6 * random_key().astype("float64") / KEYS))
        datum = spec.yields.values[0, 0]
        return pm.Normal("datum", params["floor"], params["error_sd"], observed=datum)

    def log_terms(self, spec, params, key):
        exact = stats.norm.logpdf(spec.yields.values[0, :1], params["floor"], params["error_sd"])
        return exact + np.log(0.2 + 1.6 * key / KEYS) * self.noisy

    def draw_states(self, spec, params, rng):
        return PATH


@dataclass(frozen=True, eq=False, repr=False)
class Square(tsm.PanelBlock):
    power: int = 2
    dynamics: KnownDynamics = field(default_factory=KnownDynamics)
    likelihood: OneDatum = field(default_factory=OneDatum)

    def specify(self):
        curve, errors = PowerCurve(self.power), IndependentErrors()
        return Specification(self.yields, curve, self.dynamics, errors, self.likelihood)

    def prior_set(self, which):
        return PriorSet({"floor": super().prior_set(which).priors["floor"], "error_sd": 0.5})


Noisy = partial(Square, likelihood=OneDatum(noisy=True))


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(Square):
    """The priors are restricted jointly."""

    gap: float = 2.5

    def prior_set(self, which):
        priors = super().prior_set(which).priors
        return PriorSet(priors, restriction=lambda p: p["floor"] - p["error_sd"] > self.gap)


class Nested(Square):
    """The bounds of `floor`, and so its transform, depend on `error_sd`."""

    def prior_set(self, which):
        return PriorSet({"floor": pm.Uniform.dist(0, 8), "error_sd": pm.Uniform.dist(0.2, 2)})

    def build(self):
        error_sd = pm.Uniform("error_sd", 0.2, 2)
        return super().build(floor=pm.Uniform("floor", 0, 4 * error_sd), error_sd=error_sd)


class Boxed(Square):
    def prior_set(self, which):
        return replace(super().prior_set(which), flat=("floor",))
