"""The curve of any Gaussian model, from its short rate and its risk-neutral dynamics."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.estimates import cross_sections
from pymc_tsm.components.protocols import Factor, Pricing, part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.pricing.affine import affine_recursion
from pymc_tsm.statespace.equation import StateEquation


def average_rate(
    short_rate: tuple[Any, Any], equation: StateEquation, periods: Array, convexity: float = 0.0
) -> LinearRates:
    """Return a linear rate's averages over some numbers of periods, by the affine recursion."""
    intercept, design = affine_recursion(short_rate[1], *equation, periods, convexity)
    return LinearRates(short_rate[0] + intercept, design)


def best_fitting(
    spec: Specification, pricing: Pricing, name: str, candidates: Iterable[Any], others: Params
) -> Any:
    """Return the value of one parameter under which the loadings best fit each date's curve."""
    curves, unit = spec.scales.filled, np.eye(len(pricing.factors))

    def cost(value: Any) -> float:
        params = {**others, name: value}
        rate, step = pricing.short_rate(spec, params), pricing.risk_neutral(spec, params, unit)
        design = average_rate(rate, step, spec.yields.maturities / spec.period).design
        # This product adds the ridge's penalty to the squared residuals.
        return float(np.mean(curves * cross_sections(curves, design)[1]))

    return min(candidates, key=cost)


@part
class AffineCurve:
    """The curve of a Gaussian model: its yields and expected rates are linear in the state.

    Any macro series move expected rates, but not prices (Joslin, Priebsch and Singleton, 2014).

    Parameters
    ----------
    pricing : Pricing
        Such as `NelsonSiegel` or `CanonicalAffine`.

    Examples
    --------
    >>> curve = tsm.components.AffineCurve(tsm.components.CanonicalAffine(2))
    >>> [factor.name for factor in curve.factors]
    ['x1', 'x2']
    """

    pricing: Pricing

    @property
    def factors(self) -> Sequence[Factor]:
        return self.pricing.factors

    def parameters(self, spec: Specification) -> list[Parameter]:
        return self.pricing.parameters(spec)

    def priors(self, spec: Specification) -> dict[str, Any]:
        return self.pricing.priors(spec)

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        rough, k = self.pricing.start(spec, known), len(self.factors)
        if any(each.name not in rough for each in self.parameters(spec)):
            return rough
        # Wrong shapes would otherwise surface much later, and from another method.
        params = {each.name: each.shaped(rough[each.name]) for each in self.parameters(spec)}
        step = self.pricing.risk_neutral(spec, params, np.eye(k))
        shapes = [np.shape(each) for each in (*self.pricing.short_rate(spec, params), *step)]
        if shapes != [(), (k,), (k,), (k, k), (k, k)]:
            raise ValueError(
                f"With {k} factors, short_rate must return the shapes () and ({k},), and "
                f"risk_neutral ({k},), ({k}, {k}) and ({k}, {k}). They return {shapes}."
            )
        return rough

    def _priced_step(self, spec: Specification, params: Params) -> StateEquation:
        shock_cov, k = spec.physical(params).shock_cov, len(self.factors)
        if len(spec.factors) > k:
            shock_cov = shock_cov[:k, :k]
        return self.pricing.risk_neutral(spec, params, shock_cov)

    def yields(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        rate, step = self.pricing.short_rate(spec, params), self._priced_step(spec, params)
        intercept, design = average_rate(rate, step, years / spec.period, spec.period / 200)
        return LinearRates(intercept, spec.padded(design))

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        intercept, loadings = self.pricing.short_rate(spec, params)
        rate = intercept, spec.padded(loadings)
        return average_rate(rate, spec.physical(params), years / spec.period)

    def expected_yield(
        self, spec: Specification, params: Params, tenor: float, years: Array
    ) -> LinearRates:
        intercept, design = self.yields(spec, params, np.array([tenor]))
        return average_rate((intercept[0], design[0]), spec.physical(params), years / spec.period)

    def risk_neutral(self, spec: Specification, params: Params) -> StateEquation:
        (drift, transition, cov), k = spec.physical(params), len(self.factors)
        priced = self._priced_step(spec, params)
        # Only the curve's shocks are priced, so another factor shifts as far as it loads on them.
        shares = np.linalg.solve(cov[:k, :k], cov[:k]).T
        return StateEquation(
            drift + shares @ (priced.drift - drift[:k]),
            transition + shares @ (spec.padded(priced.transition) - transition[:k]),
            cov,
        )
