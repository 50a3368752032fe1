"""The yields that a command's arguments name: files, or a publisher's data."""

from pathlib import Path
from typing import Annotated, Any

import typer

import pymc_tsm as tsm
from pymc_tsm.cli.common import text_option
from pymc_tsm.cli.settings.values import Names
from pymc_tsm.data.errors import listing, printable

# Beyond ten years, yields have long gaps and bend away from what three factors can fit.
_PUBLISHERS = {
    "gsw": ("the US yields of Gürkaynak, Sack and Wright (2007)", "1y,2y,3y,5y,7y,10y"),
    "fred": ("US constant-maturity yields from FRED", "3m,6m,1y,2y,3y,5y,7y,10y"),
    "treasury": ("the US Treasury's yield curve", "3m,6m,1y,2y,3y,5y,7y,10y"),
    "ecb": ("the ECB's AAA yield curve", "3m,6m,1y,2y,3y,5y,7y,10y"),
}

Files = Annotated[
    list[Path],
    typer.Argument(help="Files of yields to join, or gsw, fred, treasury or ecb to download."),
    Names(tuple(_PUBLISHERS)),
]
Maturities = Annotated[str | None, text_option("Maturities to keep, as 3m,1y,10y.")]
End = Annotated[str | None, text_option("Last date.")]
Freq = Annotated[str | None, text_option("Thin to weekly, monthly, quarterly...")]
Units = Annotated[str | None, text_option("The yields' unit: percent, decimal or bp.")]
MaturityUnit = Annotated[str | None, text_option("days, months or years, for headings such as 12.")]
CheckUnits = Annotated[bool, typer.Option(help="Refuse yields that are not credible.")]
Screen = Annotated[
    str, typer.Option(help="For spikes, false zeros and the like: warn, missing, raise or off.")
]
Quote = Annotated[str | None, text_option("zero, or par to convert par yields to zero yields.")]
Frequency = Annotated[int | None, text_option("Coupons a year, for par yields. Usually 2.")]
Compounding = Annotated[
    str | None, text_option("continuous, annual, semiannual..., or by maturity, as 3m=discount.")
]
Columns = Annotated[str | None, text_option("Headings to read, as US* or TB3=3m,T10=10y.")]
Refresh = Annotated[bool | None, text_option("Download again, or use any cached copy.")]
Timeout = Annotated[float, typer.Option(help="Seconds to wait for a download.")]


def _pairs(text: str) -> list[tuple[str, str | None]]:
    """Return each name in "a,b=10y", with its value if it has one."""
    parts = [part.partition("=") for part in text.split(",")]
    return [(name.strip(), value.strip() or None) for name, _, value in parts]


def _headings(columns: str, files: int) -> Any:
    """Return the headings to read. One that is repeated for each file names that file's column."""
    pairs = _pairs(columns)
    return (
        [dict([pair]) for pair in pairs] if len(dict(pairs)) < len(pairs) == files else dict(pairs)
    )


def panel_of(
    files: list[Path],
    maturities: str | None,
    columns: str | None,
    refresh: bool | None,
    timeout: float,
    thin_downloads: bool = True,
    **options: Any,
) -> tuple["tsm.Yields", str, str]:
    """Return some yields, a description of their source, and a name for the folder of results."""
    options["columns"] = columns and _headings(columns, len(files))
    if "=" in (options.get("compounding") or ""):
        options["compounding"] = dict(_pairs(options["compounding"]))
    options["maturities"] = maturities and maturities.split(",")
    options = {name: value for name, value in options.items() if value is not None}
    name = str(files[0]).lower()
    if len(files) > 1 or name not in _PUBLISHERS or files[0].is_file():
        source = listing((file.name for file in files), 3)
        return tsm.read_yields(files, **options), source, printable(files[0].stem).replace("\\", "")
    source, usual = _PUBLISHERS[name]
    defaults = {"maturities": None if columns else usual.split(",")}
    options = {"freq": "monthly"} | options if thin_downloads else options
    download = getattr(tsm.datasets, name)
    return download(refresh=refresh, timeout=timeout, **defaults | options), source, name
