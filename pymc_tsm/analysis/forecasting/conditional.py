"""A scenario: future values of some of a Gaussian block's series, as a user gives them."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.stats import chi2

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm.analysis.forecasting.conditioning import Conditioned, GivenSeries, draw_given
from pymc_tsm.components.protocols import HasFloor, LinearisesFloor
from pymc_tsm.components.rates import LinearRates, stack_rates
from pymc_tsm.data.dates import date_span
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate, split_label, to_label, to_years
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

# Warn if a scenario's chi-squared p-value is below this in nine posterior draws out of ten.
_UNHEARD_OF = 1e-6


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

    def _series(self, params: Params) -> GivenSeries:
        """Return the given series as functions of the state, with their errors."""
        spec, count = self.block.spec, len(self.block.yields.maturities)
        whole, error_var = cast(tuple[LinearRates, Array], spec.measured(params))
        if not (whole.is_linear or isinstance(spec.likelihood, LinearisesFloor)):
            raise TypeError(
                "given= needs a Gaussian block, whose yields are linear in the state or are "
                f"linearised, and this {type(self.block).__name__}'s are not. Use TermStructure, "
                "AFNS, GaussianAffine or PreferredHabitat."
            )
        places = np.array([count + self._others.index(name) for name in self.names], int)
        rates: Any = LinearRates(whole.intercept[places], whole.design[places])
        if len(self.years):
            yields = spec.curve.yields(spec, params, self.years)
            rates = stack_rates([yields, rates], [len(self.years), len(places)])
            places = np.append(locate(self.years, spec.yields.maturities), places)
        return GivenSeries(rates, places, np.where(places < 0, 0.0, error_var[places]))

    def check(self, params: Params) -> None:
        """Raise unless the block takes scenarios, and its factors can meet all the exact values."""
        rates, _, error_var = self._series(params)
        labels = np.array([*map(to_label, self.years), *self.names])
        exact = ~np.isnan(self.values) & (error_var + self.noise_var == 0)
        for row, step in zip(*np.unique(exact, axis=0, return_index=True), strict=True):
            if row.any() and (free := np.linalg.matrix_rank(rates.design[row], 1e-6)) < row.sum():
                raise DataError(
                    f"The scenario contradicts itself: at horizon {step + 1} it fixes "
                    f"{listing(labels[row])} exactly, but the factors can meet only {free} of "
                    "them. Give fewer, or allow some noise=."
                )
        if isinstance(self.block.spec.curve, HasFloor):
            below = (exact & (self.values <= params["floor"]))[:, : len(self.years)].any(axis=0)
            if below.any():
                raise DataError(
                    f"The scenario puts {listing(labels[: len(below)][below])} at or below the "
                    f"floor of {float(params['floor']):.2f}%, which the curve never reaches. Give "
                    "higher values, or allow some noise=."
                )

    def draw(self, params: Params, rng: np.random.Generator) -> Conditioned:
        """Draw the future given both the data and the scenario."""
        series = self._series(params)
        return draw_given(self.block.spec, params, series, self.values, self.noise_var, rng)

    def warn_if_unheard_of(self, squares: Array) -> None:
        """Warn if the scenario's squared Mahalanobis distances from the forecast are extreme."""
        count = int((~np.isnan(self.values)).sum())
        if not chi2.sf(np.quantile(squares, 0.1), count) >= _UNHEARD_OF:
            warn_caller(
                f"The model finds this scenario all but impossible: it lies "
                f"{np.sqrt(np.median(squares)):.0f} standard deviations from the forecast. Check "
                "that its values agree with each other and are in percent a year, or add noise=."
            )
