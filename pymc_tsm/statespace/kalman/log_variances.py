"""How the k + 1 log variances h of the score-driven filters follow their scores s.

Each date moves them by::

    h' = persistence * h + response * BOUND * tanh(s / BOUND)

A date's `variances` is an array with the rows `CURRENT`, `SCALE`, `SCORE` and `NEXT`.
"""

from pymc_tsm._backend.kernels.jit import Array, Size, exp, kernel_loop

#: The most that one date's score can count for.
BOUND = 6.0
#: The rows that hold h, ``exp(h / 2)``, the bounded score, and the next date's h.
CURRENT, SCALE, SCORE, NEXT = range(4)


@kernel_loop
def set_log_variance(variances: Array, entry: int, value: float) -> None:
    """Write one of a date's log variances, and the scale that it gives a standard deviation."""
    variances[CURRENT, entry], variances[SCALE, entry] = value, exp(0.5 * min(value, 200.0))


@kernel_loop
def follow_scores(size: Size, persistence: Array, response: Array, variances: Array) -> None:
    """Bound a date's scores in place, and write the next date's log variances."""
    scores = variances[SCORE]
    for a in range(len(size) + 1):
        # This is BOUND * tanh(score / BOUND), in a form that vectorises.
        scores[a] = BOUND - 2.0 * BOUND / (exp(min(2.0 * scores[a] / BOUND, 200.0)) + 1.0)
        variances[NEXT, a] = persistence[a] * variances[CURRENT, a] + response[a] * scores[a]


@kernel_loop
def follow_scores_pullback(
    size: Size, persistence: Array, response: Array, variances: Array, d_next: Array,
    d_current: Array, d_scores: Array, d_persistence: Array, d_response: Array,
) -> None:  # fmt: skip
    """Write the gradients of h and of the unbounded scores, and add to those of the parameters.

    `d_current` may be the same array as `d_next`.
    """
    for a in range(len(size) + 1):
        later, score = d_next[a], variances[SCORE, a]
        d_persistence[a] += later * variances[CURRENT, a]
        d_response[a] += later * score
        d_current[a] = later * persistence[a]
        d_scores[a] = later * response[a] * (1.0 - (score / BOUND) ** 2)
