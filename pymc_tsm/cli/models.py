"""The panel blocks, by the names that the commands know them by."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pymc_tsm as tsm

if TYPE_CHECKING:
    from pymc_tsm.models.panel import PanelBlock

#: Each model's class name and options. Naming the class lets help list it without importing it.
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "afns": ("AFNS", {}),
    "afns-diagonal": ("AFNS", {"transition": "diagonal"}),
    "affine": ("GaussianAffine", {}),
    "affine-3": ("GaussianAffine", {"factors": 3}),
    "quadratic": ("Quadratic", {}),
    "quadratic-cdkf": ("Quadratic", {"likelihood": "cdkf"}),
    "cairns": ("Cairns", {}),
    "habitat": ("PreferredHabitat", {}),
    "shadow": ("ShadowRate", {}),
    "term-structure": ("TermStructure", {}),
}


def known_name(name: str) -> str:
    """Return a model's name as `MODELS` spells it, or list the names that there are."""
    if (key := name.strip().lower()) not in MODELS:
        raise ValueError(f"No model is named {name!r}. Use {', '.join(MODELS)}.")
    return key


def block_of(name: str, yields: "tsm.Yields", **flags: Any) -> "PanelBlock":
    """Build the block with a given name. Each flag that is not None sets one of its options."""
    class_name, preset = MODELS[known_name(name)]
    make, options = getattr(tsm, class_name), dict(preset)
    known = {each.name for each in fields(make)}
    for flag, value in flags.items():
        option = make.series_options.get(flag, flag)
        if value is not None and option not in known:
            raise ValueError(f"The model {name} takes no --{flag}. Leave it out, or use another.")
        if value is not None:
            options[option] = value
    return make(yields, **options)
