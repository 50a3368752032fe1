"""Whether a block's priors are proper, and how much of their mass its restrictions keep."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_pymc
from pytensor.graph.traversal import ancestors

from pymc_tsm._backend.compat import Tensor, without_compiler
from pymc_tsm.analysis.evidence.monte_carlo import Estimate, log_share
from pymc_tsm.models.block import Block
from pymc_tsm.parameters.conditional_transform import ConditionalPrior
from pymc_tsm.parameters.priors import Centred, CustomPriorRV, Restricted
from pymc_tsm.parameters.supports import Params

_BATCH, _FEWEST_KEPT, _WANTED_ERROR = 2000, 20, 0.02
# A joint draw of all the priors is far slower than a draw of one, so fewer are tried.
_MOST_TRIES, _MOST_JOINT_TRIES = 100_000, 20_000
_LEAST_ADMITTED = 0.005


def _ops_behind(variable: Tensor, others: Sequence[Tensor] = ()) -> Iterator[Any]:
    """Yield the Ops that make a variable, as far back as `others`, and inside restricted priors."""
    stops = [other for other in others if other is not variable]
    for source in ancestors([variable], stops):
        if source.owner and source not in stops:
            yield source.owner.op
            for law in _restricted([source.owner.op]):
                yield from _ops_behind(law.base)


def _restricted(ops: Iterable[Any]) -> list[Restricted]:
    laws = (op.law for op in ops if isinstance(op, CustomPriorRV))
    laws = (law.base if isinstance(law, ConditionalPrior) else law for law in laws)
    return list(dict.fromkeys(law for law in laws if isinstance(law, Restricted)))


def _before_restriction(variable: Tensor, model: pm.Model) -> list[tuple[Any, Tensor]]:
    """Return each restricted prior behind a variable, with the distribution that it cuts down."""
    if isinstance(law := getattr(variable.owner.op, "law", None), Centred):
        return [(law, law.unrestricted(variable.owner.inputs[-1]))]
    return [(law, law.base) for law in _restricted(_ops_behind(variable, model.free_RVs))]


def proper_model(block: Block, purpose: str) -> pm.Model:
    """Return a block's model, after checking that its priors are proper enough for a purpose."""
    remedy = 'Use priors="default", or give each a proper prior in priors={...}.'
    if block.space.flat_priors:
        raise ValueError(
            f"The priors of {', '.join(block.space.flat_priors)} are flat within arbitrary bounds, "
            f"which would decide {purpose}. {remedy}"
        )
    model, flat = block.model(), (pm.Flat.rv_type, pm.HalfFlat.rv_type)
    if improper := [
        variable.name
        for variable in model.free_RVs
        if any(isinstance(op, flat) for op in _ops_behind(variable, model.free_RVs))
    ]:
        raise ValueError(
            f"An improper prior, as on {', '.join(improper)}, leaves {purpose} undefined. {remedy}"
        )
    return model


def _stream(variables: Sequence[Tensor], rng: np.random.Generator) -> Iterator[list[Any]]:
    """Yield joint draws of some variables, without end."""
    with without_compiler():
        draw = compile_pymc([], list(variables), random_seed=int(rng.integers(2**63)))
    while True:
        # A prior such as the log of a Student's t gives NaN outside its restriction.
        with np.errstate(invalid="ignore"):
            values = draw()
        yield values


def _unrestricted(block: Block, model: pm.Model, rng: np.random.Generator) -> Iterator[Params]:
    """Yield draws of the parameters from their priors, ignoring any joint restriction."""
    for values in _stream([model[block.prefixed(name)] for name in block.parameters], rng):
        yield dict(zip(block.parameters, map(np.array, values), strict=True))


def _too_rare(kept: int, tries: int, what: str) -> ValueError:
    return ValueError(
        f"Only {kept} of {tries:,} prior draws meet {what}, which is too few to go on. Choose "
        "priors with more of their mass on values that meet it."
    )


def admitted_draws(block: Block, count: int, rng: np.random.Generator) -> list[Params]:
    """Return draws of the parameters from their priors, within any joint restriction."""
    stream = _unrestricted(block, proper_model(block, "the prior's curves"), rng)
    kept: list[Params] = []
    for tries, params in enumerate(stream, 1):
        if block.space.admits(params):
            kept.append(params)
        if len(kept) == count:
            break
        if tries >= _BATCH and len(kept) < _LEAST_ADMITTED * tries:
            raise _too_rare(len(kept), tries, "the block's joint restriction")
    return kept


def _log_mass(trials: Iterator[Any], most: int, what: str) -> Estimate:
    """Return the log of the share of trials that succeed, from as many as it takes."""
    kept = 0
    for tries in range(_BATCH, most + 1, _BATCH):
        kept += sum(map(bool, islice(trials, _BATCH)))
        if kept >= _FEWEST_KEPT and log_share(kept, tries).error <= _WANTED_ERROR:
            break
    if kept < _FEWEST_KEPT:
        raise _too_rare(kept, tries, what)
    return log_share(kept, tries)


def log_prior_mass(block: Block, model: pm.Model, rng: np.random.Generator) -> Estimate:
    """Estimate the log of the integral of a model's prior density, which restrictions lower."""
    total = Estimate(0.0, 0.0)
    for variable in model.free_RVs:
        for law, base in _before_restriction(variable, model):
            inside = map(law.contains, (value for (value,) in _stream([base], rng)))
            total = total.plus(_log_mass(inside, _MOST_TRIES, f"the restriction on {law.name}"))
    if block.prefixed("restriction") in model.named_vars:
        # These draws meet each prior's own restriction already, so the shares multiply.
        admitted = map(block.space.admits, _unrestricted(block, model, rng))
        total = total.plus(_log_mass(admitted, _MOST_JOINT_TRIES, "the block's joint restriction"))
    return total
