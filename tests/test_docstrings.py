"""The public docstrings are complete, and their examples run."""

import doctest
import inspect
import re
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_tsm as tsm
from pymc_tsm._backend.docstrings import FRAGMENTS, expand, with_fragments

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (tsm, tsm.components)
    for name in module.__all__
    if name not in ("__version__", "components")
}


def members(owner):
    """Yield the name and docstring of each public method or function that this package defines."""
    for name, member in inspect.getmembers_static(owner):
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        member = getattr(member, "__func__", member)
        is_ours = inspect.isfunction(member) and member.__module__.startswith("pymc_tsm")
        if is_ours and not name.startswith("_"):
            yield f"{member.__module__}.{member.__qualname__}", member.__doc__ or ""


DOCSTRINGS = {name: each.__doc__ or "" for name, each in PUBLIC.items()}
DOCSTRINGS |= dict(pair for each in PUBLIC.values() for pair in members(each))


def needs_an_example(public):
    if not inspect.isclass(public):
        return callable(public)
    # A protocol cannot be called, and the parts that fulfil it have the examples.
    return not (issubclass(public, Exception) or getattr(public, "_is_protocol", False))


@pytest.fixture(scope="module")
def example_names():
    """The names that every example may use."""
    yields = tsm.datasets.mcculloch_kwon(maturities=["3m", "1y", "3y", "5y", "10y"], start=1983)
    block = tsm.AFNS(yields)
    idata = tsm.fit(block, chains=2, draws=200, tune=200, random_seed=1, progressbar=False)
    return {
        "np": np,
        "pd": pd,
        "pm": pm,
        "tsm": tsm,
        "yields": yields,
        "block": block,
        "idata": idata,
    }


@pytest.mark.examples
@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if ">>>" in text])
def test_the_example_runs(name, example_names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], dict(example_names), name, None, 0)
    runner = doctest.DocTestRunner(None, False, doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    output = []
    assert not runner.run(test, out=output.append).failed, "".join(output)


def test_every_public_callable_has_an_example():
    section = re.compile(r"^ *Examples\n *-{8}\n.*>>> ", re.MULTILINE | re.DOTALL)
    wanted = [name for name, each in PUBLIC.items() if needs_an_example(each)]
    assert [name for name in wanted if not section.search(DOCSTRINGS[name])] == []


def test_no_docstring_has_a_placeholder_or_points_elsewhere():
    unfinished = re.compile(rf"As for|^ *\{{[a-z]\w*\}}|\{{({'|'.join(FRAGMENTS)})\}}", re.M)
    assert [name for name, text in DOCSTRINGS.items() if unfinished.search(text)] == []


def test_fragments_take_the_indentation_of_their_line(monkeypatch):
    monkeypatch.setitem(FRAGMENTS, "a", "\n    a : int\n        First.")
    monkeypatch.setitem(FRAGMENTS, "b", "b : int")
    assert expand("Use {a}.\n  {a} {b}\n") == "Use {a}.\n  a : int\n      First.\n  b : int\n"
    assert with_fragments(lambda: None).__doc__ is None
