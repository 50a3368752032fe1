"""Whether a posterior sample can be trusted."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, groups_of
from pymc_tsm._backend.kernels.solver_counters import NAMES, UNSOLVED
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.steps.mixing import (
    MAX_DIVERGENT,
    MAX_R_HAT,
    MIN_ESS,
    NEAR_R_HAT,
    rhat_and_bulk_ess,
    tail_ess,
)
from pymc_tsm.inference.steps.pmmh import MAX_NOISE
from pymc_tsm.statespace.particle.keys import KEY_NAME

MAX_UNSOLVED = 0.01
_FEWEST_DRAWS = 4
# With this effective sample size, a mean's error is a tenth of the posterior's standard deviation.
_NEAR_ESS = 100


class ConvergenceWarning(UserWarning):
    """The sampler has not converged, so its results should not be relied on."""


def group(idata: InferenceData, name: str) -> xr.Dataset:
    """Return one group of a result, or say that it has none."""
    groups = groups_of(idata)
    if name not in groups:
        raise ValueError(
            f"This result has no {name} group, only {', '.join(groups) or 'nothing'}. "
            "Pass the whole result of tsm.fit, pm.sample or tsm.load."
        )
    # A result sliced to one chain or one draw has lost that dimension.
    return groups[name].expand_dims(
        [dim for dim in ("chain", "draw") if dim not in groups[name].dims]
    )


def axis_labels(dim: str, values: Iterable[Any]) -> list[str]:
    """Return the labels along a dimension as text, with maturities such as "3m"."""
    if np.asarray(values).dtype.kind == "M" and dim.endswith("date"):
        return np.datetime_as_string(np.asarray(values), "D").tolist()
    in_years = dim.endswith("maturity")
    return [to_label(v) if in_years and isinstance(v, float) else str(v) for v in values]


def paths_in(posterior: xr.Dataset) -> list[Any]:
    """Return the names of the variables that have a value at each date."""
    dated = {dim for dim in posterior.dims if str(dim).rpartition("_")[2] == "date"}
    return [name for name in posterior if dated.intersection(posterior.variables[name].dims)]


def scalar_draws(posterior: xr.Dataset) -> xr.DataArray:
    """Return a posterior's scalars over (chain, draw, parameter), less constants and duplicates."""
    columns: dict[bytes, tuple[str, np.ndarray]] = {}
    paths, variables = paths_in(posterior), posterior.variables
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    # Matrices come first, so that they, and not the vectors they are built from, give the labels.
    for name in sorted(posterior.data_vars, key=lambda n: (n in paths, variables[n].ndim != 4)):
        variable = variables[name].transpose(..., "chain", "draw")
        if str(name).endswith(("__", KEY_NAME)) or variable.dtype.kind not in "biuf":
            continue
        labels = [axis_labels(str(dim), posterior[dim].values) for dim in variable.dims[:-2]]
        values = np.ascontiguousarray(variable.values, float).reshape(-1, *shape)
        for place, draws in zip(map(", ".join, itertools.product(*labels)), values, strict=True):
            if np.ptp(draws) != 0:
                columns.setdefault(
                    draws.tobytes(), (f"{name}[{place}]" if place else str(name), draws)
                )
    # Each scalar's draws stay together in memory, which is how `mixing` reads them.
    stacked = np.array([draws for _, draws in columns.values()]).reshape(len(columns), *shape)
    return xr.DataArray(
        np.moveaxis(stacked, 0, -1),
        dims=("chain", "draw", "parameter"),
        coords={"parameter": [label for label, _ in columns.values()]},
        name="value",
    )


def mixing(draws: xr.DataArray, tail: bool = True) -> pd.DataFrame:
    """Return the rank-normalised R-hat and bulk ESS of `scalar_draws`, and any `tail` ESS."""
    table = pd.DataFrame(np.nan, draws.indexes["parameter"], ["r_hat", "ess_bulk", "ess_tail"])
    if draws.sizes["draw"] >= _FEWEST_DRAWS:
        with np.errstate(invalid="ignore", divide="ignore"):
            table["r_hat"], table["ess_bulk"] = rhat_and_bulk_ess(np.moveaxis(draws.values, -1, 0))
    return with_tail_ess(table, draws) if tail else table


def with_tail_ess(table: pd.DataFrame, draws: xr.DataArray) -> pd.DataFrame:
    """Return a table of the `mixing` of some draws, with their tail ESS filled in."""
    if draws.sizes["draw"] < _FEWEST_DRAWS:
        return table
    with np.errstate(invalid="ignore", divide="ignore"):
        return table.assign(ess_tail=tail_ess(np.moveaxis(draws.values, -1, 0)))


def attempts(idata: InferenceData) -> dict[str, int]:
    """Return at how many proposals the preferred-habitat equilibrium was solved, and was not."""
    stats = groups_of(idata).get("sample_stats", xr.Dataset())
    counts = {name: stats[name].sum() for name in NAMES if name in stats}
    counts |= group(idata, "posterior").attrs
    return {name: int(counts[name]) for name in NAMES if name in counts}


def _is_far(r_hat: float, ess: float) -> bool:
    return r_hat >= NEAR_R_HAT or ess < _NEAR_ESS


def remedy(r_hat: float, ess: float) -> str:
    """Say what to do about fits that have not converged, given the worst R-hat and ESS."""
    if _is_far(r_hat, ess):
        return (
            "The chains are far from mixed. Raise tune and draws many times over; if that fails, "
            "check the data, tighten the priors or simplify the model."
        )
    if r_hat > MAX_R_HAT or ess < MIN_ESS:
        # R-hat's excess over 1 falls in proportion to the draws, as the ESS rises.
        shortfall = np.nanmax([(r_hat - 1) / (MAX_R_HAT - 1), MIN_ESS / ess])
        times = np.ceil(1.5 * shortfall)
        return f"The chains have nearly mixed, and {times:.0f} times the draws should be enough."
    return "Raise tune and draws, or tighten the priors."


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and bulk effective sample size, and the share of divergent transitions.

    `unsolved` counts the points that were rejected because no equilibrium was found. `table` is
    the `mixing` of every scalar, without the tail ESS, for a report to show. A fit `is_close` if
    its only problem is that R-hat or the ESS narrowly misses its limit.
    """

    r_hat: float
    ess: float
    divergent: float
    problems: tuple[str, ...]
    unsolved: int = 0
    table: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)
    is_close: bool = False

    @classmethod
    def of(cls, idata: InferenceData) -> Self:
        """Check a result."""
        table = mixing(scalar_draws(group(idata, "posterior")), tail=False)
        stats = groups_of(idata).get("sample_stats", xr.Dataset())
        divergent = float(stats["diverging"].mean()) if "diverging" in stats else 0.0
        r_hat, ess = table["r_hat"].max(skipna=False), table["ess_bulk"].min(skipna=False)
        problems = []
        if np.isnan(r_hat):
            problems.append("R-hat is unknown, since it needs two or more chains that move")
        elif r_hat > MAX_R_HAT:
            problems.append(
                f"R-hat is {r_hat:.3f} for {table['r_hat'].idxmax()}, above {MAX_R_HAT}"
            )
            if (modes := group(idata, "posterior").attrs.get("modes", 1)) > 1:
                problems.append(
                    f"the chains may not have mixed between the {modes} modes, of which fit's "
                    "start= would select one"
                )
        if ess < MIN_ESS:
            worst = table["ess_bulk"].idxmin()
            problems.append(f"the effective sample size is {int(ess)} for {worst}, below {MIN_ESS}")
        if divergent >= MAX_DIVERGENT:
            problems.append(f"{divergent:.1%} of transitions diverged")
        # PMMH's own warning is lost if it comes from another process.
        if {"noise", "particles"} <= set(stats) and (noise := stats["noise"].max()) > MAX_NOISE:
            problems.append(
                f"the log-likelihood's estimate has a standard deviation of {float(noise):.1f}, "
                "so it needs more particles or a better filter"
            )
        counts = attempts(idata)
        if (unsolved := counts.get(UNSOLVED, 0)) > MAX_UNSOLVED * (tried := sum(counts.values())):
            problems.append(f"no equilibrium was found at {unsolved:,} of {tried:,} points tried")
        misses = int(r_hat > MAX_R_HAT) + int(ess < MIN_ESS)
        is_close = 0 < misses == len(problems) and not _is_far(r_hat, ess)
        return cls(float(r_hat), float(ess), divergent, tuple(problems), unsolved, table, is_close)

    def __str__(self) -> str:
        if not self.problems:
            return (
                f"The fit has converged: worst R-hat {self.r_hat:.3f}, smallest effective sample "
                f"size {self.ess:,.0f}, {self.divergent:.2%} of transitions divergent."
            ) + (
                f" Points rejected for want of an equilibrium: {self.unsolved:,}."
                * (self.unsolved > 0)
            )
        problems, advice = "; ".join(self.problems), remedy(self.r_hat, self.ess)
        if self.is_close:
            return (
                f"The fit has not converged, but is close: {problems}. Its means are usable, and "
                f"its intervals are rough. {advice}"
            )
        if self.divergent >= MAX_DIVERGENT:
            advice += " For the divergences, raise target_accept."
        return f"The fit has not converged: {problems}. Do not rely on it. {advice}"
