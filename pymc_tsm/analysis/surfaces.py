"""The likelihood and the posterior over two parameters."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.inference.convergence import axis_labels
from pymc_tsm.inference.draws import Draws
from pymc_tsm.inference.results import labelled
from pymc_tsm.models.block import Block
from pymc_tsm.parameters.building import compile_log_prior


def _entry(block: Block, label: str) -> tuple[str, tuple[int, ...]]:
    """Return the parameter and the index that a label such as ``shock_sd[slope]`` names."""
    name, _, inside = re.sub(r"\]$", "", label.strip()).partition("[")
    name = name.removeprefix(block.prefixed(""))
    if name not in block.parameters:
        raise ValueError(
            f"There is no parameter {name!r}. Choose from {', '.join(block.parameters)}."
        )
    axes = [axis_labels(dim, labels) for dim, labels in block.parameters[name].axes.items()]
    parts = [part.strip() for part in inside.split(",")] if inside else []
    places = [
        {**{str(i): i for i in range(len(a))}, **{t: i for i, t in enumerate(a)}} for a in axes
    ]
    if len(parts) != len(axes) or any(
        p not in known for p, known in zip(parts, places, strict=True)
    ):
        example = f"{name}[{', '.join(axis[0] for axis in axes)}]" if axes else name
        raise ValueError(f"{label!r} is not one entry of {name}. Write it like {example!r}.")
    return name, tuple(known[part] for part, known in zip(parts, places, strict=True))


@with_fragments
def surface(
    block: Block,
    idata: InferenceData,
    x: str,
    y: str,
    *,
    points: int = 41,
    x_range: Sequence[float] | None = None,
    y_range: Sequence[float] | None = None,
) -> xr.Dataset:
    """Evaluate the log-likelihood and the log posterior on a grid over two parameters.

    The others are held at their posterior mean, or if that is invalid, at the best of their draws.

    Parameters
    ----------
    {any_block} {idata} {x_y}
    points : int, default 41
        The grid's size along each.
    x_range, y_range : (low, high), optional
        In the parameter's unit. By default, five posterior standard deviations round the centre.

    Returns
    -------
    xarray.Dataset
        ``log_likelihood`` and ``log_posterior`` over (x, y), with the block's own priors. The
        posterior is not normalised. Both are -inf outside the support.

    Examples
    --------
    >>> tsm.surface(block, idata, "decay", "shock_sd[slope]", points=5)["log_posterior"].shape
    (5, 5)
    """
    entries, points = [_entry(block, x), _entry(block, y)], positive_integer("points", points, 2)
    check_memory(4 * points**2, f"A grid of {points:,} by {points:,}", "Give fewer points.")
    (name, index), (other_name, other_index) = entries
    parameter = block.parameters[name]
    if (
        name == other_name
        and parameter.with_entry(np.zeros(parameter.shape), index, 1)[other_index]
    ):
        raise ValueError(f"{x} and {y} are one entry. Choose two different entries.")
    sample = [params for params, _ in Draws(block, idata, None, 0)]
    stacked: Any = {
        name: np.array([params[name] for params in sample]) for name in block.parameters
    }
    centre: Any = {name: values.mean(axis=0) for name, values in stacked.items()}
    # One seed throughout keeps an estimated likelihood's surface smooth.
    log_likelihood = partial(block.loglike, random_seed=0)
    if block.space.invalid(centre):
        centre = max(sample, key=log_likelihood)
    coords = {}
    for dim, label, (name, index), ends in zip(
        "xy", (x, y), entries, (x_range, y_range), strict=True
    ):
        values = stacked[name][(..., *index)]
        if ends is None and np.ptp(values) == 0:
            raise ValueError(
                f"{label} does not vary in the posterior. Give {dim}_range=(low, high)."
            )
        low, high = centre[name][index] + values.std() * np.array([-5, 5]) if ends is None else ends
        attrs = {"long_name": label, "units": block.parameters[name].units}
        coords[dim] = xr.Variable(dim, np.linspace(low, high, points), attrs)

    log_prior, heights = (
        compile_log_prior(block.space, block.start()),
        np.full((2, points, points), -np.inf),
    )
    for cell in np.ndindex(points, points):
        params = dict(centre)
        for (name, index), grid, place in zip(entries, coords.values(), cell, strict=True):
            params[name] = block.parameters[name].with_entry(
                params[name], index, grid.values[place]
            )
        if (loglike := log_likelihood(params)) > -np.inf:
            heights[:, *cell] = loglike, loglike + log_prior(params)
    names = "log_likelihood", "log_posterior"
    return labelled(
        {n: (("x", "y"), v, "log density") for n, v in zip(names, heights, strict=True)}, coords
    )
