"""The flags that add other countries' yields to a command."""

from pathlib import Path
from typing import Annotated, Any

import pymc_tsm as tsm
from pymc_tsm.cli.common import text_option

Abroad = Annotated[
    list[str] | None, text_option("Another country's yields, as Germany=file.csv. Repeatable.")
]


def abroad_of(pairs: list[str] | None, maturities: str | None, freq: str, **options: Any) -> Any:
    """Return the panels that ``--abroad`` names, by country, or None if it names none.

    Each keeps those of the `maturities` that it has. `freq` and the `options` go to `read_yields`.
    """
    from pymc_tsm.data.maturities import locate, to_years

    panels = {}
    for pair in [pairs] if isinstance(pairs, str) else pairs or []:
        name, _, path = (part.strip() for part in pair.partition("="))
        if not (name and path):
            raise ValueError(f"--abroad takes a name and a file, as Germany=de.csv, not {pair!r}.")
        if name in panels:
            raise ValueError(f"--abroad names {name} twice. Give one file for each country.")
        try:
            panel = tsm.read_yields(Path(path), freq=freq, **options)
        except tsm.DataError as error:
            raise ValueError(f"--abroad {name}: {error}") from None
        if maturities:
            wanted = to_years(maturities.split(","))
            shared = wanted[locate(wanted, panel.maturities) >= 0]
            if not len(shared):
                raise ValueError(
                    f"--abroad {name} has none of the --maturities. Add some of its own."
                )
            panel = panel.select(maturities=shared)
        panels[name] = panel
    return panels or None
