"""Sampling a block's posterior, with the sampler that suits it."""

import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, cast

import numpy as np
from rich.console import Console

from pymc_tsm._backend.checks import positive_integer, probability
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.solver_counters import solver_counts
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.inference.convergence import Convergence, ConvergenceWarning, attempts
from pymc_tsm.inference.steps.hamiltonian.constrained_hmc import ConstrainedHMC
from pymc_tsm.inference.steps.hamiltonian.nuts import Interrupted, Nuts
from pymc_tsm.inference.steps.pmmh import PMMH
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Block, options_of
from pymc_tsm.models.capabilities import HasSymmetries, mirror_images
from pymc_tsm.parameters.building import compile_log_prior
from pymc_tsm.parameters.latent import missing_values, scores_of
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.particle.keys import keys_of, tunable_counts

# Hamiltonian moves for each kept draw. About half are accepted. Flat priors give longer tails.
_MOVES, _MOVES_IF_FLAT, _MOVES_IN_TUNING = 3, 4, 2
# A sampler keeps about this many numbers for each draw, besides two forms of the parameters.
_STATISTICS = 30


def starts_of(block: Block, start: Params | None) -> Starts:
    """Return a block's model with its search for modes, which is local if `start` is given."""
    model = block.model()
    if not model.value_vars or model.value_vars == keys_of(model) + scores_of(model):
        raise ValueError("Every parameter is fixed, so there is nothing to fit. Free at least one.")

    space, gaps = block.space, missing_values(model)

    def relabel(values: Params) -> Params:
        params = space.from_free_values(values)
        return space.free_values(cast(HasSymmetries, block).relabelled(params))

    if start is None:
        guess, widths = space.free_values(block.start()) | gaps, space.search_widths()
        mirrored = relabel if mirror_images(block) > 1 else None
        return Starts(model, guess, widths, mirrored, block.sampling.restarts)
    values = space.checked(start)
    if space.invalid(values) or not np.isfinite(compile_log_prior(space, block.start())(values)):
        raise ValueError("start is outside the support of the priors. Give other values.")
    return Starts(model, space.free_values(values) | gaps, {})


def hamiltonian_step(block: Block, starts: Starts) -> PMMH | ConstrainedHMC:
    """Return the default step for a model that NUTS does not suit."""
    root, model = starts.modes[0].root, starts.model
    moves = _MOVES_IF_FLAT if block.space.flat_priors else _MOVES
    options: dict[str, Any] = {"cov": root @ root.T, "moves": moves, "model": model}
    step = (
        PMMH(surrogate=starts.target, particles=tunable_counts(model), **options)
        if keys_of(model)
        else ConstrainedHMC(target=starts.target, **options)
    )
    step.modes, step.tuning_moves = starts.modes, _MOVES_IN_TUNING
    return step


def default_sampler(
    block: Block, starts: Starts, target_accept: float, only_nuts: bool = False, **options: Any
) -> Callable[..., InferenceData]:
    """Compile a model and find its modes. Return a function that takes the `run_options`.

    It runs NUTS, unless the likelihood is an estimate or the priors have a joint restriction.
    Then it runs a step method, and the `options` go to ``pm.sample``.
    """
    if only_nuts or not (keys_of(starts.model) or starts.model.potentials):
        return partial(Nuts(starts).sample, target_accept=target_accept)
    return partial(starts.sample, [hamiltonian_step(block, starts)], **options)


def run_options(
    draws: int, tune: int, chains: int, cores: int | None, random_seed: Any, progressbar: bool
) -> dict[str, Any]:
    """Return the arguments that every sampler takes, after checking them."""
    return {
        "draws": positive_integer("draws", draws),
        "tune": positive_integer("tune", tune),
        "chains": positive_integer("chains", chains),
        "cores": None if cores is None else positive_integer("cores", cores),
        "rng": np.random.default_rng(random_seed),
        "progressbar": progressbar,
    }


def check_run_size(block: Block, draws: int) -> None:
    """Raise if a sampler's draws, with those of its tuning, cannot fit in memory."""
    size = sum(np.prod(each.shape) for each in block.parameters.values())
    remedy = "Lower draws, tune or chains."
    check_memory(draws * (2 * float(size) + _STATISTICS), f"A run of {draws:,} draws", remedy)


def acceptance(block: Block, given: float | None) -> float:
    """Return the acceptance rate that NUTS should aim at."""
    return block.sampling.target_accept if given is None else probability("target_accept", given)


@with_fragments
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
    target_accept: float | None = None,
    start: Params | None = None,
    **options: Any,
) -> InferenceData:
    """Sample a block's posterior.

    Parameters
    ----------
    {any_block}
    sampler : {"auto", "nuts", "paper", "gibbs"}, default "auto"
        "auto" is NUTS where it suits. For a particle likelihood it is `PMMH` with the central
        difference Kalman filter (CDKF) as its surrogate. Under a joint restriction in the priors it
        is Hamiltonian Monte Carlo whose trajectories may leave the allowed region and return.
        "paper" is the scheme of the block's source paper, which gives the same posterior more
        slowly. "gibbs" is the log-linear sampler of a `SplineCurve` on zero-coupon bonds. A search
        for modes comes first, and chains start near those that have appreciable mass. If 2,000 or
        more draws of NUTS have not converged, it runs up to four more times, and returns `draws`.
    {sampling}
    start : mapping, optional
        A value for each parameter. The chains then start round the mode nearest to it, with no
        search for others, and may describe that mode alone.
    **options
        For the paper's sampler. With `AFNS` they go to `TaRB`, as ``blocks`` or ``annealing``.
        `Quadratic` and `GaussianAffine` take ``quasi_moves`` and ``moves``, `PreferredHabitat`
        and the blocks on bonds take ``moves``, and `Cairns` takes ``moves``, ``carry`` and
        ``scheme="plain"``.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC uses. Each parameter is in ``posterior`` under its own name.

    Warns
    -----
    ConvergenceWarning
        If an R-hat is above 1.01, a bulk effective sample size is below 400, 1% or more of the
        transitions diverged or of the points tried had no equilibrium, or an estimated likelihood
        is too noisy.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. If NUTS has drawn anything by then, the exception holds it as ``idata``.

    Examples
    --------
    >>> idata = tsm.fit(tsm.AFNS(yields), random_seed=1)  # doctest: +SKIP
    """
    idata = sample_posterior(
        block, sampler=sampler, draws=draws, tune=tune, chains=chains, cores=cores,
        random_seed=random_seed, progressbar=progressbar, target_accept=target_accept, start=start,
        **options,
    )  # fmt: skip
    if (convergence := Convergence.of(idata)).problems:
        warnings.warn(str(convergence), ConvergenceWarning, stacklevel=2)
    return idata


def sample_posterior(
    block: Block, *, draws: int, tune: int, chains: int, cores: int | None, random_seed: Any,
    progressbar: bool, sampler: str = "auto", target_accept: float | None = None,
    start: Params | None = None, **options: Any,
) -> InferenceData:  # fmt: skip
    """Do what `fit` does, for a caller that checks convergence itself."""
    if not isinstance(block, Block):
        raise TypeError(f"fit takes a block, such as tsm.AFNS(yields), not {type(block).__name__}.")
    own = block.sampling.schemes
    if sampler not in (known := ("auto", "nuts", *own)):
        raise ValueError(
            f"{type(block).__name__} has no sampler={sampler!r}: its sampler must be one of "
            f"{', '.join(known)}."
        )
    run = run_options(draws, tune, chains, cores, random_seed, progressbar)
    target_accept = acceptance(block, target_accept)
    if misplaced := [name for name in options_of(block) if name in options]:
        raise TypeError(f"{misplaced[0]} is an option of {type(block).__name__}, so give it there.")
    if options and sampler not in own:
        raise TypeError(f'fit has no argument {", ".join(options)}, except with sampler="paper".')
    check_run_size(block, chains * (tune + draws))
    starts = starts_of(block, start)
    if sampler == "nuts" and keys_of(starts.model):
        raise ValueError(
            "NUTS needs a gradient, but this block's likelihood is an estimate. Use "
            'sampler="auto", or give the block likelihood="cdkf".'
        )

    with Console(stderr=True).status("Compiling the model") if progressbar else nullcontext():
        if sampler in own:
            sample = own[sampler](block, starts, **options)
        else:
            sample = default_sampler(block, starts, target_accept, only_nuts=sampler == "nuts")
    began, before = time.perf_counter(), solver_counts()
    try:
        idata = sample(**run)
    except Interrupted as stop:
        stop.idata["posterior"].attrs.update(block.fingerprint, tuning_steps=tune)
        raise
    idata["posterior"].attrs.update(sampling_time=time.perf_counter() - began, tuning_steps=tune)
    idata["posterior"].attrs.update(block.fingerprint)
    # Chains in other processes keep their own counts.
    counts = attempts(idata) or {name: now - before[name] for name, now in solver_counts().items()}
    if any(counts.values()):
        idata["posterior"].attrs.update(counts)
    return idata
