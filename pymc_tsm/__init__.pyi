# The public names. Type checkers read this file, and `__init__.py` imports from it on demand.

from . import models as models
from ._version import __version__
from .analysis.comparison import compare
from .analysis.curves import curves, price_bonds
from .analysis.demand import counterfactual, demand_impact, demand_loadings
from .analysis.diagnostics import diagnostics
from .analysis.evidence import marginal_likelihood, posterior_bayes_factor
from .analysis.forecasts import forecast
from .analysis.impulses import impulse_responses
from .analysis.moments import moments
from .analysis.premia import states, term_premia
from .analysis.prior import prior_curves
from .analysis.returns import excess_returns, predictive_correlations
from .analysis.scores import log_ppd
from .analysis.shadow import lift_off, shadow_rate
from .analysis.surfaces import surface
from .analysis.tails import forecast_skewness, probability_below
from .backtesting.run import backtest
from .convergence import ConvergenceWarning
from .data import datasets
from .data.bonds import Bonds
from .data.errors import DataError
from .data.readers import read_bond_history, read_bonds, read_yields
from .data.tables import read_table
from .data.yields import Yields
from .fitting import fit
from .history import fit_curves
from .maximum import quasi_mle
from .models.affine import GaussianAffine
from .models.afns import AFNS
from .models.bond import ExtrapolationWarning
from .models.cairns import Cairns
from .models.credit import CreditSpread
from .models.habitat import PreferredHabitat
from .models.quadratic import Quadratic
from .models.shadow import ShadowRate
from .models.spline import SplineCurve
from .ops.keys import random_key
from .ops.state_space import LinearGaussianStateSpace
from .plots.bonds import plot_curve_history, plot_curves, plot_residuals
from .plots.comparison import plot_calibration, plot_score_differences
from .plots.demand import plot_counterfactual, plot_demand_impact
from .plots.nonlinear import (
    plot_forecast_skewness,
    plot_impulse_responses,
    plot_probability_below,
)
from .plots.panel import plot_fit, plot_forecast, plot_states, plot_term_premia
from .plots.priors import plot_prior, plot_surface
from .plots.report import report
from .plots.sampling import plot_convergence
from .plots.shadow import plot_lift_off, plot_shadow_rate
from .steps.dram import DRAM
from .steps.metropolis import BlockMetropolis
from .steps.pmmh import PMMH, NoisyLikelihoodWarning
from .steps.tarb import TaRB
from .storage import load, save
from .updating import RefitWarning, update

__all__ = [
    "AFNS",
    "DRAM",
    "PMMH",
    "BlockMetropolis",
    "Bonds",
    "Cairns",
    "ConvergenceWarning",
    "CreditSpread",
    "DataError",
    "ExtrapolationWarning",
    "GaussianAffine",
    "LinearGaussianStateSpace",
    "NoisyLikelihoodWarning",
    "PreferredHabitat",
    "Quadratic",
    "RefitWarning",
    "ShadowRate",
    "SplineCurve",
    "TaRB",
    "Yields",
    "__version__",
    "backtest",
    "compare",
    "counterfactual",
    "curves",
    "datasets",
    "demand_impact",
    "demand_loadings",
    "diagnostics",
    "excess_returns",
    "fit",
    "fit_curves",
    "forecast",
    "forecast_skewness",
    "impulse_responses",
    "lift_off",
    "load",
    "log_ppd",
    "marginal_likelihood",
    "moments",
    "plot_calibration",
    "plot_convergence",
    "plot_counterfactual",
    "plot_curve_history",
    "plot_curves",
    "plot_demand_impact",
    "plot_fit",
    "plot_forecast",
    "plot_forecast_skewness",
    "plot_impulse_responses",
    "plot_lift_off",
    "plot_prior",
    "plot_probability_below",
    "plot_residuals",
    "plot_score_differences",
    "plot_shadow_rate",
    "plot_states",
    "plot_surface",
    "plot_term_premia",
    "posterior_bayes_factor",
    "predictive_correlations",
    "price_bonds",
    "prior_curves",
    "probability_below",
    "quasi_mle",
    "random_key",
    "read_bond_history",
    "read_bonds",
    "read_table",
    "read_yields",
    "report",
    "save",
    "shadow_rate",
    "states",
    "surface",
    "term_premia",
    "update",
]
