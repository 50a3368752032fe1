"""Sampling for a command, so that Ctrl-C and SIGTERM keep the draws so far."""

from collections.abc import Iterator
from contextlib import contextmanager

import pymc_tsm as tsm
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.signals import resurfacing_stops, stop_signal
from pymc_tsm.cli.common import Results, console
from pymc_tsm.data.errors import printable
from pymc_tsm.inference.convergence import Convergence, group
from pymc_tsm.inference.steps.hamiltonian.nuts import Interrupted
from pymc_tsm.models.block import Block


def unless_stopped(idata: InferenceData) -> InferenceData:
    """Return a fit, unless it was cut short. ``pm.sample`` returns such a fit like any other."""
    if stop_signal():
        idata["posterior"].attrs["interrupted"] = 1
        raise Interrupted(idata)
    return idata


@contextmanager
def keeping_draws(block: Block, results: Results) -> Iterator[None]:
    """Save the draws of a fit that is stopped inside this block, and tell the user where."""
    try:
        with resurfacing_stops():
            yield
    except Interrupted as stop:
        tsm.save(block, stop.idata, path := results.spare_path("posterior.nc"))
        sizes = group(stop.idata, "posterior").sizes
        console(True).print(
            f"Stopped. Saved {sizes['draw']:,} draws from each of {sizes['chain']} chains to "
            f"{printable(path)}, for tsm.load. {printable(Convergence.of(stop.idata))}"
        )
        raise
    except KeyboardInterrupt:
        console(True).print("Stopped before the sampler had any draws to save.")
        raise
