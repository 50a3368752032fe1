"""Running a block."""

import time
import warnings
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from rich.console import Console

from pymc_tsm._checks import positive_integer, probability
from pymc_tsm._compat import InferenceData
from pymc_tsm.convergence import Convergence, ConvergenceWarning
from pymc_tsm.models.block import Block
from pymc_tsm.steps.compound import Compound
from pymc_tsm.steps.nuts import CompiledNuts

_SAMPLERS = ("auto", "nuts", "paper")


def fit(
    block: Block,
    *,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    target_accept: float = 0.85,
    **options: Any,
) -> InferenceData:
    """Sample a block's posterior.

    Parameters
    ----------
    block : block
        Such as `AFNS`.
    sampler : {"auto", "nuts", "paper"}, default "auto"
        The first two are NUTS, with a low-rank mass matrix. "paper" is the scheme of the block's
        source paper, which gives the same posterior more slowly. A search for modes comes first,
        and chains start scattered round those that hold mass.
    draws, tune : int, default 1000
        The draws that each chain keeps, and those that it first spends on tuning.
    chains : int, default 4
    cores : int, optional
        How many chains run at once. By default all cores are used. The draws do not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True
    target_accept : float, default 0.85
        NUTS's acceptance rate. Raise it towards 0.99 if transitions diverge.
    **options
        For the paper's sampler. With `AFNS` they go to `TaRB`, as ``blocks`` or ``annealing``.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC uses. Each parameter is in ``posterior`` under its own name.

    Warns
    -----
    ConvergenceWarning
        If an R-hat is above 1.01, a bulk effective sample size is below 400, or 1% or more of the
        transitions diverged.
    """
    if not isinstance(block, Block):
        raise TypeError(f"fit takes a block, such as tsm.AFNS(yields), not {type(block).__name__}.")
    if sampler not in _SAMPLERS:
        raise ValueError(f"sampler must be one of {', '.join(_SAMPLERS)}, not {sampler!r}.")
    run: dict[str, Any] = {
        "draws": positive_integer("draws", draws),
        "tune": positive_integer("tune", tune),
        "chains": positive_integer("chains", chains),
        "cores": None if cores is None else positive_integer("cores", cores),
        "rng": np.random.default_rng(random_seed),
        "progressbar": progressbar,
    }
    probability("target_accept", target_accept)
    if options and sampler != "paper":
        raise TypeError(f'fit has no argument {", ".join(options)}, except with sampler="paper".')
    model = block.model()
    if not model.free_RVs:
        raise ValueError("Every parameter is fixed, so there is nothing to fit. Free at least one.")

    guess, spread = block.free_values(block.start()), block.mode_spread()
    with Console(stderr=True).status("Compiling the model") if progressbar else nullcontext():
        if sampler == "paper":
            sample = Compound(model, block.paper_steps(model, **options), guess, spread).sample
        else:
            sample = partial(CompiledNuts(model, guess, spread).sample, target_accept=target_accept)
    began = time.perf_counter()
    idata = sample(**run)
    idata["posterior"].attrs.update(sampling_time=time.perf_counter() - began, tuning_steps=tune)

    if (convergence := Convergence.of(idata)).problems:
        warnings.warn(str(convergence), ConvergenceWarning, stacklevel=2)
    return idata
