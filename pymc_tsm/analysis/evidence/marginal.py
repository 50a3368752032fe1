"""How strongly the sample favours one block over another."""

import warnings
from collections.abc import Sequence
from functools import partial
from numbers import Real
from statistics import mode
from typing import Any, cast

import numpy as np
import pymc as pm
import xarray as xr

from pymc_tsm._backend.checks import probability
from pymc_tsm._backend.compat import InferenceData, Tensor, groups_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.evidence.harmonic import check_enough, harmonic_mean
from pymc_tsm.analysis.evidence.joint import Joint
from pymc_tsm.analysis.evidence.monte_carlo import Estimate, log_mean
from pymc_tsm.analysis.evidence.prior_mass import log_prior_mass, proper_model
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import has_auxiliary_rates
from pymc_tsm.inference.convergence import ConvergenceWarning, group
from pymc_tsm.inference.draws import AtMost, DrawCount, Draws, check_panel_block
from pymc_tsm.inference.results import LOG_DENSITY, is_point, labelled
from pymc_tsm.models.block import Block
from pymc_tsm.models.capabilities import HasBonds, HasSymmetries, mirror_images
from pymc_tsm.models.identity import fitted_elsewhere
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.latent import scores_of
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.particle.keys import keys_of

Fit = tuple[PanelBlock, InferenceData]

_LOG_RATIO = "log ratio"
_FEWEST_EFFECTIVE = 20
_SAME_BLOCK = "Pass the block that was fitted, with the same data and priors."


def _own_draws(
    block: Block, idata: InferenceData, draws: DrawCount, rng: np.random.Generator
) -> Draws:
    """Return the draws, after checking that nothing shows them to be of other data."""
    if not is_point(idata) and fitted_elsewhere(block, idata):
        raise ValueError(
            f"These draws were fitted to other {block.observations[0]} than the block's. "
            + _SAME_BLOCK
        )
    return Draws(block, idata, draws, rng)


def _free_draws(block: Block, model: pm.Model, sample: Draws) -> dict[str, Array]:
    """Return the (chain, draw, ...) values of each free variable, if they suit the estimator."""
    found = {v.name: held for v in model.free_RVs if (held := sample.variable(v.name)) is not None}
    if absent := [v.name for v in model.free_RVs if v.name not in found]:
        raise ValueError(
            f"The draws lack the model's free variables {', '.join(absent)}. Pass the whole result "
            "of tsm.fit(block), or of pm.sample on block.model()."
        )
    means = sample.mean()
    if moved := [
        name for name, value in block.fixed.items() if not np.allclose(means[name], value)
    ]:
        raise ValueError(
            f"The block fixes {', '.join(moved)}, but the draws have other values. {_SAME_BLOCK}"
        )
    if has_auxiliary_rates(model):
        raise ValueError(
            "The harmonic mean needs a roughly normal posterior, which a sampled path that nears "
            "its floor does not have. "
            'Compare the models with backtest, or fit with likelihood="particle".'
        )
    keys = *keys_of(model), *scores_of(model)
    varying = [v for v in model.free_RVs if model.rvs_to_values[v] not in keys]
    if not varying:
        raise ValueError("Every parameter is fixed, so there is no integral. Use block.loglike.")
    if discrete := [v.name for v in varying if not v.dtype.startswith("float")]:
        raise ValueError(
            f"The harmonic mean cannot handle the discrete {', '.join(discrete)}. "
            "Use continuous priors."
        )
    check_enough(*sample.shape, sum(found[v.name][0, 0].size for v in varying))
    if still := [v.name for v in varying if not np.ptp(found[v.name], axis=(0, 1)).all()]:
        raise ValueError(
            f"The draws of {', '.join(still)} never move, though the block's priors leave them "
            f"free. {_SAME_BLOCK}"
        )
    return found


def _tuned(block: Block, model: pm.Model, idata: InferenceData) -> dict[Tensor, Array]:
    """Return each chain's number of particles, without which a key gives another estimate."""
    if "particles" not in groups_of(idata).get("sample_stats", ()):
        return {}
    counts = group(idata, "sample_stats")["particles"].isel(draw=-1).values
    shared = model.named_vars.get(block.prefixed("particles"))
    return {shared: counts} if shared is not None and counts.all() else {}


def _check_one_image(block: Block, sample: Draws) -> None:
    """Raise if the chains lie in copies of a mode that differ in the factors' signs."""

    def flips(params: Params) -> bytes:
        image = cast(HasSymmetries, block).relabelled(params)
        return b"".join((image[name] != value).tobytes() for name, value in params.items())

    chains = np.array([params for params, _ in sample], dtype=object).reshape(sample.shape)
    if len({mode(map(flips, chain[:: len(chain) // 9 + 1])) for chain in chains}) > 1:
        raise ValueError(
            "The chains give the factors different signs, so no one normal fits them. Use "
            "tsm.fit, which keeps them alike, or pass the chains that agree."
        )


def _warn_if_few(effective: Sequence[float], remedy: str) -> None:
    if min(effective) < _FEWEST_EFFECTIVE:
        warnings.warn(
            f"The estimate rests on about {min(effective):.0f} of the draws, so its error may be "
            f"far above its mcse. {remedy}",
            ConvergenceWarning,
            stacklevel=3,
        )


@with_fragments
def marginal_likelihood(
    block: Block,
    idata: InferenceData,
    truncation: float | Sequence[float] = 0.5,
    *,
    draws: DrawCount = AtMost(4000),
    random_seed: Any = 0,
) -> xr.Dataset:
    """Estimate the log marginal likelihood, by Geweke's (1999) truncated-normal harmonic mean.

    Restricted priors are rescaled to integrate to one. A particle likelihood reuses each draw's own
    random numbers, so it adds noise but no approximation. If the block has macro series, the
    density is of those too. For a block on bonds it is of their prices, per 100 of face.

    Parameters
    ----------
    {any_block}
    idata : InferenceData or DataTree
        The posterior under the block's own priors, from `fit`, ``pm.sample`` or `load`.
    truncation : float or list of float, default 0.5
        The probability of the ellipsoid that the normal is cut down to. A list adds the dimension
        ``truncation``. Wide ones can overstate the result if the posterior is far from normal.
    draws : int or "all", default 4000
        The most draws to use, over all chains.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        ``log_marginal_likelihood``, of yields in percent a year; ``mcse``, its Monte Carlo standard
        error; ``effective_draws``, the harmonic mean's effective sample size; and
        ``log_prior_mass``, the log of the share of the priors that their restrictions keep, which
        is allowed for.

    Raises
    ------
    ValueError
        If a prior is improper or is flat within arbitrary bounds, if a restriction keeps too little
        mass to estimate, or if the draws are not of the block's own model.

    Warns
    -----
    ConvergenceWarning
        If ``effective_draws`` is below 20.

    {references}
    Geweke, J. (1999). Using simulation methods for Bayesian econometric models: inference,
    development, and communication.

    Examples
    --------
    >>> tsm.marginal_likelihood(block, idata, [0.5, 0.9])["log_marginal_likelihood"].dims
    ('truncation',)
    """
    if not isinstance(block, HasBonds):
        check_panel_block(block)
    asked = np.ravel(truncation).tolist()
    if not (asked and all(isinstance(each, Real) for each in asked)):
        raise ValueError(f"truncation must be a probability or a list of them, not {truncation!r}.")
    truncations = [probability("truncation", each) for each in asked]
    model, rng = proper_model(block, "the marginal likelihood"), np.random.default_rng(random_seed)
    sample = _own_draws(block, idata, draws, rng)
    free = _free_draws(block, model, sample)
    if mirror_images(block) > 1:
        _check_one_image(block, sample)
    mass, joint = log_prior_mass(block, model, rng), Joint(model, free, _tuned(block, model, idata))
    if outside := np.isneginf(joint.log_densities).sum():
        raise ValueError(f"The block's posterior is zero at {outside} of the draws. {_SAME_BLOCK}")

    # The chains visit one of the posterior's sign-flipped copies, so the integral is scaled up.
    images = Estimate(np.log(mirror_images(block)), 0.0)
    seed, rows = rng.integers(2**63), []
    for each in truncations:
        # One seed for all, so that no result depends on which others were asked for.
        probes = np.random.default_rng(seed)
        supported = partial(joint.supports, rng=probes)
        integral, count = harmonic_mean(joint.points, joint.log_densities, each, supported, probes)
        rows.append((*integral.minus(mass).plus(images), count))
    values, errors, effective = map(list, zip(*rows, strict=True))
    _warn_if_few(effective, "Use more draws, and check that several truncations agree.")
    units = "log density of prices per 100 of face" if isinstance(block, HasBonds) else LOG_DENSITY
    variables = {
        "log_marginal_likelihood": ("truncation", values, units),
        "mcse": ("truncation", errors, units),
        "effective_draws": ("truncation", effective, "draws"),
        "log_prior_mass": ((), mass.value, _LOG_RATIO),
    }
    result = labelled(variables, {"truncation": truncations})
    return result if np.ndim(truncation) else result.isel(truncation=0)


def _check_same_data(first: PanelBlock, second: PanelBlock) -> None:
    if first.yields != second.yields:
        raise ValueError(
            f"The fits are to different yields ({first.yields}, and {second.yields}), so their "
            "likelihoods do not compare. Fit both blocks to one panel."
        )
    ours, theirs = (
        {role: spec.frames[role].sort_index(axis=1) for role in spec.others}
        for spec in (first.spec, second.spec)
    )
    if ours.keys() != theirs.keys() or not all(ours[role].equals(theirs[role]) for role in ours):
        raise ValueError(
            "One likelihood covers macro series or surveys that the other does not, so they do not "
            "compare. Give both blocks the same series, or use log_ppd, which scores yields alone."
        )


@with_fragments
def posterior_bayes_factor(
    first: Fit, second: Fit, *, draws: DrawCount = AtMost(4000), random_seed: Any = 0
) -> xr.Dataset:
    """Return the log of the ratio of two posterior mean likelihoods (Aitkin, 1991).

    Unlike a Bayes factor it is defined under flat priors. It uses the data twice, so it charges
    little for extra parameters. A particle likelihood is estimated afresh at each draw.

    Parameters
    ----------
    first, second : (block, idata)
        Two fits to the same data.
    draws : int or "all", default 4000
        The most draws to use from each, over all chains.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        ``log_bayes_factor``, which is positive if it favours `first`, and ``mcse``, its Monte Carlo
        standard error. Over ``fit``: ``log_mean_likelihood``, of yields in percent a year;
        ``log_mean_mcse``; and ``effective_draws``, each mean's effective sample size.

    Warns
    -----
    ConvergenceWarning
        If ``effective_draws`` is below 20.

    {references}
    Aitkin, M. (1991). Posterior Bayes factors.

    Examples
    --------
    >>> other = tsm.GaussianAffine(yields)
    >>> tsm.posterior_bayes_factor((block, idata), (other, other.start()), draws=100).sizes["fit"]
    2
    """
    fits = first, second
    if not all(isinstance(fit, tuple | list) and len(fit) == 2 for fit in fits):
        raise TypeError(
            "Pass two pairs: posterior_bayes_factor((block, idata), (other, its_idata))."
        )
    for block, _ in fits:
        check_panel_block(block)
    _check_same_data(first[0], second[0])
    seeds, means, effective = np.random.default_rng(random_seed), [], []
    for block, sample in [(block, _own_draws(block, idata, draws, seeds)) for block, idata in fits]:
        logs = np.array([block.loglike(params, random_seed=rng) for params, rng in sample])
        if not np.isfinite(logs.max()):
            raise ValueError(f"The block has no finite likelihood at these draws. {_SAME_BLOCK}")
        mean, count = log_mean(logs.reshape(sample.shape))
        means.append(mean)
        effective.append(count)
    _warn_if_few(effective, "Use more draws, or for a particle likelihood more particles.")
    ratio = means[0].minus(means[1])
    return labelled(
        {
            "log_bayes_factor": ((), ratio.value, _LOG_RATIO),
            "mcse": ((), ratio.error, _LOG_RATIO),
            "log_mean_likelihood": ("fit", [mean.value for mean in means], LOG_DENSITY),
            "log_mean_mcse": ("fit", [mean.error for mean in means], LOG_DENSITY),
            "effective_draws": ("fit", effective, "draws"),
        },
        {"fit": ["first", "second"]},
    )
