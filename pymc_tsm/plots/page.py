"""Self-contained HTML pages, and the choice between a page and a workbook."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2

from pymc_tsm._backend.files import PathLike, atomic
from pymc_tsm._version import __version__
from pymc_tsm.analysis.summaries import interval_name
from pymc_tsm.data.errors import printable

#: The probability of the intervals in reports and in the command's output.
PROB = 0.9


def embedded(figure: Any) -> str:
    """Return a figure as a data URI, and close it."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def is_workbook(path: PathLike) -> bool:
    """Say whether a report's path names a workbook or a page, and refuse one that names neither."""
    if (suffix := Path(path).suffix.lower()) not in (".html", ".htm", ".xlsx"):
        raise ValueError(
            f"Cannot tell which format to write {printable(path)} in. End its name in .html for a "
            "page, or in .xlsx for a workbook."
        )
    return suffix == ".xlsx"


def write_page(path: PathLike, /, template: str, **contents: Any) -> None:
    """Fill one of this folder's templates, and write it whole or not at all."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pymc_tsm.plots", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template(template).render(
        contents, interval=interval_name(PROB), version=__version__
    )
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
