"""The linear Gaussian state space as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.op import fixed_shape, is_symbolic, stacked
from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.system import AXES, ExtendedStateSpace, StateSpace
from pymc_tsm.statespace.variable import PanelDistribution, PanelRV


def _shaped(name: str, value: Any, shape: tuple[int, ...], periods: Any = None) -> Tensor:
    """Return a value as a tensor of a known shape. A number fills a vector.

    If `periods` is given, the value may also have that many dates along a first axis.
    """
    tensor = pt.as_tensor_variable(stacked(value)).astype("float64")
    if tensor.ndim == 0 and len(shape) == 1:
        return pt.full(shape, tensor)
    if periods is not None and tensor.ndim == len(shape) + 1:
        shape = int(evaluate(periods)), *shape
    if fixed_shape(tensor) != shape:
        raise ValueError(f"{name} must have shape {shape}, not {fixed_shape(tensor)}.")
    return tensor if tensor.type.shape == shape else pt.specify_shape(tensor, shape)


def _errors_as_states(system: StateSpace, error_cov: Tensor) -> StateSpace:
    """Return the same model, with its correlated errors as further states."""
    n = error_cov.type.shape[0]
    zeros, diagonal = pt.zeros(n), pt.linalg.block_diag
    return StateSpace(
        system.intercept,
        pt.concatenate([system.design, pt.eye(n)], axis=1),
        zeros,
        pt.concatenate([system.drift, zeros]),
        diagonal(system.transition, pt.zeros((n, n))),
        diagonal(system.shock_cov, error_cov),
        pt.concatenate([system.initial_mean, zeros]),
        diagonal(system.initial_cov, error_cov),
    )


class LinearGaussianStateSpace(pm.Continuous):
    """A panel of n series driven by k hidden states, which the Kalman filter integrates out.

    ::

        y[t] = intercept + design @ x[t] + N(0, diag(error_var))
        x[t + 1] = drift + transition @ x[t] + N(0, shock_cov)
        x[0] ~ N(initial_mean, initial_cov)

    The value has shape (dates, n). NaN is missing, and is not imputed. The log density has one term
    for each date, given the dates before it, and an exact gradient. It is -inf if a variance is
    negative, a covariance is not positive semi-definite, or a stationary start does not exist.

    Any array but the two initial ones may vary by date, along a further first axis. The state
    equation of a date leads to the next date. Such a system is filtered several times more slowly.

    Parameters
    ----------
    design : (n, k) tensor_like
    transition, shock_cov : (k, k) tensor_like
        `shock_cov` may be singular.
    error_var : (n,) tensor_like or float
        Zero for a series observed without error. An (n, n) matrix gives correlated errors, which
        are carried as n further states, and so cost more. No array may then vary by date. If there
        are as many dates as series, a square ``error_var`` is read as a covariance.
    intercept : (n,) tensor_like or float, default 0
    drift : (k,) tensor_like or float, default 0
    initial_mean : (k,) tensor_like or float, optional
    initial_cov : (k, k) tensor_like, optional
        Each defaults to that of the stationary distribution of the first date's state equation.
    periods : int, optional
        The number of dates, if neither ``observed``, ``dims`` nor ``shape`` gives it.

    Examples
    --------
    >>> with pm.Model():
    ...     rho = pm.Uniform("rho", -1, 1)
    ...     y = tsm.LinearGaussianStateSpace(
    ...         "y", design=[[1.0]], transition=[[rho]], shock_cov=[[1.0]], error_var=0.1,
    ...         observed=[[0.3], [np.nan], [-0.2]],
    ...     )
    """

    rv_type = PanelRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        """Add the variable to the model in context."""
        if observed is not None and not is_symbolic(observed):
            panel: Any = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
            if panel.ndim != 2 or np.isinf(panel).any():
                raise ValueError(
                    "observed must have shape (dates, series) and hold finite numbers, or NaN "
                    "where they are missing."
                )
            # PyMC imputes the NaN in an array, but leaves those in a tensor alone.
            observed = pt.constant(panel)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        *,
        design: Any,
        transition: Any,
        shock_cov: Any,
        error_var: Any,
        intercept: Any = 0.0,
        drift: Any = 0.0,
        initial_mean: Any = None,
        initial_cov: Any = None,
        periods: Any = None,
        shape: Any = None,
        size: Any = None,
    ) -> Tensor:
        """Return the distribution outside any model."""
        if periods is None and shape is None:
            raise ValueError("Give the number of dates, by periods=, observed=, dims= or shape=.")
        if size is not None and len(size):
            raise ValueError("This distribution is of one panel, with shape (dates, series).")
        design, error_var = (pt.as_tensor_variable(stacked(x)) for x in (design, error_var))
        if design.ndim not in (2, 3):
            raise ValueError(f"design must have shape (series, states), not {fixed_shape(design)}.")
        n, k = fixed_shape(design)[-2:]
        if shape is not None and (len(shape) != 2 or evaluate(pt.as_tensor(shape[1])) != n):
            raise ValueError(f"design has {n} rows, so the panel must have shape (dates, {n}).")
        periods = pt.as_tensor(shape[0] if periods is None else periods).astype("int64")
        correlated = fixed_shape(error_var) == (n, n)
        dynamics = StateEquation(
            _shaped("drift", drift, (k,), periods),
            _shaped("transition", transition, (k, k), periods),
            _shaped("shock_cov", shock_cov, (k, k), periods),
        )
        first = (x[0] if x.ndim > axes else x for x, axes in zip(dynamics, (1, 2, 2), strict=True))
        mean, cov = StateEquation(*first).stationary()
        system: Any = StateSpace(
            _shaped("intercept", intercept, (n,), periods),
            _shaped("design", design, (n, k), periods),
            _shaped("error_var", error_var, (n, n) if correlated else (n,), periods),
            *dynamics,
            mean if initial_mean is None else _shaped("initial_mean", initial_mean, (k,)),
            cov if initial_cov is None else _shaped("initial_cov", initial_cov, (k, k)),
        )
        dated = [name for name, axes in AXES.items() if getattr(system, name).ndim > axes]
        if correlated and dated != ["error_var"]:
            raise ValueError(
                "With correlated errors no array may vary by date. Give error_var one variance "
                "for each series, or add the errors to the state yourself."
            )
        if correlated:
            system = _errors_as_states(system, system.error_var)
        elif dated:
            system = ExtendedStateSpace.without_hinges(system)
        return PanelDistribution.of_system(system).variable(periods)
