"""NUTS for any PyMC model with a gradient, by nutpie.

The chains move in the coordinates of `folding`, in which the parameters are close to independent
standard normals. Latent variables are sampled as standard scores (non-centred). The model's
variables are computed from the draws afterwards.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_observations

from pymc_tsm._backend import compat
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.hamiltonian.folding import Folded, Shares
from pymc_tsm.inference.steps.hamiltonian.nutpie_model import (
    FOLDED,
    low_rank_adaptation,
    nutpie_model,
)
from pymc_tsm.inference.steps.hamiltonian.reruns import as_drawn, two_regions, worst_mixing
from pymc_tsm.inference.steps.mixing import (
    MAX_DIVERGENT,
    MAX_R_HAT,
    MIN_ESS,
    NEAR_R_HAT,
    rhat_and_bulk_ess,
)
from pymc_tsm.inference.steps.modes import Mode
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.parameters.latent import mixes_slowly

_DEEPEST = 10
# With more parameters than this, adapting a low-rank mass matrix costs more than the sampling.
_MOST_FOR_LOW_RANK = 200
# A run with a limited tree depth is kept if its effective sample sizes reach these shares of the
# draws: the first for parameters; the second for latent variables, or in a model that mixes slowly.
_ENOUGH, _ENOUGH_IF_SLOW = 0.2, 0.1
# A run of at least this many draws that has not converged is followed by up to this many more.
# Those are whitened by its draws, and so need only this much tuning.
_WORTH_REPEATING, _MOST_RERUNS, _RETUNE = 2000, 4, 200
# The acceptance rate that NUTS aims at after too many transitions have diverged.
_CAREFUL = 0.97


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped the chains. `idata` holds their draws so far, cut to one length."""

    def __init__(self, idata: compat.InferenceData) -> None:
        self.idata = idata


class _Run(NamedTuple):
    """Unconstrained draws and the model's variables, by (chain, draw, entry), and statistics."""

    points: Array
    variables: Array
    stats: xr.Dataset


def _finished_part(groups: Mapping[str, xr.Dataset]) -> tuple[Array, xr.Dataset]:
    """Return the largest set of equally long chains. After Ctrl-C, nutpie pads them with NaN."""
    if "posterior" not in groups or "logp" not in groups.get("sample_stats", ()):
        raise KeyboardInterrupt
    lengths = np.isfinite(groups["sample_stats"]["logp"].values).sum(axis=1)
    if not (length := max(lengths, key=lambda n: (n * (lengths >= n).sum(), -n), default=0)):
        raise KeyboardInterrupt
    part = {"chain": lengths >= length, "draw": slice(length)}
    return groups["posterior"][FOLDED].isel(part).values, groups["sample_stats"].isel(part)


def _thinned(runs: list[_Run]) -> _Run:
    """Return runs joined end to end, and thinned to the length of one."""
    step = slice(None, None, len(runs))
    points, variables = (np.hstack([run[i] for run in runs])[:, step] for i in (0, 1))
    stats = xr.concat([run.stats for run in runs], "draw").isel(draw=step)
    stats = stats.assign_coords(draw=runs[0].stats["draw"]).assign_attrs(thinning=len(runs))
    return _Run(points, variables, stats)


def _agree(runs: list[_Run]) -> bool:
    """Say whether all the separate chains nearly agree. Joining them would hide it if not."""
    return worst_mixing(np.vstack([each.variables for each in runs]))[0] < NEAR_R_HAT


def _depth_for(size: int) -> int:
    """Return the tree depth at which a trajectory covers a quarter of a standard normal's orbit.

    The scores of a latent state path are nearly standard normal. With no limit, NUTS would often
    go half an orbit, to minus their values, which costs twice as much and leaves squares unmixed.
    """
    step_size = 1.5 * size**-0.25
    return max(3, round(np.log2(4 / step_size)))


class Nuts:
    """A model that is ready for NUTS: compiled, and with its modes found."""

    def __init__(self, starts: Starts) -> None:
        self.starts, self.model = starts, starts.model
        if not starts.target.has_gradient:
            raise ValueError(
                "NUTS needs a gradient, but this model's log density has none. Sample "
                "block.model() with pm.sample(step=tsm.DRAM()) instead."
            )
        self.modes, self.size = starts.modes, sum(map(prod, starts.shapes.values()))
        self.has_latent, self.is_slow = self.size > starts.target.size, mixes_slowly(self.model)
        kept = {*self.model.free_RVs, *self.model.deterministics}
        named = {name: each for name, each in self.model.named_vars.items() if each in kept}
        graphs = list(map(pt.as_tensor_variable, self.model.replace_rvs_by_values(named.values())))
        point = np.append(self.modes[0].point, np.zeros(self.size - starts.target.size))
        examples = evaluate_all(graphs, starts.values_at(point))
        self._shapes = {name: each.shape for name, each in zip(named, examples, strict=True)}
        self._variables = FlatFunction(starts.shapes, graphs, sum(x.size for x in examples))

    def _run(self, shares: Shares, depth: int, rng: np.random.Generator, **run: Any) -> _Run:
        import nutpie

        folded, (modes, count) = Folded(self.starts.target.function, shares), shares.points.shape
        scores = self.size - count

        def at_zero_scores(z: Array) -> tuple[float, Array]:
            return folded(np.append(z, np.zeros(scores)))

        def draw_start(seed: int) -> Array:
            own = np.random.default_rng(seed)
            z = Mode(np.zeros(count), np.eye(count), 0.0).scatter(at_zero_scores, own)
            return np.append(z, own.standard_normal(scores))

        trace = nutpie.sample(
            nutpie_model(folded, self.size, draw_start),
            seed=int(rng.integers(2**63)),
            save_warmup=False,
            maxdepth=depth,
            # Auxiliary shadow rates mix more slowly than the parameters, so set a minimum depth.
            mindepth=depth if self.is_slow else 0,
            # There are too few draws to learn any correlation between so many variables.
            **({} if self.has_latent or self.size > _MOST_FOR_LOW_RANK else low_rank_adaptation()),
            **run,
        )
        draws, stats = _finished_part(compat.groups_of(trace))
        points = folded.unfold(np.concatenate(draws), rng)
        if modes > 1:
            # nutpie recorded the folded density, which is not the model's own.
            own = folded.function.at_each(points)[:, 0].reshape(draws.shape[:2])
            stats = stats.assign(logp=stats["logp"].copy(data=own))
        variables = self._variables.at_each(points).reshape(*draws.shape[:2], -1)
        result = _Run(points.reshape(draws.shape), variables, stats)
        if draws.shape[:2] != (run["chains"], run["draws"]):
            idata = self._result(result)
            idata["posterior"].attrs["interrupted"] = 1
            raise Interrupted(idata)
        return result

    def _mixed(self, run: _Run) -> bool:
        """Say whether the chains mixed well, or there are too few draws to tell."""
        chains, draws, _ = run.points.shape
        if draws < 50:
            return True

        def least_share(values: Array) -> float:
            with np.errstate(all="ignore"):
                sizes = rhat_and_bulk_ess(values.transpose(2, 0, 1))[1]
            return np.nanmin(sizes) / (chains * draws)

        parameters = least_share(run.points[..., : self.starts.target.size])
        if self.is_slow:
            return parameters >= _ENOUGH_IF_SLOW
        return parameters >= _ENOUGH and least_share(run.variables) >= _ENOUGH_IF_SLOW

    def _shares(self, earlier: _Run | None = None) -> Shares:
        """Return the modes to fold. An earlier run's draws describe a single one better."""
        modes = self.modes
        if earlier is not None and len(modes) == 1:
            modes = [as_drawn(modes[0], np.concatenate(earlier.points))]
        return Shares.between(modes, self.starts.flat_spread > 0)

    def _repeated(self, first: _Run, **run: Any) -> _Run:
        """Run again until the draws have converged, unless that seems out of reach."""
        if run["chains"] < 2 or run["chains"] * run["draws"] < _WORTH_REPEATING:
            return first
        runs, result, shares = [first], first, None
        run["tune"], may_split = min(run["tune"], _RETUNE), len(self.modes) == 1
        for _ in range(_MOST_RERUNS):
            r_hat, ess = worst_mixing(result.variables)
            diverged = result.stats["diverging"].values.mean() >= MAX_DIVERGENT
            if may_split and (r_hat >= NEAR_R_HAT or ess < MIN_ESS / 2):
                shares = Shares.between(*two_regions(self.modes[0], result.points))
                runs, may_split = [], False
            elif diverged and run["target_accept"] < _CAREFUL:
                runs, run["target_accept"] = [], _CAREFUL
            elif (r_hat <= MAX_R_HAT and ess >= MIN_ESS) or not _agree(runs):
                break
            try:
                runs.append(self._run(shares or self._shares(first), _DEEPEST, **run))
            except KeyboardInterrupt:
                raise Interrupted(self._result(result)) from None
            result = _thinned(runs) if _agree(runs) else runs[0]
        return result

    def sample(
        self,
        *,
        draws: int,
        tune: int,
        chains: int,
        cores: int | None,
        rng: np.random.Generator,
        progressbar: bool,
        target_accept: float,
    ) -> compat.InferenceData:
        """Run the chains, and return what ``pm.sample`` would."""
        run: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "cores": cores}
        run |= {"rng": rng, "progress_bar": progressbar, "target_accept": target_accept}
        depth = _depth_for(self.size) + self.is_slow if self.has_latent else _DEEPEST
        result = self._run(self._shares(), depth, **run)
        if not self.has_latent:
            result = self._repeated(result, **run)
        elif not self._mixed(result):
            depth = depth + 1 if self.is_slow else _DEEPEST
            result = self._run(self._shares(result), depth, **run)
        return self._result(result)

    def _result(self, run: _Run) -> compat.InferenceData:
        coords, dims = coords_and_dims_for_inferencedata(self.model)

        def with_labels(arrays: Mapping[str, Array], leading: tuple[str, ...]) -> xr.Dataset:
            variables = {}
            for name, array in arrays.items():
                unnamed = (f"{name}_dim_{axis}" for axis in range(array.ndim - len(leading)))
                variables[name] = (*leading, *(dims.get(name) or unnamed)), array
            dataset = xr.Dataset(variables)
            labels = {d: coords.get(d, range(length)) for d, length in dataset.sizes.items()}
            return dataset.assign_coords({d: pd.Index(list(each)) for d, each in labels.items()})

        ends = np.cumsum([prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(run.variables, ends[:-1], axis=2), strict=True)
        arrays = {
            n: part.reshape(run.points.shape[:2] + shape).copy() for (n, shape), part in parts
        }
        posterior = with_labels(arrays, ("chain", "draw")).assign_coords(chain=run.stats["chain"])
        stats = run.stats.rename(logp="lp")
        groups = {
            "posterior": posterior.assign_attrs(run.stats.attrs, modes=len(self.modes)),
            "sample_stats": stats[[name for name in stats if stats[name].dtype.kind in "biuf"]],
            "observed_data": with_labels(find_observations(self.model), ()),
        }
        return compat.from_groups(groups, {})
