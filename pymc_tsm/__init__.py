"""Bayesian term-structure models as PyMC building blocks."""

from pymc_tsm.convergence import ConvergenceWarning
from pymc_tsm.data import datasets
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.readers import read_yields
from pymc_tsm.data.yields import Yields
from pymc_tsm.fit import fit
from pymc_tsm.models.afns import AFNS
from pymc_tsm.ops.state_space import LinearGaussianStateSpace
