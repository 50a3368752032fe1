"""The forward curve as a Bayesian penalized spline (Li and Yu, 2005)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import to_years
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Sampling, set_options
from pymc_tsm.models.bonds.block import Coefficients, variance_prior
from pymc_tsm.models.bonds.gibbs import BondGibbs
from pymc_tsm.models.bonds.rough_curve import RoughFit, rough_fit
from pymc_tsm.models.bonds.spline_block import SplineBlock
from pymc_tsm.parameters.regression.penalized import Penalized, Standardised
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.pricing.splines import Spline

# Each polynomial term's prior standard deviation, in percentage points at a tenth of the curve.
_WIDE = {"default": 20.0, "paper": 1000.0}
# The percentage points that a small knot coefficient adds over a third of the curve.
_SLIGHT = 0.1


def term_names(degree: int, knots: Iterable[float] = ()) -> list[str]:
    """Return the labels of a spline's terms."""
    return [f"t^{i}" for i in range(degree + 1)] + [f"knot {knot:.6g}" for knot in knots]


def _gibbs(walk: bool, block: "SplineCurve", _: Starts, /, **options: Any) -> Callable[..., Any]:
    """Return the paper's random walk, or else its log-linear Gibbs sampler."""
    if not walk and block.bonds.frame["coupon"].any():
        raise ValueError(
            'sampler="gibbs" is for zero-coupon bonds, whose log prices are linear, but these '
            'pay coupons. Use sampler="auto" or sampler="paper".'
        )
    return BondGibbs(block, "coef", block._rough.regression, walk, None, **options).sample


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class SplineCurve(SplineBlock):
    r"""One day's forward curve as a penalized spline, from the prices of bonds (Li and Yu, 2005).

    .. math::

        f(t) = \sum_{j=0}^{d} \delta_j t^j + \sum_k \delta_{d+k} (t - t_k)_+^d,
        \quad \delta_{d+k} \sim N(0, \sigma_2^2)

    A bond's dirty price is the present value of its payments, plus an error. The data choose
    :math:`\sigma_2`, and so the smoothing.

    Parameters
    ----------
    bonds : Bonds
    knots : int or sequence, default 8
        How many knots to put at quantiles of the maturities, or their years or labels.
    degree : int, default 2
        0 gives a step function, and 3 a cubic spline.
    {bond_errors} {priors}
        Likewise ``knot_var`` for ``knot_sd``.
    {name}

    Notes
    -----
    The parameters are ``coef`` (:math:`\delta`, for forward rates in percent a year and maturities
    in years), ``knot_sd`` (:math:`\sigma_2`, in the same unit) and ``error_sd`` (per 100 of face).

    {references} {li_yu}

    Examples
    --------
    >>> tsm.SplineCurve(tsm.datasets.simulated_bonds(), knots=[2, 5, 10]).parameters["coef"].shape
    (6,)
    """

    knots: int | Sequence[float | str] = 8
    degree: int = 2

    sampling = Sampling(schemes={"paper": partial(_gibbs, True), "gibbs": partial(_gibbs, False)})

    def check_options(self) -> None:
        set_options(self, degree=positive_integer("degree", self.degree, 0))
        if isinstance(self.knots, Integral | float | None) or str(self.knots).isdigit():
            knots: Any = positive_integer("knots, unless it is a list of years,", self.knots)
        else:
            knots = tuple(np.sort(to_years(self.knots)).tolist())
            self._check_knots(np.array(knots))
        set_options(self, knots=knots)
        terms = self.degree + 1 + (knots if isinstance(knots, int) else len(knots))
        distinct = len(np.unique(self.bonds.maturities))
        if len(self.bonds) <= terms or distinct < terms:
            raise DataError(
                f"There are too few bonds: {len(self.bonds)}, with {distinct} different maturities."
                f" A spline with {terms} coefficients needs {terms + 1}, with {terms}. Use fewer "
                "knots or a lower degree, or fit a CreditSpread over another curve."
            )

    def _check_knots(self, knots: Array) -> None:
        first, last = self.bonds.cash_flows.years.min(), self.bonds.maturities.max()
        if len(outside := knots[(knots < first) | (knots >= last)]):
            raise DataError(
                f"The knots at {listing(f'{knot:g}' for knot in outside)} years are outside the "
                f"data, whose payments run from {first:.3g} to {last:.4g} years. Move them inside, "
                "or give knots as a count."
            )
        if (np.diff(knots) == 0).any():
            raise ValueError(f"The knots must differ, but are {knots.tolist()}.")

    @cached_property
    def knot_years(self) -> Array:
        """The knots, in years."""
        if isinstance(self.knots, int):
            years, levels = self.bonds.maturities, np.linspace(0, 1, self.knots + 2)
            knots = np.quantile(years, levels)
            # Many bonds of one maturity would put two knots there.
            knots = (knots if np.diff(knots).all() else np.quantile(np.unique(years), levels))[1:-1]
        else:
            knots = np.array(self.knots, dtype=float)
        knots.flags.writeable = False
        return knots

    @cached_property
    def splines(self) -> Sequence[Spline]:
        return (Spline(self.degree, self.knot_years, float(self.bonds.maturities.max())),)

    def coefficients(self, params: Params) -> Any:
        return params["coef"]

    def describe(self) -> str:
        knots = listing((f"{knot:.3g}" for knot in self.knot_years), 30)
        return f"A penalized spline of degree {self.degree}, with knots at {knots} years"

    @cached_property
    def _slight(self) -> float:
        """A knot coefficient smaller than real ones, which scales the prior of ``knot_sd``."""
        return _SLIGHT * (3 / self.longest) ** self.degree

    @cached_property
    def _rough(self) -> RoughFit:
        free_sd = _WIDE[self.base_priors] * (10 / self.longest) ** np.arange(self.degree + 1)
        return rough_fit(self, np.empty(0), free_sd, self._slight)

    def parameter_list(self, error_prefix: str = "") -> list[Parameter]:
        return [
            *self.error_parameters(error_prefix),
            Positive("knot_sd", "that of the knots' coefficients", square="knot_var"),
            Coefficients(
                "coef",
                "percent a year, for maturities in years",
                {"term": term_names(self.degree, self.knot_years)},
                link=Standardised(),
                data=self._rough.regression,
                given=(f"{error_prefix}error_sd", "knot_sd"),
            ),
        ]

    def prior_set(self, which: str) -> PriorSet:
        priors = {
            **self.error_priors(which),
            "knot_var": variance_prior(which, np.float64(self._slight)),
            "coef": Penalized(len(self._rough.coef)),
        }
        return PriorSet(priors, ("coef", "knot_sd", "error_sd") if which == "paper" else ())

    def start(self) -> dict[str, Array]:
        coef, error_sd, error_df, knot_sd, _ = self._rough
        errors = self.error_start(error_sd, error_df)
        return {**errors, "knot_sd": np.array(knot_sd), "coef": coef.copy()}
