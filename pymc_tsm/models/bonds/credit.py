"""A credit spread over another curve (Li and Yu, 2005)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pymc_tsm._backend.checks import positive_integer, warn_caller
from pymc_tsm._backend.compat import Tensor, groups_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.data.bonds.prices import check_same_day
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.extrapolation import ExtrapolationWarning
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Sampling, set_options
from pymc_tsm.models.bonds.block import BondBlock, Coefficients
from pymc_tsm.models.bonds.gibbs import BondGibbs
from pymc_tsm.models.bonds.rough_curve import RoughFit, rough_fit
from pymc_tsm.models.bonds.spline import SplineCurve, term_names
from pymc_tsm.models.bonds.spline_block import SplineBlock
from pymc_tsm.models.identity import check_fingerprint, fitted_elsewhere
from pymc_tsm.parameters.conditional import OfCoordinates
from pymc_tsm.parameters.regression.bounded import (
    Bernstein,
    BoundedScores,
    FlatBounded,
    Frame,
    is_bounded,
)
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.pricing.splines import Spline

_SHAPES = ("constant", "linear", "quadratic")


class _Spread(Coefficients):
    requirement = "between 0 and the ceiling at all the bonds' maturities"

    def contains(self, free: Any) -> Any:
        return is_bounded(self.link.forward(free, None, *self.data), self.shape[0])


def _at_its_mean(curve: SplineCurve, idata: Any) -> SplineCurve:
    """Return a curve with every parameter fixed at its posterior mean."""
    posterior = groups_of(idata).get("posterior")
    if posterior is None or fitted_elsewhere(curve, idata):
        raise ValueError("base holds no fit of its own curve. Pass (curve, tsm.fit(curve)).")
    check_fingerprint(curve, posterior)
    means: Any = posterior.mean([dim for dim in ("chain", "draw") if dim in posterior.dims])
    return replace(curve, priors=curve.space.checked(means))


def _in_base(name: str) -> str:
    """Return the name that a parameter of the base curve has in a joint fit."""
    return f"base_{name}" if name.startswith("error_") else name


def _paper_sampler(block: "CreditSpread", _: Starts, /, **options: Any) -> Callable[..., Any]:
    if block.is_joint:
        raise ValueError(
            "The paper fits the base curve first. Pass base=(curve, tsm.fit(curve)), or use "
            'sampler="auto".'
        )
    linear = block._rough.regression._replace(free_sd=np.full(block.degree + 1, np.inf))
    admits = block.parameters["spread"].contains
    return BondGibbs(block, "spread", linear, True, admits, **options).sample


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class CreditSpread(SplineBlock):
    r"""An issuer's forward curve, as a base curve plus a spread (Li and Yu, 2005).

    .. math:: f(t) = f_{base}(t) + \sum_{j=0}^{d} \beta_j t^j

    The spread's prior is flat over the polynomials that stay between 0 and `ceiling`, from
    maturity 0 to the longest bond's.

    Parameters
    ----------
    bonds : Bonds
        A few are enough.
    base : (SplineCurve, idata) or SplineCurve
        A fitted curve is used at its posterior mean, as in the paper. One that is not fitted is
        fitted jointly, so that the spread carries its uncertainty.
    degree : {0, 1, 2}, default 0
        For a constant, linear or quadratic spread.
    ceiling : float, default 20
        In percentage points a year.
    {bond_errors} {priors}
        These options apply to the issuer's bonds, and the base curve keeps its own.
    {name}

    Notes
    -----
    The parameters are ``spread`` (:math:`\beta`, for percentage points a year and maturities in
    years) and ``error_sd`` (per 100 of face). A joint fit adds the base's ``coef`` and ``knot_sd``,
    and its errors' size as ``base_error_sd``.

    {references} {li_yu}

    Examples
    --------
    {make_curve}
    >>> corporate = tsm.datasets.simulated_bonds(20, shift=1.0)
    >>> tsm.CreditSpread(corporate, base=curve, degree=1).parameters["spread"].shape
    (2,)
    """

    base: Any
    degree: int = 0
    ceiling: float = field(default=20.0, kw_only=True)

    # A few prices leave the errors' size very uncertain, and short steps cost little here.
    sampling = Sampling(target_accept=0.98, schemes={"paper": _paper_sampler})

    def __post_init__(self) -> None:
        super().__post_init__()
        coef, error_sd, *_, regression = self._rough
        years = np.array([np.median(self.bonds.maturities)])
        average = self.splines[-1].integral(years)[0] / years
        estimate = average @ coef
        sd = np.linalg.norm(average @ regression.axes * regression.moments(error_sd)[1])
        if "spread" not in self.fixed and not -3 * sd < estimate < self.ceiling + 3 * sd:
            warn_caller(
                f"The prices imply a spread of about {estimate:.2f} percentage points, but it is "
                f"held between 0 and {self.ceiling:g}, so the fit will be poor and its interval "
                "will mislead. Check the base curve, and the ceiling."
            )

    def check_options(self) -> None:
        is_pair = isinstance(self.base, tuple | list) and len(self.base) == 2
        curve = self.base[0] if is_pair else self.base
        if isinstance(curve, BondBlock) and not isinstance(curve, SplineBlock):
            raise TypeError(
                f"A spread's base must be linear in its parameters, so that their mean gives the "
                f"mean curve, and a {type(curve).__name__} is not. Fit a SplineCurve as the base."
            )
        if not isinstance(curve, SplineCurve):
            raise TypeError(
                "base must be a fitted curve, as (curve, idata), or a SplineCurve to fit jointly, "
                f"not {type(curve).__name__}."
            )
        check_same_day(self.bonds, curve.bonds)
        if positive_integer("degree", self.degree, 0) > 2:
            raise ValueError(f"A spread's degree must be 0, 1 or 2, not {self.degree}.")
        if not (isinstance(self.ceiling, Real) and 0 < float(self.ceiling) < np.inf):
            raise ValueError(f"ceiling must be a positive number of percent, not {self.ceiling!r}.")
        base = _at_its_mean(*self.base) if is_pair else curve
        set_options(self, base=base, degree=int(self.degree), ceiling=float(self.ceiling))
        self._check_bonds()

    def _check_bonds(self) -> None:
        years, terms = self.bonds.maturities, self.degree + 1
        # Estimating error_sd takes one more bond than coefficients, unless the user gave its prior.
        spare = not isinstance(self.priors, Mapping) or not {"error_sd", "error_var"} & set(
            self.priors
        )
        if len(years) < terms + spare or len(np.unique(years)) < terms:
            raise DataError(
                f"There are too few bonds: {len(years)}, with {len(np.unique(years))} different "
                f"maturities. A {_SHAPES[self.degree]} spread needs {terms + spare}, with {terms}. "
                'Lower the degree, or give the errors\' size, as priors={"error_sd": 0.25}.'
            )
        if years.max() > self.base.longest:
            warn_caller(
                f"The bonds run to {years.max():.4g} years, beyond the base curve's longest at "
                f"{self.base.longest:.4g}. Its forward rate is held flat from there.",
                ExtrapolationWarning,
            )

    @property
    def is_joint(self) -> bool:
        """Whether the base curve is fitted with the spread."""
        return "coef" not in self.base.fixed

    @property
    def fingerprint(self) -> dict[str, str]:
        if self.is_joint:
            return super().fingerprint | self._curve.fingerprint
        rates = self.base.basis(self.base.knot_years) @ self.base.fixed["coef"]
        summary = ", ".join(f"{rate:z.4f}" for rate in rates)
        return super().fingerprint | {self.prefixed("base_at_its_knots"): summary}

    @cached_property
    def _curve(self) -> SplineCurve:
        """The base, named so that its prices are ``base_prices`` in the model."""
        return replace(self.base, name=self.prefixed("base"))

    @cached_property
    def splines(self) -> Sequence[Spline]:
        own = Spline(self.degree, np.empty(0), float(self.bonds.maturities.max()))
        return (*self.base.splines, own)

    @cached_property
    def _held(self) -> Array:
        """The base's coefficients, or their start if they are fitted."""
        return self._curve.start()["coef"] if self.is_joint else self.base.fixed["coef"]

    def coefficients(self, params: Params) -> Any:
        base = params["coef"] if self.is_joint else self._held
        return array_module(base, params["spread"]).concatenate([base, params["spread"]])

    def describe(self) -> str:
        how = "fitted jointly" if self.is_joint else "at its posterior mean"
        return (
            f"A {_SHAPES[self.degree]} spread over a curve of {len(self.base.bonds)} bonds, {how}"
        )

    @cached_property
    def _rough(self) -> RoughFit:
        # Prior standard deviations far wider than the ceiling, so that they do not affect the fit.
        free_sd = 100 * self.ceiling / self.splines[-1].end ** np.arange(self.degree + 1)
        return rough_fit(self, self._held, free_sd)

    @cached_property
    def _frame(self) -> Frame:
        return Frame.of(self.splines[-1].end, self.ceiling, self._rough.regression)

    def parameter_list(self) -> list[Parameter]:
        spread = _Spread(
            "spread",
            "percentage points a year, for maturities in years",
            {"power": term_names(self.degree)},
            link=Bernstein(),
            data=self._frame,
            given=("error_sd",),
            inner=BoundedScores(self.degree + 1),
        )
        base = self._curve.parameter_list("base_") if self.is_joint else []
        return [*base, *self.error_parameters(), spread]

    def prior_set(self, which: str) -> PriorSet:
        base = self._curve.space
        priors = {_in_base(key): prior for key, prior in base.chosen.values() if self.is_joint}
        priors |= {
            **self.error_priors(which),
            "spread": OfCoordinates(FlatBounded(self.degree + 1)),
        }
        return PriorSet(
            priors, [*map(_in_base, base.flat_priors), *["error_sd"] * (which == "paper")]
        )

    def start(self) -> dict[str, Array]:
        base = self._curve.start() if self.is_joint else {}
        frame = self._frame
        shares = frame.mean
        if not is_bounded(shares, len(shares)):
            shares = np.clip(shares, 1e-3, 1 - 1e-3)
        return {
            **{_in_base(name): value for name, value in base.items()},
            **self.error_start(self._rough.error_sd, self._rough.error_df),
            "spread": frame.inverse @ shares,
        }

    def _base_params(self, params: Params) -> Params:
        return {name: params[_in_base(name)] for name in self._curve.parameters}

    def observe(self, params: Params) -> Tensor:
        if self.is_joint:
            self._curve.observe(self._base_params(params))
        return super().observe(params)

    def log_terms(self, params: Params, key: int | None = None) -> Array:
        base = [self._curve.log_terms(self._base_params(params))] if self.is_joint else []
        return np.concatenate([super().log_terms(params), *base])
