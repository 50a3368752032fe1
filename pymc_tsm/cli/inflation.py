"""The real yields and the price index that a command's flags name."""

import re
from pathlib import Path
from typing import Annotated, Any

import pymc_tsm as tsm
from pymc_tsm.cli.common import text_option
from pymc_tsm.cli.settings.values import Names
from pymc_tsm.data.errors import listing

Real = Annotated[
    list[Path] | None,
    text_option("A file of real yields, or tips to download. Repeat it to join several."),
    Names(("tips",)),
]
RealMaturities = Annotated[
    str | None, text_option("Real maturities to keep. [default: those of the nominal yields]")
]
Cpi = Annotated[Path | None, text_option("A file of the price index that the real bonds follow.")]


def _price_index(path: Path, dayfirst: bool | None) -> Any:
    """Return a file's only series, or the only one that is named like a price index."""
    table = tsm.read_table(path, dayfirst=dayfirst)
    named = [name for name in table if re.search("cpi|rpi|hicp", str(name), re.I)]
    if len(chosen := list(table) if table.shape[1] == 1 else named) != 1:
        raise ValueError(
            f"{path.name} has the columns {listing(table.columns)}. Keep only the price index, or "
            "name it cpi."
        )
    return table[chosen[0]]


def inflation_series(
    real: list[Path] | None, cpi: Path | None, dayfirst: bool | None, end: str | None,
    maturities: str | None = None, nominal: "tsm.Yields | None" = None, **download: Any,
) -> dict[str, Any]:  # fmt: skip
    """Return any real yields and price index, by role.

    Without `maturities`, the real yields are those that have a twin among any `nominal` ones.
    """
    options: dict[str, Any] = {"end": end, "maturities": maturities and maturities.split(",")}
    curve = None
    if real and str(real[0]).lower() == "tips" and not real[0].is_file():
        curve = tsm.datasets.tips(**download, **options)
    elif real:
        curve = tsm.read_yields(real, dayfirst=dayfirst, **options)
    elif maturities:
        raise ValueError("--real-maturities needs --real, the file of real yields.")
    if curve and nominal and not maturities and (twins := {*curve.labels} & {*nominal.labels}):
        curve = curve.select(maturities=list(twins))
    return {"real": curve, "cpi": None if cpi is None else _price_index(cpi, dayfirst)}
