"""Backtests that sample: what they may know, and where they run."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import pymc_tsm as tsm
from pymc_tsm._backend.graphs import machine_code
from pymc_tsm.analysis.backtesting import window
from pymc_tsm.cli import app
from pymc_tsm.inference.refit import refit
from tests.helpers import MACRO_PARAMS, made_up_frame, made_up_macro
from tests.test_cli import CliRunner

pytestmark = pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
LAYOUT = tsm.AFNS(tsm.Yields(made_up_frame()), made_up_macro(made_up_frame().index))
YIELDS = LAYOUT.simulate(MACRO_PARAMS, 52, 0)
# The mean short rate, the macro means and the shocks' priors all come from the data.
PRIORS = {n: v for n, v in MACRO_PARAMS.items() if n not in ("shock_sd", "mean_short_rate")}
BLOCK = tsm.AFNS(YIELDS, YIELDS.macro, priors=PRIORS)
OPTIONS = {"refit_every": 3, "draws": 100, "tune": 100, "chains": 2, "progressbar": False}


def run(block=BLOCK, **options):
    return tsm.backtest(block, "2004-05", [1, 2], **{"random_seed": 1, **OPTIONS, **options})


@pytest.fixture(scope="module")
def serial():
    return run(executor=1)


def wait_for(folder, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.validation
def test_a_refit_has_the_posterior_of_a_fit():
    ours = refit(BLOCK, None, draws=1000, tune=300, chains=2, rng=np.random.default_rng(0))
    theirs = tsm.fit(BLOCK, random_seed=0, progressbar=False).posterior["shock_sd"]
    ours, over = ours.posterior["shock_sd"], ("chain", "draw")
    assert (abs(ours.mean(over) - theirs.mean(over)) < 0.12 * theirs.std(over)).all()
    np.testing.assert_allclose(ours.std(over), theirs.std(over), rtol=0.12)


def test_later_data_do_not_reach_a_forecast_and_nothing_compiles_again(serial):
    frame, macro, origin = YIELDS.frame, YIELDS.macro.copy(), "2004-09-30"
    frame.loc["2004-10":] += 3
    macro.loc["2004-10":] *= -2
    frame.iloc[-6, 2], before = np.nan, set(machine_code._loaded)
    changed = run(tsm.AFNS(tsm.Yields(frame), macro, priors=PRIORS), executor=1)
    forecasts = ["mean", "sd", "pareto_k", "refit"]
    early = {"origin": slice(None, origin)}
    xr.testing.assert_identical(changed[forecasts].sel(early), serial[forecasts].sel(early))
    assert (changed["mean"] != serial["mean"]).sel(origin="2004-10-31").all()
    assert changed["refit"].sel(model="AFNS", origin="2004-10-31")
    assert set(machine_code._loaded) == before


@pytest.mark.validation
@pytest.mark.parametrize("length", [None, 36])
def test_weights_follow_refits_at_every_date(length):
    options = {"draws": 500, "window": length, "executor": 1}
    block = replace(BLOCK, priors={**PRIORS, "mean_short_rate": 4.0})
    weighted, exact = (run(block, refit_every=n, **options).sel(model="AFNS") for n in (24, 1))
    assert weighted["refit"].sum() < 4 < exact["refit"].sum() == 11
    assert abs(weighted["log_ppd"] - exact["log_ppd"]).mean() < 0.1


def test_local_processes_and_threads_give_the_same_scores(serial):
    xr.testing.assert_identical(run(executor=2), serial)
    with ThreadPoolExecutor(2) as threads:
        xr.testing.assert_identical(run(executor=threads), serial)


@pytest.mark.validation
def test_dask_gives_the_same_scores_when_a_worker_is_killed_and_serves_the_command(
    serial, tmp_path
):
    setup = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(host="127.0.0.1", **setup) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)
        with ThreadPoolExecutor(1) as driver:
            scores = driver.submit(run, executor=client, store=tmp_path / "store")
            wait_for(tmp_path / "store", 1)
            while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
                assert not scores.done()
            os.kill(pids[busy[0]], signal.SIGKILL)
            xr.testing.assert_identical(scores.result(), serial)

        YIELDS.frame.to_csv(tmp_path / "y.csv")
        options = f"--models afns-diagonal --draws 50 --tune 100 --out {tmp_path} --no-progress"
        command = f"compare {tmp_path}/y.csv --scheduler {cluster.scheduler_address} {options}"
        output = CliRunner().invoke(app, command.split(), catch_exceptions=False).output
    table = pd.read_csv(tmp_path / "comparison.csv", index_col=[0, 1])
    expected = tsm.compare(xr.load_dataset(tmp_path / "scores.nc"))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert f"{table['log_ppl'].iloc[0]:.1f}" in output
    assert "have not converged" in output


def test_a_killed_run_resumes_to_the_same_scores(serial, tmp_path, monkeypatch):
    code = (
        f"from tests.backtesting.test_refits import run; run(executor=1, store={str(tmp_path)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        wait_for(tmp_path, 2)
        process.kill()
    kept, calls = len(list(tmp_path.glob("*.npz"))), []
    monkeypatch.setattr(window, "refit", lambda *a, **k: calls.append(1) or refit(*a, **k))
    xr.testing.assert_identical(run(executor=1, store=tmp_path), serial)
    assert 0 < len(calls) == serial["refit"].sum() - kept
