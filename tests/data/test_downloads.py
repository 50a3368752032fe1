import os

import pytest

import pymc_tsm as tsm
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


def test_bad_requests_are_refused_before_any_download(server):
    for call, message in [
        (lambda: tsm.datasets.fred("GDP"), "show no maturity"),
        (lambda: tsm.datasets.ecb(["1m"]), "no yield at 1m"),
        (lambda: tsm.datasets.treasury(end=1980), "runs from 1990"),
    ]:
        with pytest.raises(tsm.DataError, match=message):
            call()
    assert not server.asked
