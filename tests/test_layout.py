"""The direction of imports, and that no analysis asks which block it holds."""

import ast
import re
from dataclasses import is_dataclass
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pymc_tsm

PACKAGE = Path(pymc_tsm.__file__).parent
# A module belongs to the longest of these that starts its name. It imports only from that layer and
# from earlier ones.
LAYERS = [
    "_version", "_backend", "data", "statespace", "pricing", "parameters", "inference.steps",
    "components", "models", "inference", "analysis", "plots", "cli", "__main__",
]  # fmt: skip
# These earlier layers are closed to a layer too.
CLOSED = {
    "statespace": {"data"},
    "parameters": {"data", "pricing"},
    "inference.steps": {"data", "pricing"},
    "components": {"inference.steps"},
}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def layer_of(module):
    return max((each for each in LAYERS if f"{module}.".startswith(f"{each}.")), key=len)


def imported(module, source):
    """Yield the full name of all that a module imports from the package, anywhere in its code."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = f"pymc_tsm.{module}".rpartition(".")[0]
            base = resolve_name("." * node.level + (node.module or ""), parent)
            names = [f"{base}.{alias.name}" for alias in node.names]
        yield from (name for name in names if name.partition(".")[0] == "pymc_tsm")


def wrong_imports(module, source):
    own = layer_of(module)
    allowed = set(LAYERS[: LAYERS.index(own) + 1]) - CLOSED.get(own, set())

    def is_allowed(name):
        try:
            return layer_of(name.partition(".")[2]) in allowed
        except ValueError:  # The package itself, or one of its public names.
            return own == "cli"

    return [name for name in imported(module, source) if not is_allowed(name)]


def test_imports_run_one_way():
    wrong = {module: wrong_imports(module, source) for module, source in SOURCES.items()}
    assert {module: names for module, names in wrong.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("pricing.affine", "from pymc_tsm.models.afns import AFNS"),
        ("components.rates", "import pymc_tsm.analysis.summaries"),
        ("components.rates", "from pymc_tsm.inference.steps.starts import Starts"),
        ("inference.steps.modes", "from pymc_tsm.inference import fitting"),
        ("models.afns", "def late():\n    from ..analysis import summaries"),
        ("statespace.dynamics", "from pymc_tsm.data.yields import Yields"),
        ("data.yields", "from pymc_tsm import fit"),
    ],
)
def test_a_wrong_import_is_found(module, source):
    assert len(wrong_imports(module, source)) == 1


def classes_asked_for(source):
    """Yield the names in the second argument of each isinstance or issubclass."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            yield from re.findall(r"\w+", ast.unparse(node.args[1]))


def test_no_analysis_asks_for_the_class_of_a_block_or_a_part():
    parts = {
        name
        for name in pymc_tsm.components.__all__
        if is_dataclass(getattr(pymc_tsm.components, name))
    }
    classes = {*parts, *re.findall(r"class (\w+)\(\w*Block\)", "".join(SOURCES.values()))}
    assert {"AFNS", "BondBlock", "PanelBlock", "FlooredCurve"} <= classes
    assert "AFNS" in classes_asked_for("isinstance(block, Cairns | tsm.AFNS)")
    asked = {
        (module, name)
        for module, source in SOURCES.items()
        if layer_of(module) in ("inference.steps", "inference", "analysis", "plots")
        for name in classes.intersection(classes_asked_for(source))
    }
    assert asked == set()
