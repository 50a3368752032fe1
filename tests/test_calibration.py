import numpy as np
import pytest

from validation import calibrate, ranks


def normal_ranks(rng, shift=0.0, scale=1.0, shape=(10, 100)):
    draws = rng.normal(shift, scale, (*shape, ranks.KEPT))
    return (draws < rng.normal(size=(*shape, 1))).sum(axis=-1)


def test_the_band_holds_its_level_and_agrees_with_the_p_values():
    rng, (low, high) = np.random.default_rng(0), ranks.band(10, 100)
    runs = [normal_ranks(rng) for _ in range(1500)]
    failed = [ranks.p_values(run).min() <= ranks.LEVEL for run in runs]
    left = [((ranks.below(run) < low) | (ranks.below(run) > high)).any() for run in runs]
    assert 4 <= sum(failed) <= 28
    assert np.sum(np.not_equal(failed, left)) <= 2


@pytest.mark.parametrize("error", [{"shift": 0.5}, {"scale": 0.6}, {"scale": 1.9}])
def test_a_wrong_posterior_fails(error):
    assert ranks.p_values(normal_ranks(np.random.default_rng(0), **error)).min() < ranks.LEVEL


def test_constants_and_copies_are_skipped_but_a_stuck_chain_is_not():
    draws = [{"corr": [[1.0, x], [x, 1.0]], "stuck": 2.0} for x in (0.1, 0.2, 0.6)]
    found = ranks.ranks_of({"corr": [[1.0, 0.5], [0.5, 1.0]], "stuck": 3.0}, draws)
    assert found == {"corr[0, 1]": 2, "stuck": 3}


def test_a_run_resumes(tmp_path, monkeypatch):
    calls = []

    def replicate(name, rng):
        calls.append(name)
        return {"x": int(rng.integers(ranks.KEPT + 1))}

    monkeypatch.setitem(calibrate.CASES, "AFNS", replicate)
    first, whole = (calibrate.run(["AFNS"], count, tmp_path, 1)["AFNS"] for count in (3, 5))
    assert len(calls) == 5
    assert whole.iloc[:, :3].equals(first)
