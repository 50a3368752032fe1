"""What release 0.1.0 promised: its names, arguments and flags, and the files that it wrote."""

import inspect
import json
import os
import shutil
import warnings
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import typer

import pymc_tsm as tsm
from pymc_tsm.analysis.backtesting import window
from pymc_tsm.cli import app
from pymc_tsm.inference.results import point_result

RELEASE = Path(__file__).with_name("fixtures") / "release-0.1.0"


def read(name, folder=RELEASE):
    return json.loads(Path(folder, name).read_text(encoding="utf-8"))


INTERFACE = read("interface.json")
# PYMC_TSM_RELEASED may name another folder of released fits, in the same layout.
FITS = {
    Path(folder, name): expected
    for folder in filter(None, [RELEASE, os.environ.get("PYMC_TSM_RELEASED")])
    for name, expected in read("expected.json", folder).items()
}


@pytest.mark.parametrize("file", FITS, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_a_released_fit_opens_with_the_values_that_it_had(file):
    expected, (block, idata) = FITS[file], tsm.load(file)
    assert type(block).__name__ == expected["block"]
    sums = {name: float(idata.posterior[name].sum()) for name in expected["sums"]}
    assert sums == pytest.approx(expected["sums"], rel=1e-12)
    params = {name: idata.posterior[name].values[0, 0] for name in expected["parameters"]}
    if "curve" in expected:
        curve = block.curve(params, np.array(expected["state"]), expected["years"])
        np.testing.assert_allclose(curve, expected["curve"], rtol=1e-7)
    if "loglike" in expected:
        assert block.loglike(params) == pytest.approx(expected["loglike"], rel=1e-8)


@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_a_released_backtest_resumes_without_fitting(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "refit", lambda *_, **__: pytest.fail("The store was not used."))
    store = shutil.copytree(RELEASE / "backtest-store", tmp_path / "store")
    scores = tsm.backtest(
        {"afns": tsm.load(RELEASE / "afns.nc")[0]}, start="2002-09-30", horizons=[1],
        random_seed=1, store=store, executor=1, progressbar=False,
    )  # fmt: skip
    assert float(scores["log_ppd"].sel(model="afns").sum()) == pytest.approx(14.047153, abs=1e-6)


@pytest.mark.parametrize("name", ["afns", "afns-macro", "afns-surveys", "shadow"])
def test_a_released_fit_keeps_the_priors_that_it_was_drawn_under(name, tmp_path):
    block, idata = tsm.load(RELEASE / f"{name}.nc")
    tsm.save(block, idata, tmp_path / "again.nc")
    for each in block, tsm.load(tmp_path / "again.nc")[0]:
        if name == "afns-surveys":
            assert "mean_short_rate" not in each.fixed
        else:
            drawn = idata.posterior["mean_short_rate"]
            np.testing.assert_allclose(drawn, each.fixed["mean_short_rate"], rtol=1e-12)


@pytest.mark.parametrize("is_released", [True, False])
def test_a_store_goes_on_under_the_priors_that_it_began_with(is_released, tmp_path, monkeypatch):
    fitted, store = [], tmp_path / "store"

    def record(block, *_, **__):
        fitted.append(block)
        return point_result(block, block.start(), 2, 50)

    monkeypatch.setattr(window, "refit", record)
    if is_released:
        shutil.copytree(RELEASE / "backtest-store", store, ignore=shutil.ignore_patterns("*.npz"))
    blocks = {"afns": tsm.AFNS(tsm.load(RELEASE / "afns.nc")[0].yields)}
    for _ in range(2):
        with warnings.catch_warnings(action="ignore", category=tsm.ConvergenceWarning):
            tsm.backtest(
                blocks, "2002-09-30", random_seed=1, store=store, executor=1, progressbar=False
            )
        (store / "0-0.npz").unlink()
    assert ["mean_short_rate" in each.fixed for each in fitted] == [is_released] * 2


def test_released_names_are_exported():
    released = {name.partition(".")[0] for name in INTERFACE["callables"]} | {"__version__"}
    assert released <= set(tsm.__all__)


@pytest.mark.parametrize("name", INTERFACE["callables"])
def test_released_calls_still_bind(name):
    released, function = INTERFACE["callables"][name], attrgetter(name)(tsm)
    if inspect.isclass(function) and issubclass(function, Exception):
        return
    now = inspect.signature(function).parameters
    named = {n: p for n, p in now.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    assert released.keys() <= named.keys()
    positional = [n for n, p in named.items() if p.kind is not p.KEYWORD_ONLY]
    places = {n: was["position"] for n, was in released.items() if was["position"] is not None}
    assert places.items() <= {n: place for place, n in enumerate(positional)}.items()
    required = {n for n, p in named.items() if p.default is p.empty}
    assert required <= {n for n, was in released.items() if was["required"]}


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_released_flags_are_still_taken(command):
    options = typer.main.get_command(app).commands[command].params
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert set(INTERFACE["flags"][command]) <= flags


def test_a_store_whose_last_month_was_unfinished_is_still_used(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "refit", lambda *_, **__: pytest.fail("The store was not used."))
    store = shutil.copytree(RELEASE / "backtest-store", tmp_path / "store")
    frame = tsm.load(RELEASE / "afns.nc")[0].yields.frame
    block = tsm.AFNS(
        tsm.Yields(frame.rename(index={frame.index[-1]: frame.index[-1].replace(day=12)}))
    )
    options = {"random_seed": 1, "store": store, "executor": 1, "progressbar": False}
    scores = tsm.backtest({"afns": block}, start="2002-09-30", horizons=[1], **options)
    assert scores["log_ppd"].sel(model="afns").sum() == pytest.approx(14.047153)
