# The public names. Type checkers read this file, and `__init__.py` imports from it on demand.

from .curves.affine import AffineCurve
from .curves.cairns import CairnsCurve
from .curves.canonical import CanonicalAffine
from .curves.floor import FlooredCurve
from .curves.habitat import HabitatCurve
from .curves.nelson_siegel import NelsonSiegel
from .curves.quadratic import QuadraticCurve
from .dynamics.autoregression import ConstantVolatility, FreeRiskPrices, VectorAutoregression
from .dynamics.cairns import CairnsDynamics
from .dynamics.habitat import HabitatDynamics
from .dynamics.quadratic import QuadraticDynamics
from .likelihoods.kalman import KalmanFilter
from .likelihoods.nonlinear import NonlinearFilter
from .likelihoods.sampled_path import SampledPath
from .measurements.errors import IndependentErrors
from .measurements.macro import MacroSeries
from .measurements.proxies import DemandProxies
from .measurements.surveys import Surveys
from .protocols import (
    Curve,
    Dynamics,
    Factor,
    Likelihood,
    Measurement,
    Parameter,
    Part,
    Positive,
    Pricing,
    Rates,
    StateEquation,
    part,
)
from .rates import LinearRates, NonlinearRates
from .specification import Specification

__all__ = [
    "AffineCurve",
    "CairnsCurve",
    "CairnsDynamics",
    "CanonicalAffine",
    "ConstantVolatility",
    "Curve",
    "DemandProxies",
    "Dynamics",
    "Factor",
    "FlooredCurve",
    "FreeRiskPrices",
    "HabitatCurve",
    "HabitatDynamics",
    "IndependentErrors",
    "KalmanFilter",
    "Likelihood",
    "LinearRates",
    "MacroSeries",
    "Measurement",
    "NelsonSiegel",
    "NonlinearFilter",
    "NonlinearRates",
    "Parameter",
    "Part",
    "Positive",
    "Pricing",
    "QuadraticCurve",
    "QuadraticDynamics",
    "Rates",
    "SampledPath",
    "Specification",
    "StateEquation",
    "Surveys",
    "VectorAutoregression",
    "part",
]
