import gc

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import pymc_tsm as tsm
from tests.helpers import simulated

matplotlib.use("Agg")
# Numba makes millions of objects, and each full collection would walk all of PyMC's too.
gc.set_threshold(50_000, 20, 20)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def fitted():
    """A block on simulated yields, and its default fit."""
    block = tsm.AFNS(simulated(240))
    return block, tsm.fit(block, random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def closed_figures():
    """Keep one test's figures from counting as another's leak."""
    yield
    plt.close("all")
