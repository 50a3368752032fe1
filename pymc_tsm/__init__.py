"""Bayesian term-structure models as PyMC building blocks."""

from pymc_tsm._version import __version__
from pymc_tsm.analysis.forecasts import forecast
from pymc_tsm.analysis.premia import states, term_premia
from pymc_tsm.convergence import ConvergenceWarning
from pymc_tsm.data import datasets
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.readers import read_yields
from pymc_tsm.data.yields import Yields
from pymc_tsm.fit import fit
from pymc_tsm.models.afns import AFNS
from pymc_tsm.ops.state_space import LinearGaussianStateSpace
from pymc_tsm.plots.panel import plot_fit, plot_forecast, plot_states, plot_term_premia
from pymc_tsm.plots.report import report
from pymc_tsm.plots.sampling import plot_convergence
from pymc_tsm.storage import load, save

__all__ = [
    "AFNS",
    "ConvergenceWarning",
    "DataError",
    "LinearGaussianStateSpace",
    "Yields",
    "__version__",
    "datasets",
    "fit",
    "forecast",
    "load",
    "plot_convergence",
    "plot_fit",
    "plot_forecast",
    "plot_states",
    "plot_term_premia",
    "read_yields",
    "report",
    "save",
    "states",
    "term_premia",
]
