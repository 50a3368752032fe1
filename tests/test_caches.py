"""Compiled code on disk, and scripts run as users run them: in new processes, in any home."""

import importlib
import os
import pickle
import pkgutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

import pymc_tsm
from pymc_tsm._backend import cache as _cache
from pymc_tsm._backend.kernels.dispatcher import CachedKernel, load_or_compile
from pymc_tsm._backend.kernels.fingerprint import fingerprint
from pymc_tsm.pricing.affine import affine_recursion


def run_script(folder, source, **environment):
    """Run a script from a file, and return its last line of output and its messages."""
    (folder / "script.py").write_text(source, encoding="utf-8")
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    result = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=600,
        env={name: str(value) for name, value in settings.items() if value is not None},
    )  # fmt: skip
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()[-1], result.stderr


HELPER = """
from pymc_tsm._backend.kernels.jit import kernel_helper
FACTOR = {factor}
@kernel_helper
def scaled(x):
    '''{words}'''
    return FACTOR * x
"""
KERNELS = """
from helper import scaled
from pymc_tsm._backend.kernels.jit import kernel
@kernel
def uses_helper(x):
    return scaled(x)
@kernel
def alone(x):
    return x + 1
print(*[(f(1.0), "loaded" if f.stats.cache_hits else "compiled") for f in (uses_helper, alone)])
"""


def test_an_edit_recompiles_only_the_kernels_that_reach_it(tmp_path):
    def run(**helper):
        (tmp_path / "helper.py").write_text(HELPER.format(**helper), encoding="utf-8")
        return run_script(tmp_path, KERNELS, PYMC_TSM_CACHE=tmp_path / "cache")[0]

    assert run(factor=2, words="One.") == "(2.0, 'compiled') (2.0, 'compiled')"
    assert run(factor=2, words="Other\nwords.") == "(2.0, 'loaded') (2.0, 'loaded')"
    assert run(factor=3, words="One.") == "(3.0, 'compiled') (2.0, 'loaded')"


def test_every_kernel_can_be_cached():
    found = pkgutil.walk_packages(pymc_tsm.__path__, "pymc_tsm.")
    modules = [importlib.import_module(each.name) for each in found if "__" not in each.name]
    kernels = {k for m in modules for k in vars(m).values() if isinstance(k, CachedKernel)}
    assert len(kernels) > 50
    assert [each for each in kernels if fingerprint(each) is None] == []


def test_a_damaged_or_misplaced_entry_counts_as_absent(tmp_path, monkeypatch):
    monkeypatch.setenv("PYMC_TSM_CACHE", str(tmp_path))
    _cache.store("kernels/a", b"code")
    assert _cache.load("kernels/a") == b"code"
    (path,) = tmp_path.rglob("a.*")
    path.with_stem("b").write_bytes(path.read_bytes())
    path.write_bytes(path.read_bytes()[:-1])
    assert [_cache.load(f"kernels/{name}") for name in "abc"] == [None] * 3


IN_ANY_HOME = """
import numpy as np
import pymc_tsm as tsm
from pymc_tsm._backend.executors import running
from pymc_tsm._backend.kernels.linalg import cholesky

def root():
    return cholesky(np.array([[4.0]]), np.ones((1, 1))).item(), bool(cholesky.stats.cache_hits)

tsm.AFNS, tsm.plot_fit
import matplotlib.pyplot
here = root()
with running(2, 2) as tasks:
    tasks.add(root)
    print(here, *tasks)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps its caches outside the home folder")
def test_a_home_that_cannot_be_written_gives_one_notice_and_a_cache_elsewhere(tmp_path):
    # Nobody, not even root, can make a folder inside a file.
    (tmp_path / "home").touch()
    unset = [
        "PYMC_TSM_CACHE",
        "NUMBA_CACHE_DIR",
        "XDG_CACHE_HOME",
        "PYTENSOR_FLAGS",
        "MPLCONFIGDIR",
    ]
    settings = dict.fromkeys(unset) | {"HOME": tmp_path / "home", "TMPDIR": tmp_path}
    output, messages = run_script(tmp_path, IN_ANY_HOME, **settings)
    assert output == "(2.0, False) (2.0, True)"
    assert messages.count("Set the environment variable PYMC_TSM_CACHE") == 1
    assert "Matplotlib" not in messages


SECOND_PROCESS = """
import numba.core.event
import pymc_tsm as tsm

block = tsm.AFNS(tsm.datasets.mcculloch_kwon(start=1985, maturities=["3m", "1y", "5y", "10y"]))
with numba.core.event.install_recorder("numba:run_pass") as recorder:
    idata = tsm.fit(block, draws=10, tune=10, random_seed=1, progressbar=False)
print(len(recorder.buffer), float(idata.sample_stats["lp"].sum()))
"""


@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_another_panel_compiles_nothing_in_any_process_and_has_one_result(fitted, tmp_path, capsys):
    there = run_script(tmp_path, SECOND_PROCESS)[0]
    exec(SECOND_PROCESS, {})
    assert there.startswith("0 ")
    assert capsys.readouterr().out.strip() == there


UNGUARDED = """
import multiprocessing
import os
from pathlib import Path

import pymc_tsm as tsm

multiprocessing.set_start_method({method!r}, force=True)
with open("runs.txt", "a") as runs:
    runs.write("once")

class Spy(tsm.DRAM):
    def step(self, point):
        Path(f"{{os.getpid()}}.pid").touch()
        return super().step(point)

def scheme(block, starts):
    return lambda **run: starts.sample([Spy(model=starts.model)], **run)

class Block(tsm.AFNS):
    sampling = tsm.models.block.Sampling(schemes=dict(paper=scheme))

block = Block(tsm.datasets.mcculloch_kwon(start=1985))
options = dict(sampler="paper", draws=5, tune=5, chains=2, random_seed=1, progressbar=False)
one, two = (tsm.fit(block, cores=cores, **options).posterior["decay"] for cores in (1, 2))
print(one.equals(two))
"""


@pytest.mark.parametrize(
    "method", ["spawn", pytest.param("forkserver", marks=pytest.mark.validation)]
)
def test_a_script_without_a_main_guard_runs_chains_in_other_processes(method, tmp_path):
    assert run_script(tmp_path, UNGUARDED.format(method=method))[0] == "True"
    assert (tmp_path / "runs.txt").read_text() == "once"
    assert len(list(tmp_path.glob("*.pid"))) == 3


def test_an_entry_that_no_longer_suits_the_code_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("PYMC_TSM_CACHE", str(tmp_path))
    _cache.store("graphs/a", pickle.dumps(((), "a kernel that has moved")))
    result = SimpleNamespace(lifted=True)
    assert load_or_compile("graphs/a", lambda *_: 1 / 0, lambda: ("new", result, None)) == "new"
    assert affine_recursion.backward.sizes(2) == ((0,) * 2, (0,) * 4)
    assert "backward" not in vars(pickle.loads(pickle.dumps(affine_recursion)))
