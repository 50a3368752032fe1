import os
import threading
from datetime import date
from types import SimpleNamespace

import pytest

import pymc_tsm as tsm
from pymc_tsm.data.sources import downloads, progress, publishers
from tests.data.server import DAILY, YEARS, publisher

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with publisher(monkeypatch, tmp_path) as running:
        yield running


def age(folder):
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))


def test_each_publisher():
    assert tsm.datasets.gsw() == tsm.Yields(DAILY)
    assert tsm.datasets.ecb(YEARS, freq="monthly") == tsm.Yields(DAILY, freq="monthly")
    assert tsm.datasets.fred([f"dgs{n}" for n in YEARS]) == tsm.Yields(DAILY, quote="par")
    span = {"start": "2021-06", "end": 2022}
    assert tsm.datasets.treasury(**span) == tsm.Yields(DAILY, quote="par", **span)


def test_the_tips_curve_is_real_and_the_others_nominal():
    real = tsm.datasets.tips(maturities=["5y", "10y"], freq="monthly")
    assert real.is_real is True
    assert real.values == pytest.approx(tsm.Yields(DAILY[[5, 10]] - 5, freq="monthly").values)
    for nominal in tsm.datasets.gsw(), tsm.datasets.ecb(YEARS), tsm.datasets.fred("DGS5,DGS10"):
        assert nominal.is_real is False


def test_the_cache_serves_until_it_is_stale_or_refreshed(server, tmp_path):
    for refresh, is_old, asked in [
        (None, 0, 1),
        (None, 0, 1),
        (True, 0, 2),
        (False, 1, 2),
        (None, 1, 3),
    ]:
        if is_old:
            age(tmp_path)
        tsm.datasets.gsw(refresh=refresh)
        assert len(server.asked) == asked


@pytest.mark.parametrize("fault", [503, "cut", "slow"])
def test_a_passing_failure_is_tried_again(server, fault):
    server.faults = [fault, fault]
    assert tsm.datasets.gsw(timeout=0.3 if fault == "slow" else 30) == tsm.Yields(DAILY)
    assert len(server.asked) == 3


@pytest.mark.parametrize(
    ("faults", "message"), [([404], "status 404"), (["page"], "web page"), (["cut"] * 3, "offline")]
)
def test_a_failure_is_named_and_never_replaces_a_copy(server, tmp_path, faults, message):
    server.faults = list(faults)
    with pytest.raises(OSError, match=message):
        tsm.datasets.gsw()
    assert not list(tmp_path.iterdir())
    first = tsm.datasets.gsw()
    age(tmp_path)
    server.faults = list(faults)
    with pytest.warns(UserWarning, match=f"{message}.*Using the copy of 2001"):
        assert tsm.datasets.gsw() == first


def test_the_user_agent_names_requests_and_then_this_package(server):
    tsm.datasets.gsw()
    assert [name.split("/")[0] for name in server.user_agent.split()] == [
        "python-requests",
        "pymc-tsm",
    ]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("7", [7]),
        ("Sun, 09 Sep 2001 01:47:10 GMT", [30]),
        ("Sat, 08 Sep 2001 00:00:00 GMT", []),
        ("soon", []),
    ],
)
def test_a_short_pause_that_the_server_asks_for_is_kept(server, monkeypatch, header, expected):
    slept = []
    monkeypatch.setattr(downloads, "time", SimpleNamespace(time=lambda: 1e9, sleep=slept.append))
    server.faults, server.retry_after = [429, "cut"], header
    assert tsm.datasets.gsw() == tsm.Yields(DAILY)
    assert slept == expected


def test_a_long_pause_ends_all_requests_and_old_copies_serve(server, tmp_path):
    first = tsm.datasets.fred(["DGS1", "DGS2"], quote="par")
    age(tmp_path)
    server.asked, server.faults, server.retry_after = [], [503], "3600"
    with pytest.warns(UserWarning, match="a pause of 3600 s. Using the copy"):
        assert tsm.datasets.fred(["DGS1", "DGS2"], quote="par") == first
    assert len(server.asked) == 1


@pytest.mark.parametrize(("is_terminal", "shown"), [(True, ": file 2 of 2 "), (False, ".\n")])
def test_only_long_downloads_show_their_progress(monkeypatch, capsys, is_terminal, shown):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress.Console, "is_terminal", is_terminal)
    tsm.datasets.fred(["DGS1", "DGS2"])
    assert capsys.readouterr() == ("", "")
    # This timer has always run out, however quick the download.
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(threading.Timer, "cancel", lambda _: None)
    tsm.datasets.fred(["DGS1", "DGS2"], refresh=True)
    output, messages = capsys.readouterr()
    assert not output
    assert f"Downloading from FRED{shown}" in messages


@pytest.mark.parametrize(
    ("codes", "columns"),
    [
        ("OWN1,OWN5,OWN10", {"OWN1": "1y", "own5": 5, "OWN10": "120m"}),
        ("DGS1,OWN5,DGS10", {"OWN5": "5y"}),
        ("DGS1,DGS2,DGS5,DGS10", ["DGS1*", "DGS5"]),
        ("THREEFY0100.B,THREEFY5,THREEFY1000.B", {"THREEFY0100.B": 1, "THREEFY1000.B": 10}),
    ],
)
def test_columns_name_and_choose_among_all_of_freds_series(codes, columns):
    quote = "par" if "DGS" in codes else "zero"
    expected = tsm.Yields(DAILY[[1, 5, 10]], quote=quote)
    assert tsm.datasets.fred(codes, columns=columns, quote=quote) == expected


def test_the_ecbs_codes_choose_zero_or_par_yields(server):
    assert tsm.datasets.ecb(["SR_1Y", "2y"]) == tsm.Yields(DAILY, maturities=[1, 2])
    found = tsm.datasets.ecb(["py_1y", "PY_2Y"], columns="*PY_*", quote="par")
    assert found.labels == ["1y", "2y"]
    assert ".PY_1Y+PY_2Y?" in server.asked[-1]


def set_today(monkeypatch, *day):
    monkeypatch.setattr(publishers, "date", type("Day", (date,), {"today": lambda: date(*day)}))


def test_the_treasurys_new_year_is_read_from_its_first_day(monkeypatch):
    set_today(monkeypatch, 2023, 1, 2)
    monkeypatch.setattr("tests.data.server.DAILY", DAILY[:"2023-01-02"])
    assert tsm.datasets.treasury(2022).dates[-1].date() == date(2023, 1, 2)


@pytest.mark.parametrize("fault", [None, "empty", 404])
def test_a_new_year_may_have_no_table_until_6_january(server, monkeypatch, fault):
    set_today(monkeypatch, 2024, 1, 1)
    server.faults = [None, fault, fault]
    assert tsm.datasets.treasury(2023).dates[-1].year == 2023
    with pytest.raises(tsm.DataError, match="no yields of 2024 yet"):
        tsm.datasets.treasury(2024)
    server.faults = [503] * 3
    with pytest.warns(UserWarning, match="yields of 2024 are left out.*503"):
        tsm.datasets.treasury(2023)
    set_today(monkeypatch, 2024, 1, 6)
    with pytest.raises(OSError, match="Cannot download"):
        tsm.datasets.treasury(2023)


def test_bad_requests_are_refused_before_any_download(server):
    for call, message in [
        (lambda: tsm.datasets.fred("GDP"), "show no maturity"),
        (lambda: tsm.datasets.ecb(["1m"]), "no yield at 1m"),
        (lambda: tsm.datasets.ecb(["1y", "PY_2Y"]), "either for zero yields"),
        (lambda: tsm.datasets.fred("DGS1&id=DGS2"), "show no maturity"),
        (lambda: tsm.datasets.treasury(end=1980), "runs from 1990"),
    ]:
        with pytest.raises(tsm.DataError, match=message):
            call()
    assert not server.asked
