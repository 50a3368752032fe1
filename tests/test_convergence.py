import re

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from pymc_tsm._backend.compat import from_groups
from pymc_tsm.inference import convergence
from pymc_tsm.inference.convergence import Convergence, mixing, scalar_draws


def awkward_posterior(chains, draws):
    """Scalars that mix well, slowly or antithetically, with ties, heavy tails or a gap."""
    rng = np.random.default_rng([chains, draws])
    noise = rng.normal(size=(chains, draws, 30))
    persistence = np.linspace(-0.95, 0.999, 30)
    series = [lfilter([1], [1, -rho], noise[..., i]) for i, rho in enumerate(persistence)]
    place = np.arange(chains)[:, None]
    scalars = {
        "apart": noise[..., 0] + place,
        "scaled": noise[..., 1] * (1 + place),
        "heavy": noise[..., 2] / noise[..., 3],
        "counts": rng.poisson(2, (chains, draws)),
        "rejected": np.round(64 * noise[..., 4]).repeat(3, axis=1)[:, :draws],
        "two_valued": np.broadcast_to(np.arange(draws) % 2 == 0, (chains, draws)),
        "missing": np.where(np.arange(draws) == 1, np.nan, noise[..., 5]),
    }
    variables = {name: (("chain", "draw"), values) for name, values in scalars.items()}
    return xr.Dataset({"ar": (("chain", "draw", "lag"), np.stack(series, -1)), **variables})


@pytest.mark.parametrize("shape", [(4, 1000), (3, 102), (1, 200), (2, 4), (2, 7), (4, 12), (2, 15)])
def test_mixing_has_arvizs_numbers(shape):
    draws = scalar_draws(awkward_posterior(*shape))
    table, dataset = mixing(draws), draws.to_dataset()
    with np.errstate(all="ignore"):
        expected = {
            "r_hat": az.rhat(dataset),
            "ess_bulk": az.ess(dataset, method="bulk"),
            "ess_tail": az.ess(dataset, method="tail", prob=(0.05, 0.95)),
        }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values["value"], rtol=1e-9, err_msg=name)


def test_mixing_is_unknown_with_too_few_draws_and_empty_with_nothing_that_varies():
    assert mixing(scalar_draws(awkward_posterior(2, 3))).isna().all(axis=None)
    assert mixing(scalar_draws(xr.Dataset({"x": (("chain", "draw"), np.ones((2, 9)))}))).empty


def test_scalars_keep_their_labels_and_leave_out_constants_and_copies():
    pair = np.random.default_rng(0).normal(size=(2, 5))
    matrix = np.array([[np.ones((2, 5)), pair], [pair, 2 * pair]])
    posterior = xr.Dataset(
        {"pair": (("draw", "chain"), pair.T), "m": (("row", "maturity", "chain", "draw"), matrix)},
        {"row": ["a", "b"], "maturity": [0.25, 10.0]},
    )
    draws = scalar_draws(posterior)
    assert list(draws["parameter"].values) == ["m[a, 10y]", "m[b, 10y]"]
    np.testing.assert_array_equal(draws, np.stack([pair, 2 * pair], axis=-1))


@pytest.mark.parametrize(
    ("r_hat", "ess", "diverging", "words"),
    [
        (1.0, 397, False, "but is close.* 397 .*usable.*2 times the draws"),
        (1.011, 900, False, "but is close.* 1.011 .*usable.*2 times the draws"),
        (1.0, 4, False, "converged: .* 4 .*Do not rely.*far from mixed.*check the data"),
        (1.8, 900, False, "converged: .* 1.800 .*Do not rely.*far from mixed.*check the data"),
        (1.0, 397, True, "converged: .*Do not rely.*target_accept"),
    ],
)
def test_a_near_miss_and_a_failure_get_different_words(r_hat, ess, diverging, words, monkeypatch):
    monkeypatch.setattr(convergence, "rhat_and_bulk_ess", lambda _: ([r_hat], [ess]))
    groups = {
        "posterior": xr.Dataset({"x": (("chain", "draw"), np.eye(4))}),
        "sample_stats": xr.Dataset({"diverging": diverging}),
    }
    assert re.search(words, str(Convergence.of(from_groups(groups, {}))))
