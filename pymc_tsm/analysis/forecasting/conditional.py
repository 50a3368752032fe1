"""Forecasts of a Gaussian block, given future values of some of its series."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.stats import chi2

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm.components.likelihoods.kalman import KalmanFilter
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.data.dates import date_span
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate, split_label, to_label, to_years
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, StateSpace, sample_states

# Warn if a scenario's chi-squared p-value is below this in nine posterior draws out of ten.
_UNHEARD_OF = 1e-6
# For a larger state the ordinary filter takes minutes to compile, and the extended one seconds.
_SMALL_STATE = 6


class Conditioned(NamedTuple):
    """One draw: the state's path, the errors of the given series, and the scenario's likelihood."""

    path: Array
    errors: Array
    log_density: float
    squares: float


def _steps(block: PanelBlock, index: pd.Index) -> Indices:
    """Return how many periods ahead each label is."""
    if all(isinstance(label, Integral) for label in index):
        return index.to_numpy(int)
    calendar = block.yields.calendar
    dates = pd.DatetimeIndex([date_span("a date in given", label)[1] for label in index])
    return calendar.periods(dates) - calendar.periods(block.yields.dates[-1:])


def _path(block: PanelBlock, name: Any, values: Any, horizon: int) -> Array:
    """Return one series' values by horizon, with NaN where it is free."""
    try:
        if not isinstance(values, Mapping | pd.Series):
            values = np.full(horizon, values) if np.ndim(values) == 0 else values
            values = pd.Series(list(values), range(1, len(values) + 1))
        values = pd.Series(values, dtype=float).dropna()
    except (TypeError, ValueError):
        raise DataError(
            f"given[{name!r}] must be a number, a list from the first period ahead, or a mapping "
            "of horizons or dates to numbers."
        ) from None
    if np.isinf(values).any():
        raise DataError(
            f"given[{name!r}] is infinite. Give finite values, or NaN to leave it free."
        )
    steps, path = _steps(block, values.index), np.full(horizon, np.nan)
    if (outside := (steps < 1) | (steps > horizon)).any():
        raise DataError(
            f"given[{name!r}] has a value {steps[outside][0]} periods after the data's last date, "
            f"but the forecast runs from 1 to {horizon}. Change its index, or raise horizon."
        )
    path[steps - 1] = values
    if (path[steps - 1] != values).any():
        raise DataError(
            f"The scenario contradicts itself: given[{name!r}] has two values in one period. "
            "Keep one."
        )
    return path


class Scenario:
    """Values that some yields and other series take, each with an independent normal noise."""

    def __init__(self, block: PanelBlock, given: Any, noise: Any, horizon: int) -> None:
        if not isinstance(given, Mapping | pd.DataFrame):
            raise TypeError('given must be a DataFrame or a mapping, such as {"3m": [4.0, 4.5]}.')
        self.block, self._others = block, list(block.spec.frames.get("macro", ()))
        paths: dict[float | str, Array] = {}
        for name, values in given.items():
            new = _path(block, name, values, horizon)
            held = paths.setdefault(self._key(name), new)
            if (abs(held - new) > 0).any():
                raise DataError(
                    f"The scenario contradicts itself: it gives {name!r} twice, under two names "
                    "and with different values. Keep one."
                )
            held[~np.isnan(new)] = new[~np.isnan(new)]
        if np.isnan(list(paths.values())).all():
            raise DataError("given holds no values. Give some, or leave it out.")
        self.years = np.array([key for key in paths if not isinstance(key, str)])
        self.names = [key for key in paths if isinstance(key, str)]
        keys = [*self.years, *self.names]
        self.values = np.transpose([paths[key] for key in keys])
        self.noise_var = self._noise(noise, keys) ** 2

    def _key(self, name: Any) -> float | str:
        """Return a series' name, or a maturity in years."""
        if name in self._others:
            return str(name)
        if split_label(name) is None:
            known = f", or one of {listing(self._others)}" if self._others else ""
            raise DataError(f'The block has no series {name!r}. Name a maturity, as "10y"{known}.')
        years, held = to_years(name), self.block.yields.maturities
        return float(years[0] if (column := locate(years, held)[0]) < 0 else held[column])

    def _noise(self, noise: Any, keys: list[Any]) -> Array:
        if isinstance(noise, Mapping | pd.Series):
            by_key = {self._key(name): sd for name, sd in noise.items()}
            if by_key.keys() - set(keys):
                raise DataError("noise names a series that given does not. Make them agree.")
            noise = [by_key.get(key, 0.0) for key in keys]
        elif np.ndim(noise) == 0:
            noise = [noise] * len(keys)
        else:
            noise = [None]
        sds = np.asarray(noise)
        if sds.dtype.kind not in "iuf" or not (np.isfinite(sds) & (sds >= 0)).all():
            raise ValueError(
                "noise must be a standard deviation of 0 or more, or a mapping of series to them."
            )
        return sds.astype(float)

    def _rows(self, params: Params, whole: StateSpace) -> tuple[Array, Array, Array]:
        """Return the intercepts, loadings and measurement-error variances of the given series."""
        block, count = self.block, len(self.block.yields.maturities)
        places = [count + self._others.index(name) for name in self.names]
        groups = [[each[places] for each in whole[:3]]]
        if len(self.years):
            columns = locate(self.years, block.yields.maturities)
            variances = np.where(columns < 0, 0.0, whole.error_var[columns])
            groups.insert(
                0,
                [
                    *cast(LinearRates, block.spec.curve.yields(block.spec, params, self.years)),
                    variances,
                ],
            )
        intercept, design, error_var = map(np.concatenate, zip(*groups, strict=True))
        return intercept, design, error_var

    def check(self, params: Params) -> None:
        """Raise unless yields are linear, and the factors can meet all that is fixed exactly."""
        spec = self.block.spec
        if not spec.errors.rates(spec, params).is_linear:
            raise TypeError(
                f"given= needs a Gaussian block, whose yields are linear in the state, and this "
                f"{type(self.block).__name__}'s are not. Use AFNS, GaussianAffine, "
                "PreferredHabitat, or TermStructure without a floor."
            )
        _, design, error_var = self._rows(params, KalmanFilter().system(spec, params))
        labels = np.array([*map(to_label, self.years), *self.names])
        exact = ~np.isnan(self.values) & (error_var + self.noise_var == 0)
        for row, step in zip(*np.unique(exact, axis=0, return_index=True), strict=True):
            if row.any() and (free := np.linalg.matrix_rank(design[row], 1e-6)) < row.sum():
                raise DataError(
                    f"The scenario contradicts itself: at horizon {step + 1} it fixes "
                    f"{listing(labels[row])} exactly, but the factors can meet only {free} of "
                    "them. Give fewer, or allow some noise=."
                )

    def draw(self, params: Params, rng: np.random.Generator) -> Conditioned:
        """Draw the future given both the data and the scenario."""
        whole = KalmanFilter().system(self.block.spec, params)
        means, covs = self.block.spec.likelihood.filtered(self.block.spec, params)
        intercept, design, error_var = self._rows(params, whole)
        total, dynamics = error_var + self.noise_var, whole.dynamics
        start = dynamics.predict(means[-1], covs[-1])
        system = StateSpace(intercept, design, total, *dynamics, *start)
        normals = rng.standard_normal((len(self.values), len(dynamics.drift)))
        is_small = len(dynamics.drift) <= _SMALL_STATE
        filtering = system if is_small else ExtendedStateSpace.without_hinges(system)
        path = sample_states(filtering, self.values, normals)
        # Split each given value's residual between measurement error and the scenario's noise.
        share = np.divide(error_var, total, out=0 * total, where=total > 0)
        left = self.values - system.measure(path, 0.0)
        errors = rng.normal(share * left, np.sqrt(share * self.noise_var))
        likeliest = system.measure(dynamics.simulate(*start, 0 * normals), 0.0) + 0 * self.values
        found, peak = (filtering.log_terms(each).sum() for each in (self.values, likeliest))
        return Conditioned(path, errors, found, 2 * (peak - found))

    def warn_if_unheard_of(self, squares: Array) -> None:
        """Warn if the scenario's squared Mahalanobis distances from the forecast are extreme."""
        count = int((~np.isnan(self.values)).sum())
        if not chi2.sf(np.quantile(squares, 0.1), count) >= _UNHEARD_OF:
            warn_caller(
                f"The model finds this scenario all but impossible: it lies "
                f"{np.sqrt(np.median(squares)):.0f} standard deviations from the forecast. Check "
                "that its values agree with each other and are in percent a year, or add noise=."
            )
