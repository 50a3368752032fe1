"""NUTS by nutpie, which keeps the whole chain in compiled code."""

import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_observations

from pymc_tsm import _compat
from pymc_tsm._jit import Array
from pymc_tsm.ops.path import paths_of
from pymc_tsm.ops.pins import has_pins
from pymc_tsm.steps.folding import Folded, Shares
from pymc_tsm.steps.modes import Density, Mode
from pymc_tsm.steps.reuse import is_reusing
from pymc_tsm.steps.starts import Starts
from pymc_tsm.steps.whitening import CENTRE, ROOT, WHITE, whitened

_DEEPEST = 10
# Short trajectories will do if each parameter's effective sample size is this share of the draws.
_ENOUGH, _ENOUGH_IF_PINNED = 0.2, 0.1


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped the chains. `idata` holds their draws so far, cut to one length."""

    def __init__(self, idata: _compat.InferenceData) -> None:
        self.idata = idata


def _finished_part(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the most draws that some chains all reached. After Ctrl-C nutpie pads with NaN."""
    if "posterior" not in groups or "logp" not in groups.get("sample_stats", ()):
        raise KeyboardInterrupt
    lengths = np.isfinite(groups["sample_stats"]["logp"].values).sum(axis=1)
    if not (length := max(lengths, key=lambda n: (n * (lengths >= n).sum(), -n), default=0)):
        raise KeyboardInterrupt
    part = {"chain": lengths >= length, "draw": slice(length)}
    return {name: groups[name].isel(part) for name in ("posterior", "sample_stats")}


def _depth_for(size: int) -> int:
    """Return the doublings that take a standard normal about a quarter turn, on average.

    A path's scores are nearly that normal. Left alone, NUTS would often take them half a turn, to
    minus their values, which costs twice as much and leaves their squares unmixed.
    """
    step_size = 1.5 * size**-0.25
    return max(3, round(np.log2(4 / step_size)))


def _as_drawn(mode: Mode, posterior: xr.Dataset) -> Mode:
    """Return a mode with the centre and widths of the draws that were whitened by it."""
    white = posterior[WHITE].values.reshape(-1, len(mode.point))
    # The ridge keeps the root invertible if a chain hardly moved.
    root = np.linalg.cholesky(np.cov(white.T) + 1e-3 * np.eye(len(mode.point)))
    return Mode(mode.point + mode.root @ white.mean(axis=0), mode.root @ root, mode.height)


class CompiledNuts:
    """A compiled model, with the modes that its chains start round."""

    def __init__(self, starts: Starts) -> None:
        import nutpie

        model, self.has_path = starts.model, bool(paths_of(starts.model))
        with _compat.without_compiler(), _compat.quiet_rewrites():
            if self.has_path or is_reusing():
                self.compiled = whitened(model, len(starts.flat_spread))
            else:
                self.compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
        self._search(starts)

    def _search(self, starts: Starts) -> None:
        self.model, self.spread = starts.model, starts.flat_spread
        self.density, fallback = _compat.nutpie_density(self.compiled)
        self.modes = starts.search(self._of_parameters, fallback[: len(self.spread)])

    def _of_parameters(self, point: Array) -> tuple[float, Array]:
        """Return the density with the scores of any path, which come last, held at zero."""
        whole = np.zeros(self.compiled.n_dim)
        whole[: len(point)] = point
        value, gradient = self.density(whole)
        return value, gradient[: len(point)]

    def reuse(self, starts: Starts, values: Mapping[str, Array]) -> None:
        """Turn to a model that differs only in these values of its shared variables."""
        self.compiled = _compat.nutpie_with_values(self.compiled, values)
        self._search(starts)

    def _target(self, mode: Mode) -> Any:
        """Return the nutpie model to sample round a mode, or with all the modes folded."""
        # Chains ask for their starts from several threads, and the density is not re-entrant.
        lock, whiten = threading.Lock(), self.has_path and len(self.modes) == 1
        density: Density = self._of_parameters

        def draw_start(seed: int) -> Array:
            rng = np.random.default_rng(seed)
            with lock:
                point: Any = mode.scatter(density, rng)
            if whiten:
                point = np.linalg.solve(mode.root, point - mode.point)
            return np.append(point, rng.standard_normal(self.compiled.n_dim - len(point)))

        if whiten:
            compiled = self.compiled.with_data(**{CENTRE: mode.point, ROOT: mode.root})
            return _compat.nutpie_starting_from(compiled, draw_start)
        if len(self.modes) == 1:
            return _compat.nutpie_starting_from(self.compiled, draw_start)
        shares = Shares(self.modes, self.spread > 0)
        density, folded = Folded(density, shares), Folded(self.density, shares)
        mode = Mode(np.zeros(len(mode.point)), np.eye(len(mode.point)), 0.0)
        return _compat.nutpie_through(self.compiled, folded, folded.unfold, draw_start, lock)

    def _run(
        self, draws: int, tune: int, chains: int, cores: int | None, rng: np.random.Generator,
        progressbar: bool, target_accept: float, mode: Mode, depth: int,
    ) -> dict[str, xr.Dataset]:  # fmt: skip
        """Return nutpie's groups."""
        import nutpie

        trace = nutpie.sample(
            self._target(mode),
            draws=draws,
            tune=tune,
            chains=chains,
            # The folded density runs in Python, where threads would only queue.
            cores=cores if len(self.modes) == 1 else 1,
            seed=int(rng.integers(2**63)),
            progress_bar=progressbar,
            save_warmup=False,
            maxdepth=depth,
            # Pins drift slowly together, long after the scores have made their U-turn.
            mindepth=depth if has_pins(self.model) else 0,
            target_accept=target_accept,
            **({} if self.has_path else _compat.low_rank_adaptation(nutpie.sample)),
        )
        groups = _finished_part(_compat.groups_of(trace))
        if groups["sample_stats"]["logp"].shape != (chains, draws):
            result = self._result(groups)
            result["posterior"].attrs["interrupted"] = 1
            raise Interrupted(result)
        return groups

    def _mixed(self, posterior: xr.Dataset) -> bool:
        """Say whether the parameters mixed well, or there are too few draws to tell."""
        paths = [self.model.values_to_rvs[path] for path in paths_of(self.model)]
        draws = posterior[[rv.name for rv in self.model.free_RVs if rv not in paths]]
        if draws.sizes["draw"] < 50:
            return True
        share = _ENOUGH_IF_PINNED if has_pins(self.model) else _ENOUGH
        least = share * draws.sizes["chain"] * draws.sizes["draw"]
        return all((sizes >= least).all() for sizes in az.ess(draws).data_vars.values())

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
    ) -> _compat.InferenceData:
        """Run the chains, and return what ``pm.sample`` would."""
        run = partial(self._run, draws, tune, chains, cores, rng, progressbar, target_accept)
        mode = self.modes[0]
        pinned = has_pins(self.model)
        depth = _depth_for(self.compiled.n_dim) + pinned if self.has_path else _DEEPEST
        groups = run(mode, depth)
        if self.has_path and not self._mixed(groups["posterior"]):
            groups = run(_as_drawn(mode, groups["posterior"]), depth + 1 if pinned else _DEEPEST)
        return self._result(groups)

    def _result(self, groups: Mapping[str, xr.Dataset]) -> _compat.InferenceData:
        names = [name for name in self.model.named_vars if name in groups["posterior"]]
        posterior = groups["posterior"][names].assign_attrs(modes=len(self.modes))
        coords, dims = coords_and_dims_for_inferencedata(self.model)
        # A model that is reused has labels of its own.
        labels = {dim: list(coords[dim]) for dim in posterior.dims if dim in coords}
        posterior = posterior.assign_coords(labels)
        observed = xr.Dataset(
            {name: (dims[name], values) for name, values in find_observations(self.model).items()}
        )
        observed = observed.assign_coords({dim: coords[dim] for dim in observed.dims})
        stats = groups["sample_stats"].rename(logp="lp")
        stats = stats[[name for name in stats if stats[name].dtype.kind in "biuf"]]
        return _compat.from_groups(
            {"posterior": posterior, "sample_stats": stats, "observed_data": observed}, {}
        )
