"""The value of the option to enter a swap, by quadrature or from simulated bond prices.

At its expiry a payer swap is worth ``sum(payments * bonds)``. The first payment is the floating
leg's 1, made at once, and the others are the fixed leg's coupons and its 1 at the end, negated.
The `sides` are 1 for a payer, and -1 for a receiver.
"""

import numpy as np
from scipy.special import ndtr

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.pricing.cubature import hermite_rule

# Gauss-Hermite points along the directions that do not move the swap at first order, by their size.
_POINTS = 7, 5, 3, 3
# The exercise boundary is sought within this many standard deviations.
_FARTHEST, _STEPS, _SETTLED = 12.0, 50, 1e-8


def gaussian_values(present: Array, loadings: Array, sides: Array) -> Array:
    """Return the options' values if log bond prices are normal under the expiry's forward measure.

    Parameters
    ----------
    present : (strikes, payments) array
        The payments' present values.
    loadings : (payments, k) array
        The fall in each bond's log price at expiry, for independent standard normal shocks.
    sides : (strikes,) array

    Notes
    -----
    Along the direction in which the swap gains fastest, the integral is Jamshidian's (1989) sum of
    normal probabilities. What is left is smooth and nearly constant, so a few points integrate it.
    """
    values = np.empty(len(sides))
    for i, (own, side) in enumerate(zip(present, sides, strict=True)):
        if not (size := np.linalg.norm(steepest := -own @ loadings)):
            values[i] = max(side * own.sum(), 0.0)
            continue
        main = loadings @ steepest / size
        rest = loadings - np.outer(main, steepest / size)
        directions = np.linalg.svd(abs(own[:, None]) ** 0.5 * rest, full_matrices=False)[2]
        rest = rest @ directions[: max(min(len(directions) - 1, len(_POINTS)), 1)].T
        points, weights = hermite_rule(_POINTS[: rest.shape[1]])
        given = own * np.exp(-points @ rest.T - (rest**2).sum(axis=1) / 2)
        boundary = np.zeros((len(points), 1))
        for _ in range(_STEPS):
            terms = given * np.exp(-boundary * main - main**2 / 2)
            before, move = boundary, terms.sum(axis=1) / (terms @ main)
            boundary = (boundary + move[:, None].clip(-3, 3)).clip(-_FARTHEST, _FARTHEST)
            if abs(boundary - before).max() < _SETTLED:
                break
        values[i] = side * weights @ (given * ndtr(-side * (boundary + main))).sum(axis=1)
    return values


def simulated_values(present: Array, deflated: Array, sides: Array) -> tuple[Array, Array]:
    """Return the options' values and their standard errors, from bonds' prices at the expiry.

    `deflated` has those (paths, payments) prices times the deflator. Each bond's are scaled to
    average today's price, which makes them a control variate (Duan and Simonato, 1998).
    """
    relative, signed = deflated / deflated.mean(axis=0), sides[:, None] * present
    payoffs = np.maximum(relative @ signed.T, 0)
    # The scaling removes the part of the error that a hedge in those bonds would.
    hedges = signed * ((payoffs > 0).T @ relative) / len(relative)
    unhedged = payoffs - relative @ hedges.T
    return payoffs.mean(axis=0), unhedged.std(axis=0, ddof=1) / np.sqrt(len(relative))
