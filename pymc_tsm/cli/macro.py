"""The flag --transform, which turns a file of macro levels into a model's series."""

from collections.abc import Sequence
from typing import Any

import pymc_tsm as tsm


def transformed(macro: Any, flags: Sequence[str] | str | None) -> Any:
    """Return the series that some flags name, each as ``name=transform``, or all without any."""
    if not flags:
        return macro
    if macro is None:
        raise ValueError("--transform applies to the series of --macro. Give that file too.")
    transforms = {}
    for flag in [flags] if isinstance(flags, str) else flags:
        name, _, transform = (each.strip() for each in flag.rpartition("="))
        if not name or name in transforms:
            raise ValueError(
                f"--transform takes each series once, with its transform after an equals sign, "
                f"and not {flag!r}."
            )
        transforms[name] = transform
    return tsm.transform_macro(macro, transforms)
