import ast
from pathlib import Path

import pymc_tsm

PACKAGE = Path(pymc_tsm.__file__).parent
# Each may import from itself, from those before it, and from the private modules.
ORDER = [
    "data",
    "filters",
    "pricing",
    "ops",
    "graphs",
    "steps",
    "models",
    "convergence",
    "fitting",
    "refit",
    "maximum",
    "storage",
    "analysis",
    "history",
    "backtesting",
    "updating",
    "plots",
    "cli",
]


def level(module):
    return -1 if module.startswith("_") else ORDER.index(module)


def test_imports_run_one_way():
    backwards = [
        (path.name, node.module)
        for path in PACKAGE.rglob("*.py")
        if (own := path.relative_to(PACKAGE).parts[0].removesuffix(".py"))[:2] != "__"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith("pymc_tsm.")
        and level(node.module.split(".")[1]) > level(own)
    ]
    assert backwards == []
