"""Splitting a step's variables, or their entries, into blocks."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Indices
from pymc_tsm.inference.steps.target import Target, value_variables


def _places(model: pm.Model, target: Target, item: Any) -> list[tuple[str, Indices]]:
    """Return each variable that an item such as ``"beta[0]"`` names, with its flat indices."""
    indexed = isinstance(item, str) and item not in model.named_vars
    match = re.fullmatch(r"(.+)\[(.*)\]", item.strip()) if indexed else None
    members: Sequence[Tensor] = value_variables(model, [match[1] if match else item])
    found = []
    for member in members:
        name = model.values_to_rvs[member].name
        if member.name not in target.slices:
            raise ValueError(f"A block names {name}, which this step does not sample. Remove it.")
        places = np.r_[target.slices[member.name]].reshape(target.shapes[member.name])
        if match:
            if model.name_for(match[1]) != name and match[1] not in (name, member.name):
                raise ValueError(f"{item!r} indexes a deterministic. Give an entry of {name}.")
            try:
                places = places[tuple(map(int, match[2].split(",")))]
            except (ValueError, IndexError):
                raise ValueError(
                    f"{item!r} is not an entry. Give whole numbers, from 0, within the shape "
                    f"{places.shape} of {name} in its unconstrained form."
                ) from None
        found.append((name, np.ravel(places)))
    return found


def chosen_blocks(model: pm.Model, target: Target, blocks: Any) -> list[Indices]:
    """Return each of a user's blocks as indices into the target's flat vector."""
    if isinstance(blocks, Mapping):
        blocks = list(blocks.values())
    if isinstance(blocks, str) or not isinstance(blocks, Sequence):
        raise TypeError(
            f'blocks must be a list of lists, such as [["a", "b"], ["c"]], not {blocks!r}.'
        )
    chosen, taken = [], set[int]()
    for block in blocks:
        own: list[int] = []
        for item in block if isinstance(block, list | tuple) else [block]:
            for name, places in _places(model, target, item):
                if not taken.isdisjoint(places):
                    raise ValueError(f"The blocks overlap: {name} is in two. Put it in only one.")
                own += [place for place in places if place not in own]
        if not own:
            raise ValueError("One of the blocks is empty. Remove it.")
        chosen.append(np.array(own))
        taken.update(own)
    return chosen


def left_out(target: Target, blocks: Sequence[Indices]) -> list[Indices]:
    """Return, variable by variable, the flat indices of any entries that are in no block."""
    taken = [place for block in blocks for place in block]
    rests = (np.setdiff1d(np.r_[part], taken) for part in target.slices.values())
    return [rest for rest in rests if len(rest)]
