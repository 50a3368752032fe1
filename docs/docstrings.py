"""A Griffe extension, which turns the docstrings' reStructuredText into Markdown."""

import re
from typing import Any

from griffe import Extension

from pymc_tsm._backend.docstrings import expand

_TABLE = re.compile(r"^(=+) +=+\n(.*?)\n=+ +=+$", re.DOTALL | re.MULTILINE)
_MATH = re.compile(r"^\.\. math::\s+(.*?)\n\n", re.DOTALL | re.MULTILINE)


def _table(found: re.Match[str]) -> str:
    width = len(found[1])
    rows = [f"| {line[:width]} | {line[width:]} |" for line in found[2].splitlines()]
    return "\n".join(["| Name | Meaning |", "| --- | --- |", *rows])


class AsMarkdown(Extension):
    """Inserts shared fragments, and converts tables, formulas and literal blocks."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        """Rewrite one object's docstring."""
        if obj.docstring is not None:
            text = expand(obj.docstring.value)
            text = _MATH.sub(lambda m: f"$${' '.join(m[1].split())}$$\n\n", text)
            text = re.sub(r":math:`(.*?)`", r"$\1$", _TABLE.sub(_table, text))
            obj.docstring.value = text.replace("\n::\n", "").replace("::\n", ":\n")
