"""What a fresh process imports, and what still works when PyMC has moved a private hook."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_tsm as tsm
from tests.helpers import made_up_frame
from tests.test_released import RELEASE

PRELUDE = f"""
import sys
from pathlib import Path

RELEASE = Path({str(RELEASE)!r})

def assert_not_loaded(*names):
    assert not (loaded := sys.modules.keys() & set(names)), loaded
"""


def run_afresh(script, folder):
    paths = [str(Path(tsm.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    result = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], cwd=folder, capture_output=True, text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
    )  # fmt: skip
    assert result.returncode == 0, result.stderr


def test_the_stub_lists_what_the_package_exports():
    stub = ast.parse(Path(tsm.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    names = {}
    exec("from pymc_tsm import *", names)
    assert set(ast.literal_eval(stub.body[-1].value)) == names.keys() - {"__builtins__"}
    assert {*tsm.__all__, "__doc__"} <= set(dir(tsm))
    with pytest.raises(AttributeError, match="absent"):
        _ = tsm.absent


LAZY = """
import pymc_tsm as tsm
from pymc_tsm.cli import app
from typer.testing import CliRunner

for command in ("", "demo", "fit", "update", "curve", "compare"):
    assert "Usage" in CliRunner().invoke(app, [*command.split(), "--help"]).output
assert tsm.__version__ and "AFNS" in dir(tsm)
assert_not_loaded("numpy", "pandas")

tsm.read_yields("yields.csv", quote="par"), tsm.read_table("yields.csv"), tsm.read_bonds
tsm.datasets.mcculloch_kwon(), tsm.datasets.simulated_bonds()
for arguments in (
    "fit absent.csv",
    "fit yields.csv --model absent",
    "fit yields.csv --floor low",
    "fit yields.csv --units decimal",
    "demo --out yields.csv/results",
    "update absent.nc yields.csv",
    "curve yields.csv",
    "curve --base absent.nc",
    "compare yields.csv --horizons soon",
):
    assert CliRunner().invoke(app, arguments.split()).output.startswith("Error"), arguments
assert_not_loaded("pymc", "pytensor", "arviz", "matplotlib", "numba", "xarray")

assert issubclass(tsm.SplineCurve, tsm.models.block.Block)
assert issubclass(tsm.models.panel.PanelBlock, tsm.models.block.Block)
for file in RELEASE.glob("*.nc"):
    tsm.load(file)
"""


def test_help_readers_and_bad_input_do_not_load_pymc_and_load_knows_every_block(tmp_path):
    made_up_frame().to_csv(tmp_path / "yields.csv")
    run_afresh(LAZY, tmp_path)


MOVED = """
import pkgutil
import pymc as pm
import pytest
from pytensor.link.numba.dispatch import numba_funcify

# PyMC's own code still needs its hooks, so they are hidden only from those who import them later.
for path in (
    "pymc.logprob.abstract:_logprob",
    "pymc.distributions.distribution:_support_point",
    "pymc.distributions.transforms:_default_transform",
    "pymc.step_methods.compound:StepMethodState",
    "pymc.step_methods.compound:Competence",
    "pytensor.link.numba.dispatch.basic:register_funcify_and_cache_key",
):
    module, name = path.split(":")
    real = pkgutil.resolve_name(module)
    copy = sys.modules[module] = type(real)(module)
    vars(copy).update({key: value for key, value in vars(real).items() if key != name})

import pymc_tsm as tsm
from pymc_tsm import *
from pymc_tsm._backend.kernels.op import KernelOp
from pymc_tsm.parameters.priors import CustomPriorRV

fits = {file.stem: tsm.load(file) for file in RELEASE.glob("*.nc")}
block, idata = fits["afns"]
tsm.term_premia(tsm.AFNS(block.yields), idata)
tsm.save(block, idata, "fit.nc")

def refused(cause):
    return pytest.raises(ImportError, match=f"{cause}.*PyMC {pm.__version__}.*pip install")

with refused("Building this model"):
    tsm.fit(block)
with refused("Building this model.*_(logprob|support_point)"), pm.Model():
    CustomPriorRV.make_node(None)
with refused("TaRB.*StepMethodState"):
    tsm.TaRB()
with refused("Numba.*register_funcify_and_cache_key"):
    numba_funcify.dispatch(KernelOp)(None)
"""


def test_a_moved_hook_fails_only_what_needs_it(tmp_path):
    run_afresh(MOVED, tmp_path)
