"""The panel blocks, by the names that the commands know them by."""

from dataclasses import fields
from functools import partial
from typing import Any

import pymc_tsm as tsm
from pymc_tsm.models.panel import PanelBlock

MODELS: dict[str, Any] = {
    "afns": partial(tsm.AFNS),
    "afns-diagonal": partial(tsm.AFNS, transition="diagonal"),
    "affine": partial(tsm.GaussianAffine),
    "affine-3": partial(tsm.GaussianAffine, factors=3),
    "quadratic": partial(tsm.Quadratic),
    "quadratic-cdkf": partial(tsm.Quadratic, likelihood="cdkf"),
    "cairns": partial(tsm.Cairns),
    "habitat": partial(tsm.PreferredHabitat),
    "shadow": partial(tsm.ShadowRate),
}


def named(name: str) -> Any:
    """Return what makes a block from yields."""
    if (make := MODELS.get(name.strip().lower())) is None:
        raise ValueError(f"No model is named {name!r}. Use {', '.join(MODELS)}.")
    return make


def block_of(name: str, yields: tsm.Yields, **flags: Any) -> PanelBlock:
    """Return a named block, with those of some flags that are not None as its options."""
    make, options = named(name), {}
    known = {each.name for each in fields(make.func)}
    for flag, value in flags.items():
        option = make.func.others_option if flag == "macro" else flag
        if value is not None and option not in known:
            raise ValueError(f"The model {name} takes no --{flag}. Leave it out, or use another.")
        if value is not None:
            options[option] = None if flag == "floor" and value == "free" else value
    return make(yields, **options)
