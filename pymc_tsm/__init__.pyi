# The public names. Type checkers read this file, and `__init__.py` imports from it on demand.

from . import components
from . import models as models
from ._version import __version__
from .analysis.backtesting.comparison import compare
from .analysis.backtesting.coverage import coverage_test
from .analysis.backtesting.run import backtest
from .analysis.backtesting.value_at_risk import backtest_risk
from .analysis.backtesting.vintages import vintages
from .analysis.bonds.curves import curves, price_bonds
from .analysis.bonds.history import fit_curves
from .analysis.diagnostics import diagnostics
from .analysis.evidence.marginal import marginal_likelihood, posterior_bayes_factor
from .analysis.evidence.one_step import one_step_checks
from .analysis.evidence.scores import log_ppd
from .analysis.forecasting.forecasts import forecast
from .analysis.forecasting.impulses import impulse_responses
from .analysis.forecasting.moments import moments
from .analysis.forecasting.tails import forecast_skewness, probability_below
from .analysis.forecasting.volatility import volatility
from .analysis.monitoring.breakevens import breakevens
from .analysis.monitoring.changes import changes
from .analysis.monitoring.decomposition import decompose
from .analysis.monitoring.policy import policy_path
from .analysis.premia.acm import acm
from .analysis.premia.decomposition import states, term_premia
from .analysis.premia.demand import counterfactual, demand_impact, demand_loadings
from .analysis.premia.neutral import neutral_rate
from .analysis.premia.returns import excess_returns, predictive_correlations
from .analysis.premia.shadow import lift_off, shadow_rate
from .analysis.premia.spillovers import spillovers
from .analysis.prior import prior_curves
from .analysis.quantlib import to_quantlib
from .analysis.risk.portfolio import portfolio_risk
from .analysis.risk.swaptions import swaption_prices
from .analysis.roots import largest_root
from .analysis.scenarios.martingale import martingale_test
from .analysis.scenarios.sets import scenarios
from .analysis.shocks.decompositions import historical_decomposition, variance_decomposition
from .analysis.shocks.instrument import Instrument
from .analysis.shocks.ordering import Ordering
from .analysis.shocks.signs import SignRestrictions
from .analysis.surfaces import surface
from .data.bonds.prices import Bonds
from .data.errors import DataError
from .data.extrapolation import ExtrapolationWarning
from .data.maturities import years
from .data.readers import read_bond_history, read_bonds, read_yields
from .data.sources import datasets
from .data.tables.series import read_table
from .data.tables.surveys import read_surveys
from .data.transforms import transform_macro
from .data.yields import Yields
from .inference.convergence import ConvergenceWarning
from .inference.fitting import fit
from .inference.maximum import quasi_mle
from .inference.steps.pmmh import PMMH, NoisyLikelihoodWarning
from .inference.steps.random_walk.dram import DRAM
from .inference.steps.random_walk.metropolis import BlockMetropolis
from .inference.steps.tarb.step import TaRB
from .inference.storage import load, save
from .inference.update_records import revisions, update_history
from .inference.updating import RefitWarning, update
from .models.affine import GaussianAffine
from .models.afns import AFNS
from .models.baselines import DieboldLi, RandomWalk, YieldVAR
from .models.bonds.credit import CreditSpread
from .models.bonds.spline import SplineCurve
from .models.bonds.svensson import Svensson
from .models.cairns import Cairns
from .models.habitat import PreferredHabitat
from .models.panel import PanelBlock
from .models.quadratic import Quadratic
from .models.shadow import ShadowRate
from .models.term_structure import TermStructure
from .plots.bonds import plot_curve_history, plot_curves, plot_residuals
from .plots.brief import brief
from .plots.comparison import plot_calibration, plot_score_differences
from .plots.demand import plot_counterfactual, plot_demand_impact
from .plots.inflation import plot_breakevens
from .plots.martingale import plot_martingale_test
from .plots.monitoring import plot_decomposition, plot_policy_path
from .plots.neutral import plot_neutral_rate
from .plots.nonlinear import (
    plot_forecast_skewness,
    plot_probability_below,
)
from .plots.one_step import plot_one_step_checks
from .plots.panel import plot_fit, plot_forecast, plot_states, plot_term_premia
from .plots.priors import plot_prior, plot_surface
from .plots.report import report
from .plots.risk import plot_value_at_risk
from .plots.sampling import plot_convergence
from .plots.shadow import plot_lift_off, plot_shadow_rate
from .plots.shocks import (
    plot_historical_decomposition,
    plot_impulse_responses,
    plot_variance_decomposition,
)
from .plots.spillovers import plot_spillovers
from .plots.vintages import plot_vintages
from .plots.volatility import plot_volatility
from .pricing.smith_wilson import SmithWilson
from .statespace.kalman.distribution import LinearGaussianStateSpace
from .statespace.particle.keys import random_key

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
    "DieboldLi",
    "ExtrapolationWarning",
    "GaussianAffine",
    "Instrument",
    "LinearGaussianStateSpace",
    "NoisyLikelihoodWarning",
    "Ordering",
    "PanelBlock",
    "PreferredHabitat",
    "Quadratic",
    "RandomWalk",
    "RefitWarning",
    "ShadowRate",
    "SignRestrictions",
    "SmithWilson",
    "SplineCurve",
    "Svensson",
    "TaRB",
    "TermStructure",
    "YieldVAR",
    "Yields",
    "__version__",
    "acm",
    "backtest",
    "backtest_risk",
    "breakevens",
    "brief",
    "changes",
    "compare",
    "components",
    "counterfactual",
    "coverage_test",
    "curves",
    "datasets",
    "decompose",
    "demand_impact",
    "demand_loadings",
    "diagnostics",
    "excess_returns",
    "fit",
    "fit_curves",
    "forecast",
    "forecast_skewness",
    "historical_decomposition",
    "impulse_responses",
    "largest_root",
    "lift_off",
    "load",
    "log_ppd",
    "marginal_likelihood",
    "martingale_test",
    "moments",
    "neutral_rate",
    "one_step_checks",
    "plot_breakevens",
    "plot_calibration",
    "plot_convergence",
    "plot_counterfactual",
    "plot_curve_history",
    "plot_curves",
    "plot_decomposition",
    "plot_demand_impact",
    "plot_fit",
    "plot_forecast",
    "plot_forecast_skewness",
    "plot_historical_decomposition",
    "plot_impulse_responses",
    "plot_lift_off",
    "plot_martingale_test",
    "plot_neutral_rate",
    "plot_one_step_checks",
    "plot_policy_path",
    "plot_prior",
    "plot_probability_below",
    "plot_residuals",
    "plot_score_differences",
    "plot_shadow_rate",
    "plot_spillovers",
    "plot_states",
    "plot_surface",
    "plot_term_premia",
    "plot_value_at_risk",
    "plot_variance_decomposition",
    "plot_vintages",
    "plot_volatility",
    "policy_path",
    "portfolio_risk",
    "posterior_bayes_factor",
    "predictive_correlations",
    "price_bonds",
    "prior_curves",
    "probability_below",
    "quasi_mle",
    "random_key",
    "read_bond_history",
    "read_bonds",
    "read_surveys",
    "read_table",
    "read_yields",
    "report",
    "revisions",
    "save",
    "scenarios",
    "shadow_rate",
    "spillovers",
    "states",
    "surface",
    "swaption_prices",
    "term_premia",
    "to_quantlib",
    "transform_macro",
    "update",
    "update_history",
    "variance_decomposition",
    "vintages",
    "volatility",
    "years",
]
