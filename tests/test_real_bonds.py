"""Real bond prices. The fits run in `make validate`."""

from functools import cache

import numpy as np
import pytest

import pymc_tsm as tsm
from examples.li_yu import FIXED_KNOTS, att_bonds
from pymc_tsm.inference.convergence import Convergence
from tests.bonds import SAMPLE, real, svensson_prices, treasuries

ROBUST = {"weights": "duration", "errors": "student"}
FILES = {
    "strips": ("strips_dec95.txt", {}),
    "treasury": ("us_treasury_2026-03-24.csv", {"settlement": "2026-03-25"}),
    "bunds": ("germany_2005.csv", {}),
    "corporates": ("euro_corporate_2005.csv", {}),
    "att": ("att_1995.csv", {"frequency": 2}),
}


def bonds_of(name):
    return real(FILES[name][0], **FILES[name][1])


def converged(block, **options):
    idata = tsm.fit(block, random_seed=1, progressbar=False, **options)
    print(result := Convergence.of(idata))
    assert result.problems == ()
    return block, idata


@cache
def fitted(name, knots=8, sampler="auto", **options):
    return converged(tsm.SplineCurve(bonds_of(name), knots, **options), sampler=sampler)


@pytest.mark.parametrize(
    ("name", "count", "frequency", "yields"),
    [
        ("strips", 117, 2, (4.7, 6.3)),
        ("treasury", 400, 2, (2, 7.2)),
        ("bunds", 29, 1, (2.5, 3.9)),
        ("corporates", 386, 1, (2.7, 6.5)),
        ("att", 5, 2, (5.7, 6.1)),
    ],
)
def test_every_file_reads(name, count, frequency, yields):
    bonds = bonds_of(name)
    assert (len(bonds), bonds.conventions.frequency) == (count, frequency)
    assert yields[0] < bonds.yields_to_maturity.min() < bonds.yields_to_maturity.max() < yields[1]


@pytest.mark.validation
@pytest.mark.parametrize("knots", [tuple(FIXED_KNOTS), 8], ids=["fixed", "quantile"])
def test_the_strips_fit_and_the_three_samplers_agree(knots):
    found = [
        tsm.curves(*fitted("strips", knots, sampler), draws="all")
        for sampler in ("auto", "paper", "gibbs")
    ]
    for each in found:
        ours, theirs = found[0]["forward"], each["forward"]
        shift = abs(theirs.mean(SAMPLE) - ours.mean(SAMPLE)) / ours.std(SAMPLE)
        ratio = abs(theirs.std(SAMPLE) / ours.std(SAMPLE) - 1)
        print(f"MAD {each['mad']:.4f}, RMSE {each['rmse']:.4f}", end="; ")
        print(f"means differ by {shift.max():.3f} sd, and sds by {ratio.max():.1%}")
        assert each["mad"] <= 0.04
        assert each["rmse"] <= 0.06
        assert shift.max() < 0.1
        assert ratio.max() < 0.07


@pytest.mark.validation
def test_the_att_spread():
    np.testing.assert_equal(tuple(att_bonds().cash_flows), tuple(bonds_of("att").cash_flows))
    base = fitted("strips", tuple(FIXED_KNOTS), "auto")
    spread = converged(tsm.CreditSpread(bonds_of("att"), base))[1].posterior["spread"]
    print(f"{spread.mean():.4f}")
    assert 0.38 < spread.mean() < 0.42
    converged(tsm.CreditSpread(bonds_of("att"), base, 2))


@pytest.mark.validation
@pytest.mark.parametrize("options", [{}, ROBUST], ids=["default", "robust"])
@pytest.mark.parametrize("name", ["treasury", "bunds"])
def test_government_curves_converge(name, options):
    print(f"RMSE {(rmse := tsm.curves(*fitted(name, **options))['rmse']):.3f}")
    assert rmse < 0.15


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ExtrapolationWarning")
@pytest.mark.parametrize("joint", [False, True])
def test_spreads_rise_as_ratings_fall(joint):
    base, corporates, ranges = fitted("bunds"), bonds_of("corporates"), []
    for rating in ("AAA", "A", "BBB-"):
        block = tsm.CreditSpread(corporates.select({"rating": rating}), base[0] if joint else base)
        spread = converged(block)[1].posterior["spread"]
        ranges += list(np.quantile(spread, [0.05, 0.95]))
        print(f"{rating}: {spread.mean():.3f} ({ranges[-2]:.3f}, {ranges[-1]:.3f})")
    assert (np.diff(ranges) > 0).all()


@cache
def folds():
    bonds = treasuries()
    places = np.random.default_rng(0).permutation(len(bonds)) % 5
    return [(bonds.select(places != fold), bonds.select(places == fold)) for fold in range(5)]


@cache
def svensson_rmse():
    misses = [held.prices - svensson_prices(kept, held) for kept, held in folds()]
    return np.sqrt(np.mean(np.concatenate(misses) ** 2))


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ExtrapolationWarning")
@pytest.mark.parametrize("options", [{}, {"weights": "duration"}, ROBUST], ids=str)
def test_cross_validation_beside_svensson(options):
    misses, covered = [], []
    for kept, held in folds():
        found = tsm.price_bonds(*converged(tsm.SplineCurve(kept, **options)), held, draws="all")
        misses += list(held.prices - found["price"].mean(SAMPLE).values)
        covered += list(((found["lower"] < held.prices) & (found["upper"] > held.prices)).values)
    rmse = np.sqrt(np.mean(np.square(misses)))
    print(f"RMSE {rmse:.3f}, Svensson {svensson_rmse():.3f}, covered {np.mean(covered):.1%}")
    assert rmse <= svensson_rmse()
    assert 0.85 <= np.mean(covered) <= 0.95
