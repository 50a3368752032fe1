"""Quasi-maximum likelihood, with standard errors."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.convergence import ConvergenceWarning, axis_labels
from pymc_tsm.inference.fitting import starts_of
from pymc_tsm.inference.steps.modes import curvature
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Block
from pymc_tsm.parameters.supports import Params

# An entry is taken to be on a bound if its maximum is _FAR posterior standard deviations from the
# mode, and the likelihood's curvature there is below _FLAT in those units.
_FAR, _FLAT = 3.0, 1e-2
_STEP = 1e-6


@dataclass(frozen=True)
class QuasiMLE:
    """The result of `quasi_mle`.

    Attributes
    ----------
    params, standard_errors : dict
        An array for each parameter, in its own unit. A fixed entry has an error of 0, and one that
        lies on a bound has NaN.
    loglike : float
        The maximum, for yields in percent a year.
    table : pandas.DataFrame
        ``estimate`` and ``standard_error``, with a row for each entry that is not fixed.
    """

    params: dict[str, Array]
    standard_errors: dict[str, Array]
    loglike: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"Maximum log-likelihood {self.loglike:.3f}\n{self.table.to_string()}"


def _standard_errors(block: Block, starts: Starts, point: Array) -> dict[str, Array]:
    """Invert the Hessian in the unconstrained variables, and carry it to the parameters."""
    hessian, mode = curvature(starts.likelihood, point), starts.modes[0]
    widths = np.linalg.norm(mode.root, axis=1)
    bound = (abs(np.diag(hessian)) * widths**2 < _FLAT) & (abs(point - mode.point) > _FAR * widths)
    inner = hessian[np.ix_(~bound, ~bound)]
    if (np.linalg.eigvalsh(inner) <= 0).any():
        warnings.warn(
            "The likelihood is flat or still rising along some direction at its maximum, so there "
            "are no standard errors. Fix a parameter in priors={...}, or use tsm.fit.",
            ConvergenceWarning,
            stacklevel=3,
        )
        inner = np.diag(np.full(len(inner), np.nan))

    def slopes(at: Array) -> dict[str, Array]:
        moves = np.diag(_STEP * widths)
        up, down = (
            [block.space.from_free_values(starts.constrained(at + s * m)) for m in moves]
            for s in (1, -1)
        )
        return {
            name: np.stack([u[name] - d[name] for u, d in zip(up, down, strict=True)], axis=-1)
            / (2 * _STEP * widths)
            for name in block.parameters
        }

    cov, inside, errors = np.linalg.inv(inner), slopes(mode.point), {}
    for name, slope in slopes(point).items():
        slope, usual = slope[..., ~bound], np.linalg.norm(inside[name] @ mode.root, axis=-1)
        error = np.sqrt(np.einsum("...i,ij,...j", slope, cov, slope))
        errors[name] = np.where(usual == 0, 0.0, np.where(error > _FLAT * usual, error, np.nan))
    return errors


def _table(block: Block, params: Params, errors: Mapping[str, Array]) -> pd.DataFrame:
    rows: dict[tuple[str, float], tuple[str, float, float]] = {}
    for name, parameter in block.parameters.items():
        labels = [axis_labels(dim, values) for dim, values in parameter.axes.items()]
        for index in np.ndindex(parameter.shape):
            place = ", ".join(axis[i] for axis, i in zip(labels, index, strict=True))
            value, error = float(params[name][index]), float(errors[name][index])
            if error != 0:
                rows.setdefault(
                    (name, value), (f"{name}[{place}]" if place else name, value, error)
                )
    columns = ["parameter", "estimate", "standard_error"]
    return pd.DataFrame(list(rows.values()), columns=columns).set_index("parameter")


@with_fragments
def quasi_mle(block: Block, *, start: Params | None = None, random_seed: Any = 0) -> QuasiMLE:
    """Maximise a block's likelihood by CMA-ES, over the values that its priors allow.

    A particle likelihood is replaced by the central difference Kalman filter's, and a sampled path
    is integrated out by Laplace's approximation. An exact likelihood gives plain maximum
    likelihood.

    Parameters
    ----------
    {any_block}
    start : mapping, optional
        A value for each parameter, to find the local maximum near it. By default the search starts
        at the posterior's largest mode.
    {random_seed}

    Returns
    -------
    result
        With ``params``, ``standard_errors``, ``loglike`` and a ``table``. The errors come from the
        Hessian, with any entry that lies on a bound held there.

    Warns
    -----
    ConvergenceWarning
        If the search does not settle, or the Hessian is not negative definite.

    {references} {andreasen_meldrum}

    Examples
    --------
    >>> tsm.quasi_mle(block).table  # doctest: +SKIP
    """
    if not isinstance(block, Block):
        raise TypeError(f"quasi_mle takes a block, not {type(block).__name__}.")
    block = replace(block, **block.sampling.smooth_options)
    starts = starts_of(block, start)
    point, settled = starts.maximum(np.random.default_rng(random_seed))
    if not settled:
        warnings.warn(
            "CMA-ES was still climbing when it stopped, so this may not be a maximum. Pass its "
            "params as start, or fix a parameter in priors={...}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    values = block.space.from_free_values(starts.constrained(point))
    params = {name: np.array(values[name]) for name in block.parameters}
    errors = _standard_errors(block, starts, point)
    return QuasiMLE(params, errors, starts.likelihood(point)[0], _table(block, params, errors))
