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
from .dynamics.endpoint import DriftingEndpoint, FixedEndpoint
from .dynamics.habitat import HabitatDynamics
from .dynamics.inflation import WithInflation
from .dynamics.quadratic import QuadraticDynamics
from .dynamics.risk_neutral import ShrunkRiskPrices
from .dynamics.volatility import DynamicVolatility
from .likelihoods.kalman import KalmanFilter
from .likelihoods.nonlinear import NonlinearFilter
from .likelihoods.sampled_path import SampledPath
from .likelihoods.score_driven import ScoreDrivenFilter
from .measurements.endpoint import EndpointProxy, LongRunView
from .measurements.errors import IndependentErrors, PersistentErrors
from .measurements.inflation import PriceIndex, RealYields
from .measurements.macro import MacroSeries
from .measurements.proxies import DemandProxies
from .measurements.surveys import PersistentSurveys, Surveys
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
from .rates import LinearRates, NonlinearRates, span_averages
from .specification import Specification

__all__ = [
    "AffineCurve",
    "CairnsCurve",
    "CairnsDynamics",
    "CanonicalAffine",
    "ConstantVolatility",
    "Curve",
    "DemandProxies",
    "DriftingEndpoint",
    "DynamicVolatility",
    "Dynamics",
    "EndpointProxy",
    "Factor",
    "FixedEndpoint",
    "FlooredCurve",
    "FreeRiskPrices",
    "HabitatCurve",
    "HabitatDynamics",
    "IndependentErrors",
    "KalmanFilter",
    "Likelihood",
    "LinearRates",
    "LongRunView",
    "MacroSeries",
    "Measurement",
    "NelsonSiegel",
    "NonlinearFilter",
    "NonlinearRates",
    "Parameter",
    "Part",
    "PersistentErrors",
    "PersistentSurveys",
    "Positive",
    "PriceIndex",
    "Pricing",
    "QuadraticCurve",
    "QuadraticDynamics",
    "Rates",
    "RealYields",
    "SampledPath",
    "ScoreDrivenFilter",
    "ShrunkRiskPrices",
    "Specification",
    "StateEquation",
    "Surveys",
    "VectorAutoregression",
    "WithInflation",
    "part",
    "span_averages",
]
