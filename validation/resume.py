"""A pytest plugin that skips the checks that have already passed on the same code.

    python -m pytest -p validation.resume -m validation

Unlike ``--stepwise``, it goes on after a failure, and works with several workers. Passes are kept
in pytest's cache, so ``--cache-clear`` starts afresh.
"""

import hashlib
from collections.abc import Generator

import pytest

from validation.version import code_digest

_KEY = pytest.StashKey[str]()


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Skip each check that passed with the same package, and the same file of tests."""
    code = code_digest()
    for item in items:
        check = hashlib.sha256(item.nodeid.encode() + item.path.read_bytes()).hexdigest()[:16]
        item.stash[_KEY] = f"passed/{code}/{check}"
        if config.cache.get(item.stash[_KEY], False):
            item.add_marker(pytest.mark.skip(reason="It has passed on this code."))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Record a pass as soon as it happens, so that a stopped run keeps it."""
    report = yield
    if report.when == "call" and report.passed:
        item.config.cache.set(item.stash[_KEY], True)
    return report
