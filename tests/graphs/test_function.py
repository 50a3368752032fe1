"""One compiled graph serves every data set, and is never mistaken for another graph."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

import pymc_tsm as tsm
from pymc_tsm._backend.graphs import function, machine_code
from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm._backend.graphs.template import split
from pymc_tsm.inference.fitting import starts_of
from pymc_tsm.inference.steps.target import default_point
from tests.helpers import made_up_frame, made_up_macro, numerical_gradient


def panel(second, scale=1.0):
    """Return one of two panels, which differ in their dates, maturities, level and gaps."""
    if not second:
        return tsm.Yields(scale * made_up_frame(24), check_units=False)
    frame = 1.7 * scale * made_up_frame(37, columns=("6m", "1y", "2y", "4y", "7y", "9y"))
    frame.iloc[5, 2] = frame.iloc[9] = np.nan
    return tsm.Yields(frame, check_units=False)


def zeros(second, rate):
    years = np.linspace(0.5, 10 + second, 30 + 9 * second)
    noise = np.random.default_rng(0).normal(0, 0.05, len(years))
    return tsm.Bonds(pd.DataFrame({"years": years, "price": 100 * np.exp(-rate * years) + noise}))


def spread(second):
    curve = tsm.SplineCurve(zeros(second, 0.04))
    return tsm.CreditSpread(zeros(second, 0.05), replace(curve, priors=curve.start()))


BLOCKS = {
    "AFNS": lambda second: tsm.AFNS(panel(second)),
    "GaussianAffine": lambda second: tsm.GaussianAffine(panel(second)),
    "Quadratic": lambda second: tsm.Quadratic(panel(second), 1),
    "Cairns": lambda second: tsm.Cairns(panel(second)),
    "PreferredHabitat": lambda second: tsm.PreferredHabitat(panel(second)),
    "ShadowRate": lambda second: tsm.ShadowRate(panel(second, 0.05)),
    # A series with gaps of its own would add to the state of this block's filter.
    "TermStructure": lambda second: tsm.TermStructure(
        yields := tsm.Yields(panel(second, 0.05).frame.interpolate(), check_units=False),
        floor=0,
        macro=made_up_macro(yields.dates).iloc[:, :1],
        surveys=yields.frame.iloc[:: 3 + second, 1:3].rename(columns="{:g}y".format),
    ),
    "SplineCurve": lambda second: tsm.SplineCurve(zeros(second, 0.04)),
    "CreditSpread": spread,
}


@pytest.mark.parametrize("name", BLOCKS)
def test_two_data_sets_give_a_block_one_template(name, monkeypatch):
    def stop(template, *_):
        raise LookupError(template.fingerprint)

    monkeypatch.setattr(function, "machine_code", stop)
    fingerprints = set()
    for second in (False, True):
        with pytest.raises(LookupError, match="^[0-9a-f]{64}$") as raised:
            _ = starts_of(BLOCKS[name](second), None).target
        fingerprints.add(str(raised.value))
    assert len(fingerprints) == 1


def test_shared_code_gives_each_panels_own_density(monkeypatch):
    for second in (False, True):
        starts = starts_of(tsm.AFNS(panel(second)), None)
        target, point = starts.target, default_point(starts.model)
        flat, (value, gradient) = target.flatten(point), target(target.flatten(point))
        assert value == pytest.approx(
            starts.model.compile_logp(mode="FAST_COMPILE")(point), rel=1e-10
        )
        expected = numerical_gradient(lambda x, target=target: target(x)[0], flat)
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-3)
        monkeypatch.setattr(machine_code, "_compile", lambda *_: pytest.fail("It compiled again."))


def test_only_data_are_left_out_of_a_fingerprint():
    x, data = pt.matrix(), np.arange(6.0).reshape(2, 3)

    def fingerprint(graph):
        return split([x], [graph])[0].fingerprint

    different = [
        (3 * x + data).sum(axis=0), (3 * x + data).sum(axis=1), (3 * x - data).sum(axis=0),
        (3 * x + data[:1]).sum(axis=0), (3 * x + data.astype(int)).sum(axis=0), x**2, x**0.5,
        x[0], x[1], x[:1], x[1:],
    ]  # fmt: skip
    assert len(set(map(fingerprint, different))) == len(different)
    assert fingerprint(different[0]) == fingerprint((7 * x + np.ones((5, 4))).sum(axis=0))


def test_it_follows_shared_variables_and_survives_pickling():
    x, weights = pt.vector(), pytensor.shared(np.array([1.0, 2.0, 3.0]))
    compiled = FlatFunction({x: (2,)}, [(x**2).sum() * weights.sum()], 1, gradient=True)
    np.testing.assert_allclose(compiled(np.array([1.0, 2.0])), [30, 12, 24])
    weights.set_value(np.ones(2))
    copy = pickle.loads(pickle.dumps(compiled))
    np.testing.assert_allclose(
        copy.at_each(np.array([[1.0, 2.0], [0, 1]])), [[10, 4, 8], [2, 0, 4]]
    )
    with pytest.raises(ValueError, match="must have 2 entries"):
        compiled(np.ones(3))


def test_outputs_of_any_layout_and_constants_of_any_type_come_out_right():
    x, values = pt.matrix(), np.arange(1.0, 7).reshape(2, 3)
    outputs = [
        x[:1].sum(axis=1, keepdims=True).squeeze((0, 1)),
        x.T,
        x[0] * pt.reciprocal([1, 2, 4]),
    ]
    expected = [6, *values.T.flat, 1, 1, 0.75]
    np.testing.assert_array_equal(FlatFunction({x: (2, 3)}, outputs, 10)(values.ravel()), expected)
    for size in (9, 11):
        with pytest.raises(ValueError, match="another size"):
            FlatFunction({x: (2, 3)}, outputs, size)(values.ravel())


class Scaled(Op):
    """A user's Op, whose setting nothing outside it can see."""

    def __init__(self, factor):
        self.factor = factor

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, storage):
        storage[0][0] = self.factor * inputs[0]


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_a_users_op_is_compiled_for_itself_alone():
    x = pt.vector()
    results = [FlatFunction({x: (1,)}, [Scaled(factor)(x)], 1)(np.ones(1)) for factor in (2, 3)]
    np.testing.assert_array_equal(results, [[2], [3]])
