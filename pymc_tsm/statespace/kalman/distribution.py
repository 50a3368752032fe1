"""The linear Gaussian state space as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param

from pymc_tsm._backend.compat import Tensor, draw_and_advance
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.op import fixed_shape, is_symbolic, stacked
from pymc_tsm.statespace.kalman.system import StateEquation, StateSpace


class StateSpaceRV(SymbolicRandomVariable):
    """A panel drawn from a `StateSpace`."""

    name = "linear_gaussian_state_space"
    extended_signature = "[rng],(n),(n,k),(n),(k),(k,k),(k,k),(k),(k,k),()->[rng],(t,n)"
    _print_name = ("LinearGaussianStateSpace", r"\operatorname{LinearGaussianStateSpace}")

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        """Build the variable from the system's eight arrays and the number of dates."""
        if not (rv_size_is_none(size) or fixed_shape(pt.as_tensor(size, dtype="int64")) == (0,)):
            raise ValueError("This distribution is of one panel, with shape (dates, series).")
        rng = normalize_rng_param(rng)
        inputs = [rng.type(), *(param.type() for param in params)]
        system, periods = StateSpace(*inputs[1:-1]), inputs[-1]
        n, k = system.design.type.shape
        next_rng, normals = draw_and_advance(pt.random.normal, size=(periods, k + n), rng=inputs[0])
        states = system.dynamics.simulate(system.initial_mean, system.initial_cov, normals[:, :k])
        panel = system.measure(states, normals[:, k:])
        return cls(inputs=inputs, outputs=[next_rng, panel])(rng, *params)


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Tensor:
    """Return a value as a tensor of a known shape. A number fills a vector."""
    tensor = pt.as_tensor_variable(stacked(value)).astype("float64")
    if tensor.ndim == 0 and len(shape) == 1:
        return pt.full(shape, tensor)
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

    Parameters
    ----------
    design : (n, k) tensor_like
    transition, shock_cov : (k, k) tensor_like
        `shock_cov` may be singular.
    error_var : (n,) tensor_like or float
        Zero for a series observed without error. An (n, n) matrix gives correlated errors, which
        are carried as n further states, and so cost more.
    intercept : (n,) tensor_like or float, default 0
    drift : (k,) tensor_like or float, default 0
    initial_mean : (k,) tensor_like or float, optional
    initial_cov : (k, k) tensor_like, optional
        Each defaults to that of the stationary distribution.
    periods : int, optional
        The number of dates, if neither ``observed``, ``dims`` nor ``shape`` gives it.

    Examples
    --------
    >>> with pm.Model():
    ...     rho = pm.Uniform("rho", -1, 1)
    ...     LinearGaussianStateSpace(
    ...         "y", design=[[1.0]], transition=[[rho]], shock_cov=[[1.0]], error_var=0.1,
    ...         observed=[[0.3], [np.nan], [-0.2]],
    ...     )
    y
    """

    rv_type = StateSpaceRV
    rv_op = StateSpaceRV.rv_op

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
        **kwargs: Any,
    ) -> Tensor:
        """Return the distribution outside any model."""
        if periods is None and shape is None:
            raise ValueError("Give the number of dates, by periods=, observed=, dims= or shape=.")
        design, error_var = (pt.as_tensor_variable(stacked(x)) for x in (design, error_var))
        if design.ndim != 2:
            raise ValueError(f"design must have shape (series, states), not {fixed_shape(design)}.")
        n, k = fixed_shape(design)
        if shape is not None and (len(shape) != 2 or evaluate(pt.as_tensor(shape[1])) != n):
            raise ValueError(f"design has {n} rows, so the panel must have shape (dates, {n}).")
        dynamics = StateEquation(
            _shaped("drift", drift, (k,)),
            _shaped("transition", transition, (k, k)),
            _shaped("shock_cov", shock_cov, (k, k)),
        )
        mean, cov = dynamics.stationary()
        correlated = error_var.ndim == 2
        system = StateSpace(
            _shaped("intercept", intercept, (n,)),
            _shaped("design", design, (n, k)),
            _shaped("error_var", error_var, (n, n) if correlated else (n,)),
            *dynamics,
            mean if initial_mean is None else _shaped("initial_mean", initial_mean, (k,)),
            cov if initial_cov is None else _shaped("initial_cov", initial_cov, (k, k)),
        )
        if correlated:
            system = _errors_as_states(system, system.error_var)
        periods = pt.as_tensor(shape[0] if periods is None else periods).astype("int64")
        return super().dist([*system, periods], **kwargs)

    def support_point(rv: Tensor, *params: Tensor) -> Tensor:
        """Return the mean of the first date, at every date."""
        system = StateSpace(*params[:-1])
        mean = system.intercept + system.design @ system.initial_mean
        return pt.full((params[-1], mean.shape[0]), mean)

    def logp(value: Tensor, *params: Tensor) -> Tensor:
        """Return the log density of each date, given the dates before it."""
        return StateSpace(*params[:-1]).log_terms(value)
