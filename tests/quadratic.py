"""Estimates from Andreasen and Meldrum (2013), and an exact filter to test against."""

import numpy as np
from scipy import stats

import pymc_tsm as tsm
from examples.andreasen_meldrum import TABLE_4
from tests.helpers import data_file

PARAMS = {name: np.array(value) for name, value in TABLE_4.items()}


def us_quarterly():
    return tsm.read_yields(data_file("us_quarterly.csv"))


def grid_loglike(system, panel, reach, points):
    """Filter two factors with independent shocks, on a square grid of half-width `reach`."""
    axis = np.linspace(-reach, reach, points)
    states, area = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1), (axis[1] - axis[0]) ** 2
    states = states.reshape(-1, 2)
    padded = np.column_stack([states, np.ones(len(states))])
    values = np.einsum("pa,nab,pb->pn", padded, system.rows.reshape(-1, 3, 3), padded)
    means, sds = system.drift + states @ system.transition.T, np.sqrt(np.diag(system.shock_cov))
    mass = area * stats.multivariate_normal(system.initial_mean, system.initial_cov).pdf(states)
    total = 0.0
    for cells in panel:
        logs = stats.norm.logpdf(cells, values, np.sqrt(system.error_var))
        mass = mass * np.exp(np.nansum(logs, axis=1))
        total += np.log(mass.sum())
        kept = mass > 1e-14 * mass.max()
        first, second = (stats.norm.pdf(axis, means[kept, i, None], sds[i]) for i in (0, 1))
        mass = area * ((first.T * mass[kept] / mass.sum()) @ second).ravel()
    return total


def log_mean(estimates):
    """Return the log of the mean of some likelihoods, given their logs, and its standard error."""
    top = np.max(estimates)
    ratios = np.exp(np.asarray(estimates) - top)
    return top + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()
