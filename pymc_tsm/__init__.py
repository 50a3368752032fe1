"""Bayesian term-structure models as PyMC building blocks."""

from pymc_tsm._version import __version__
from pymc_tsm.analysis.comparison import compare
from pymc_tsm.analysis.curves import curves, price_bonds
from pymc_tsm.analysis.demand import counterfactual, demand_impact, demand_loadings
from pymc_tsm.analysis.diagnostics import diagnostics
from pymc_tsm.analysis.evidence import marginal_likelihood, posterior_bayes_factor
from pymc_tsm.analysis.forecasts import forecast
from pymc_tsm.analysis.impulses import impulse_responses
from pymc_tsm.analysis.moments import moments
from pymc_tsm.analysis.premia import states, term_premia
from pymc_tsm.analysis.prior import prior_curves
from pymc_tsm.analysis.returns import excess_returns, predictive_correlations
from pymc_tsm.analysis.scores import log_ppd
from pymc_tsm.analysis.shadow import lift_off, shadow_rate
from pymc_tsm.analysis.surfaces import surface
from pymc_tsm.analysis.tails import forecast_skewness, probability_below
from pymc_tsm.backtesting.run import backtest
from pymc_tsm.convergence import ConvergenceWarning
from pymc_tsm.data import datasets
from pymc_tsm.data.bonds import Bonds
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.readers import read_bond_history, read_bonds, read_yields
from pymc_tsm.data.tables import read_table
from pymc_tsm.data.yields import Yields
from pymc_tsm.fitting import fit
from pymc_tsm.history import fit_curves
from pymc_tsm.maximum import quasi_mle
from pymc_tsm.models.affine import GaussianAffine
from pymc_tsm.models.afns import AFNS
from pymc_tsm.models.bond import ExtrapolationWarning
from pymc_tsm.models.cairns import Cairns
from pymc_tsm.models.credit import CreditSpread
from pymc_tsm.models.habitat import PreferredHabitat
from pymc_tsm.models.quadratic import Quadratic
from pymc_tsm.models.shadow import ShadowRate
from pymc_tsm.models.spline import SplineCurve
from pymc_tsm.ops.keys import random_key
from pymc_tsm.ops.state_space import LinearGaussianStateSpace
from pymc_tsm.plots.bonds import plot_curve_history, plot_curves, plot_residuals
from pymc_tsm.plots.comparison import plot_calibration, plot_score_differences
from pymc_tsm.plots.demand import plot_counterfactual, plot_demand_impact
from pymc_tsm.plots.nonlinear import (
    plot_forecast_skewness,
    plot_impulse_responses,
    plot_probability_below,
)
from pymc_tsm.plots.panel import plot_fit, plot_forecast, plot_states, plot_term_premia
from pymc_tsm.plots.priors import plot_prior, plot_surface
from pymc_tsm.plots.report import report
from pymc_tsm.plots.sampling import plot_convergence
from pymc_tsm.plots.shadow import plot_lift_off, plot_shadow_rate
from pymc_tsm.steps.dram import DRAM
from pymc_tsm.steps.metropolis import BlockMetropolis
from pymc_tsm.steps.pmmh import PMMH, NoisyLikelihoodWarning
from pymc_tsm.steps.tarb import TaRB
from pymc_tsm.storage import load, save
from pymc_tsm.updating import RefitWarning, update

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
