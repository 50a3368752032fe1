"""The panel blocks, by the names that the commands know them by."""

from collections.abc import Collection
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pymc_tsm as tsm

if TYPE_CHECKING:
    from pymc_tsm.models.panel import PanelBlock

#: Each model's class name and options. Naming the class lets help list it without importing it.
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "term-structure": ("TermStructure", {}),
    "afns": ("AFNS", {}),
    "afns-diagonal": ("AFNS", {"transition": "diagonal"}),
    "affine": ("GaussianAffine", {}),
    "affine-3": ("GaussianAffine", {"factors": 3}),
    "quadratic": ("Quadratic", {}),
    "quadratic-cdkf": ("Quadratic", {"likelihood": "cdkf"}),
    "cairns": ("Cairns", {}),
    "habitat": ("PreferredHabitat", {}),
    "shadow": ("ShadowRate", {}),
}
#: Models that only forecast. They have no term premia, so only ``compare`` takes them.
BASELINES: dict[str, tuple[str, dict[str, Any]]] = {
    "random-walk": ("RandomWalk", {}),
    "weighted-walk": ("RandomWalk", {"halflife": 11.2}),
    "diebold-li": ("DieboldLi", {}),
    "var": ("YieldVAR", {}),
}
#: A flag's value that sets its option to None. A flag that is itself None was not given.
OFF = object()


def known_name(name: str, among: Collection[str] = MODELS) -> str:
    """Return a model's name as `MODELS` or `BASELINES` spells it, if it is among those allowed."""
    if (key := name.strip().lower()) in among:
        return key
    if key in BASELINES:
        raise ValueError(f"The model {key} has no term premia. Score it with pymc-tsm compare.")
    raise ValueError(f"No model is named {name!r}. Use {', '.join(among)}.")


def block_of(name: str, yields: "tsm.Yields", **flags: Any) -> "PanelBlock":
    """Build the block with a given name. Each flag that is not None sets one of its options."""
    class_name, preset = (MODELS | BASELINES)[known_name(name, MODELS | BASELINES)]
    make, options = getattr(tsm, class_name), dict(preset)
    known = {each.name for each in fields(make)}
    for flag, value in flags.items():
        option = make.series_options.get(flag, flag)
        if value is not None and option not in known:
            raise ValueError(
                f"The model {name} takes no --{flag.replace('_', '-')}. Leave it out, or choose "
                "another --model."
            )
        if value is not None:
            options[option] = None if value is OFF else value
    return make(yields, **options)
