"""The other estimates of term premia that a command's report sets beside its own."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pymc_tsm as tsm
from pymc_tsm.cli.common import PANEL_FILES, saved_fit, text_option
from pymc_tsm.cli.settings.values import Names

if TYPE_CHECKING:
    from pymc_tsm.analysis.premia.overlays import Overlays

Beside = Annotated[
    list[Path] | None,
    text_option("Premia to draw beside these: acm, a file of them, or a saved fit. Repeatable."),
    Names(("acm",)),
]
PlotStart = Annotated[str | None, text_option("First date that the report shows.")]


def _read(path: Path, dayfirst: bool | None) -> Any:
    if not (path.is_dir() or path.suffix == ".nc"):
        try:
            return tsm.read_table(path, dayfirst=dayfirst)
        except tsm.DataError as error:
            hint = " For an earlier fit, name its folder." * (path.name in PANEL_FILES)
            raise ValueError(f"--beside {path}: {error}{hint}") from None
    from pymc_tsm.models.capabilities import HasBonds

    block, idata = tsm.load(saved_fit(path / PANEL_FILES[0] if path.is_dir() else path))
    if isinstance(block, HasBonds):
        raise ValueError(f"{path} is a fit to bonds, which has no term premia. Leave it out.")
    return block, idata


def read_beside(
    beside: list[Path] | None, plot_start: str | None, dayfirst: bool | None = None
) -> Callable[["tsm.PanelBlock"], "Overlays"]:
    """Read what ``--beside`` names, and return the function that checks it against a block."""
    from pymc_tsm.data.dates import date_span

    if plot_start is not None:
        date_span("--plot-start", plot_start)
    paths = [path for path in beside or [] if str(path).lower() != "acm" or path.is_file()]
    names = [path.name for path in paths]
    others = {
        name if names.count(name) == 1 else str(path): _read(path, dayfirst)
        for name, path in zip(names, paths, strict=True)
    }

    def against(block: "tsm.PanelBlock") -> "Overlays":
        from pymc_tsm.analysis.premia.acm import most_factors
        from pymc_tsm.plots.panel import default_overlays

        if len(paths) < len(beside or []):
            try:
                factors = most_factors(block.yields)
                others[f"ACM, {factors} factors"] = tsm.acm(block.yields, factors)
            except ValueError as error:
                raise ValueError(f"--beside acm cannot be used. {error}") from None
        try:
            return default_overlays(block, others, plot_start)
        except ValueError as error:
            raise ValueError(str(error).replace(" start=", " --plot-start=")) from None

    return against
