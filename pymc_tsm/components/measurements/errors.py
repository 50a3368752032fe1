"""The measurement of the yields themselves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm.components.estimates import persistence_log_odds
from pymc_tsm.components.measurements.quotes import Quote
from pymc_tsm.components.protocols import Rates, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Between, Parameter, Params, Positive

# The centre of the prior of persistent errors' half-life, in years.
_HALF_LIFE = 0.5


@part
class IndependentErrors:
    """Normal errors in the yields, independent over dates and maturities: the word "independent".

    Their size is the parameter ``error_sd``, whose prior may be given on ``error_var``.

    Parameters
    ----------
    by_maturity : bool, optional
        Whether each maturity has its own size. By default `TermStructure` does as the papers do: it
        has for "afns", and for other pricing one size serves all.
    on_prices : bool, default False
        Whether they are added to prices of 1, as `Cairns` allows, and not to yields.

    Examples
    --------
    >>> errors = tsm.components.IndependentErrors(by_maturity=False)
    >>> tsm.TermStructure(yields, errors=errors).parameters["error_sd"].shape
    ()
    """

    by_maturity: bool | None = None
    on_prices: bool = False

    def parameters(self, spec: Specification) -> list[Parameter]:
        units = "per unit of face" if self.on_prices else "percentage points"
        if not self.by_maturity:
            return [Positive("error_sd", units, square="error_var")]
        # The posterior's modes differ in which maturities they fit most closely.
        axes = {"maturity": spec.yields.maturities}
        return [Positive("error_sd", units, axes, "error_var", search_width=1.25)]

    def typical_size(self, spec: Specification) -> float:
        """Return a rough size for the errors, in the unit of their quote."""
        duration = np.median(spec.yields.maturities) / 100 if self.on_prices else 1.0
        return float(spec.scales.error * duration)

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {"error_var": pm.InverseGamma.dist(alpha=2, beta=self.typical_size(spec) ** 2)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        sd = known.get("error_sd", 3 * self.typical_size(spec))
        return {"error_sd": sd if self.by_maturity else np.sqrt(np.mean(np.square(sd)))}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return spec.yields.frame

    def rates(self, spec: Specification, params: Params) -> Rates:
        return spec.measured_curve.yields(spec, params, spec.yields.maturities)

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return params["error_sd"] * np.ones(len(spec.yields.maturities))

    def quote(self, spec: Specification) -> Quote:
        return Quote(spec.yields.maturities if self.on_prices else None)


@part
class PersistentErrors:
    """Autoregressive errors in the yields (Hamilton and Wu, 2014): the word "persistent".

    Each maturity's error keeps the share ``error_persistence`` of itself from one period to the
    next, and gains independent noise of the size ``error_sd``. So the error itself has the standard
    deviation ``error_sd / sqrt(1 - error_persistence**2)``.

    Parameters
    ----------
    by_maturity : bool, default True
        Whether each maturity's noise has its own size.

    References
    ----------
    Hamilton, J. D. and Wu, J. C. (2014). Testable implications of affine term structure models.
    Journal of Econometrics 178(2).

    Examples
    --------
    >>> errors = tsm.components.PersistentErrors(by_maturity=False)
    >>> list(tsm.TermStructure(yields, errors=errors).parameters)[-2:]
    ['error_sd', 'error_persistence']
    """

    by_maturity: bool = True

    @property
    def _noise(self) -> IndependentErrors:
        return IndependentErrors(self.by_maturity)

    def parameters(self, spec: Specification) -> list[Parameter]:
        # The prior lets no maturity be fitted exactly, so there are no such modes to search for.
        sizes = [replace(each, search_width=0.0) for each in self._noise.parameters(spec)]
        return [*sizes, Between("error_persistence", "a period", high=1.0)]

    def priors(self, spec: Specification) -> dict[str, Any]:
        # The odds are about the errors' mean life, in periods. A log-normal's long tail would let
        # the errors become random walks, which can wander half a point from the model's curve.
        odds = pm.Gamma.dist(2.0, 2.0 * np.exp(-persistence_log_odds(_HALF_LIFE, spec.period)))
        return {
            "error_sd": pm.LogNormal.dist(np.log(spec.scales.noise), 0.7),
            "error_persistence": pm.math.sigmoid(pm.math.log(odds)),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        share = 0.5 ** (spec.period / _HALF_LIFE)
        return {"error_sd": spec.scales.noise, "error_persistence": share}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self._noise.observed(spec)

    def rates(self, spec: Specification, params: Params) -> Rates:
        return self._noise.rates(spec, params)

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return self._noise.error_sd(spec, params)

    def persistence(self, spec: Specification, params: Params) -> Any:
        return params["error_persistence"] * np.ones(len(spec.yields.maturities))

    def quote(self, spec: Specification) -> Quote:
        return self._noise.quote(spec)
