"""Runs that are killed, collide or cannot write leave the earlier results whole."""

import errno
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm._backend.signals import interruptible
from pymc_tsm.analysis.backtesting import window
from pymc_tsm.cli import app, bond_results, panel_results
from pymc_tsm.cli.common import PANEL_FILES, results_folder, write_csv
from pymc_tsm.inference.results import point_result
from tests.helpers import PARAMS, made_up_frame
from tests.test_released import RELEASE

pytestmark = pytest.mark.skipif(os.name == "nt", reason="These need POSIX signals and limits.")

OLD, NEW = (dict.fromkeys(PANEL_FILES, text) for text in ("old", "new"))
FIT = "fit yields.csv --maturity-unit=years --draws=9 --out=out --overwrite"
QUIET = {"executor": 1, "progressbar": False, "draws": 25, "chains": 1, "random_seed": 0}


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    """A folder of earlier results, in which the user also keeps notes."""
    monkeypatch.chdir(tmp_path)
    (out := Path("out")).mkdir()
    for name in (*PANEL_FILES, "notes.txt"):
        (out / name).write_text("old")
        (out / name).chmod(0o640)
    return out


@pytest.fixture
def saved(monkeypatch):
    """A saved fit, which the commands take in place of sampling. Their reports are stubs."""
    block, idata = tsm.load(RELEASE / "afns.nc")
    block.yields.frame.to_csv("yields.csv")
    monkeypatch.setattr(panel_results, "sample_posterior", lambda *_, **__: idata)
    monkeypatch.setattr(panel_results, "panel_parts", lambda *_: None)
    monkeypatch.setattr(panel_results, "write_report", lambda *a: a[4].write_text("report"))
    return block, idata


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def held(folder):
    return {n: (folder / n).read_text("latin-1") for n in PANEL_FILES if (folder / n).exists()}


def others(folder):
    return sorted(set(os.listdir(folder)) - set(PANEL_FILES))


@contextmanager
def child(code, *arguments):
    root = str(Path(tsm.__file__).parents[1])
    with subprocess.Popen(
        [sys.executable, "-c", code, *arguments], stdout=subprocess.PIPE, text=True,
        env=os.environ | {"PYTHONPATH": root},
    ) as process:  # fmt: skip
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def files_limited_to(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


# This overwrites copies of the folder, and kills the nth run before its nth change to the disk.
KILLED = """
import itertools, os, shutil, signal, sys
from pathlib import Path
import filelock
from pymc_tsm._backend.files import atomic
from pymc_tsm.cli.common import PANEL_FILES, results_folder
from pymc_tsm.cli.settings.record import recording

def write(out, text):
    with recording("fit", {"file": text}), results_folder(out, "", True, PANEL_FILES) as results:
        with results.writing() as paths:
            for path in paths:
                with atomic(path) as temporary:
                    temporary.write_text(text)

def watch(event, _):
    if event == "os.symlink" and sys.argv[1] == "no links":
        raise PermissionError
    if event in ("os.rename", "os.link", "os.symlink", "os.mkdir", "os.remove", "os.rmdir"):
        if next(changes) == n:
            os.kill(os.getpid(), signal.SIGKILL)

write(Path("out"), "old")
for n in itertools.count():
    out, changes = Path(shutil.copytree("out", f"killed/{n:03}")), itertools.count()
    if not os.fork():
        sys.addaudithook(watch)
        write(out, "new")
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


@pytest.mark.parametrize("system", ["links", "no links"])
def test_an_overwrite_that_is_killed_at_any_step_leaves_all_old_or_all_new(system):
    with child(KILLED, system) as process:
        assert process.wait() == 0
    ends = []
    for folder in sorted(Path("killed").iterdir()):
        found, had_fit = held(folder), any(folder.glob(".*/new/posterior.nc"))
        assert found in (OLD, NEW) if system == "links" else len(set(found.values())) <= 1
        if (settings := folder / "settings.toml").exists():
            assert all(f'file = "{text}"' in settings.read_text() for text in found.values())
        with results_folder(folder, "", True, PANEL_FILES):
            ends.append(held(folder))
        assert others(folder) == ["interrupted.nc"] * had_fit + ["notes.txt", "settings.toml"]
        assert f'file = "{ends[-1]["report.html"]}"' in settings.read_text()
        assert {(folder / name).lstat().st_mode for name in PANEL_FILES} == {0o100640}
    assert ends == [OLD] * ends.count(OLD) + [NEW] * ends.count(NEW)
    assert min(ends.count(OLD), ends.count(NEW)) > 8


HOLDER = """
import os, time
from pathlib import Path
from pymc_tsm.cli.common import PANEL_FILES, results_folder

with results_folder(Path("out"), "", True, PANEL_FILES), results_folder(None, "a", True, []):
    reader, writer = os.pipe()
    if not os.fork():  # This stands for a chain's process, which outlives its parent a little.
        os.close(writer), print(flush=True), os.read(reader, 1), time.sleep(1), os._exit(0)
    time.sleep(60)
"""


def test_a_second_run_is_refused_or_goes_elsewhere_until_the_first_has_died(out):
    with child(HOLDER) as first:
        first.stdout.readline()
        for command in ("demo", "fit a.csv", "update a.nc a.csv", "curve", "compare a.csv"):
            result = run(f"{command} --out=out --overwrite")
            assert result.exit_code == 1
            assert "Another run is writing to out" in result.output
        with results_folder(None, "a", True, PANEL_FILES) as second:
            assert second.folder == Path("results/a-2")
    assert held(out) == OLD
    with results_folder(out, "", True, PANEL_FILES):
        pass
    assert others(out) == ["notes.txt"]


def test_a_store_serves_one_run_at_a_time(monkeypatch):
    block, refit = tsm.AFNS(tsm.Yields(made_up_frame()), priors=PARAMS), window.refit

    def collide(*arguments, **options):
        with pytest.raises(OSError, match="Another run is writing to store"):
            tsm.backtest(block, "2002-10", store="store", **QUIET)
        return refit(*arguments, **options)

    monkeypatch.setattr(window, "refit", collide)
    assert not tsm.backtest(block, "2002-10", store="store", **QUIET)["failed"].any()
    assert sorted(os.listdir("store")) == ["0-0.npz", "backtest.json"]


def test_a_failed_write_names_its_file_and_leaves_the_old_one(out, saved):
    block = tsm.AFNS(saved[0].yields, priors=PARAMS)
    tsm.backtest(block, "2002-10", store="store", **QUIET)
    Path("store/0-0.npz").unlink()
    for path, write in {
        "out/posterior.nc": lambda path: tsm.save(*saved, path),
        "out/forecast.csv": lambda path: write_csv(saved[0].yields.frame, Path(path)),
        "store/0-0.npz": lambda _: tsm.backtest(block, "2002-10", store="store", **QUIET),
    }.items():
        with pytest.raises(OSError, match=path) as caught, files_limited_to(500):
            write(path)
        assert caught.value.errno == errno.EFBIG
    with files_limited_to(5000):
        result = run(FIT)
    assert result.exit_code == 1
    assert "File too large: 'out/posterior.nc'" in result.output
    assert (held(out), others(out), os.listdir("store")) == (OLD, ["notes.txt"], ["backtest.json"])


def test_a_finished_fit_outlives_a_failed_report(out, saved, monkeypatch):
    monkeypatch.setattr(panel_results, "write_report", lambda *_: int("no report"))
    for line, kept in [
        (FIT, "out/interrupted.nc"),
        (FIT, "out/interrupted-2.nc"),
        (f"{FIT} --out=empty", "empty/posterior.nc"),
    ]:
        result = run(line)
        assert result.exit_code == 1
        assert f"is at {kept}" in result.output
    assert tsm.load(kept)[1].posterior.equals(saved[1].posterior)
    assert (held(out), os.listdir("empty")) == (OLD, ["posterior.nc"])


def test_strict_exits_with_3_after_writing_the_results(out, saved):
    frame = saved[0].yields.frame
    (frame + 3).set_axis(frame.index + pd.offsets.MonthEnd(len(frame))).to_csv("newer.csv")
    for line, verdict in {
        FIT: "has not converged",
        "update out newer.csv --maturity-unit=years --out=out --overwrite": "call for a refit",
    }.items():
        (out / "report.html").write_text("old")
        result = run(f"{line} --strict")
        assert (result.exit_code, held(out)["report.html"]) == (3, "report")
        assert verdict in result.output
        assert f"[{line.split()[0]}]" in (out / "settings.toml").read_text()
    assert others(out) == ["notes.txt", "settings.toml"]


def swallow_sigterm():
    """Do what pm.sample does when it is stopped."""
    assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
    with pytest.raises(KeyboardInterrupt):
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)


def test_a_sampler_that_returns_when_stopped_does_not_replace_whole_results(out, monkeypatch):
    block, idata = tsm.load(RELEASE / "spline.nc")
    monkeypatch.setattr(tsm, "SplineCurve", lambda *_, **__: block)
    monkeypatch.setattr(
        bond_results, "sample_posterior", lambda *_, **__: swallow_sigterm() or idata
    )
    assert run("curve --out=out --overwrite").exit_code == 143
    assert tsm.load(out / "interrupted.nc")[1].posterior.attrs["interrupted"]
    assert held(out) == OLD
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_stopped_comparison_keeps_only_whole_windows_and_resumes(monkeypatch):
    fits = []

    def refit(block, *_, **__):
        fits.append(block)
        if len(fits) == 2:
            swallow_sigterm()
        return point_result(block, PARAMS, 2, 10)

    monkeypatch.setattr(window, "refit", refit)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    made_up_frame().to_csv("yields.csv")
    line = "compare yields.csv --models=afns --refit-every=2 --cores=1 --store=both --out=both"
    assert run(line).exit_code == 143
    assert sorted(os.listdir("both")) == ["0-0.npz", "backtest.json"]
    assert run(f"{line} --strict").exit_code == 3
    assert xr.load_dataset("both/scores.nc")["refit"].sum() == len(fits) - 1


def test_a_signal_that_arrives_in_a_callback_is_not_lost():
    class Callback:
        def __del__(self):
            signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)

    with pytest.raises(KeyboardInterrupt), interruptible():
        Callback()
        for _ in range(500):
            time.sleep(0.01)


# This says when the chains have begun, and then runs the command.
SAMPLING = """
import nutpie, pymc, signal
from pymc_tsm.cli import app

signal.alarm(600)
for module in (nutpie, pymc):
    module.sample = lambda *a, run=module.sample, **k: print("go", flush=True) or run(*a, **k)
app()
"""


@pytest.mark.validation
@pytest.mark.parametrize("priors", ["default", "paper"], ids=["nutpie", "pymc"])
def test_sigterm_saves_the_draws_so_far(priors, out):
    made_up_frame().to_csv("yields.csv")
    options = "--draws=500000 --tune=50 --cores=1 --no-progress --out=out --overwrite"
    with child(SAMPLING, "fit", "yields.csv", f"--priors={priors}", *options.split()) as process:
        next(line for line in process.stdout if line == "go\n")
        time.sleep(10)
        process.terminate()
        assert process.wait(60) == 143
    assert 0 < tsm.load(out / "interrupted.nc")[1].posterior.sizes["draw"] < 500_000
    assert held(out) == OLD
