"""NUTS by nutpie, which keeps the whole chain in compiled code."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_observations

from pymc_tsm import _compat
from pymc_tsm._jit import Array
from pymc_tsm.steps.folding import Folded, Shares
from pymc_tsm.steps.modes import Mode
from pymc_tsm.steps.starts import Starts


class CompiledNuts:
    """A compiled model, with the modes that its chains start round."""

    def __init__(self, starts: Starts) -> None:
        import nutpie

        with _compat.without_compiler(), _compat.quiet_fusion():
            self.compiled = nutpie.compile_pymc_model(starts.model, jitter_rvs=set())
        self._search(starts)

    def _search(self, starts: Starts) -> None:
        self.model, self.spread = starts.model, starts.flat_spread
        self.density, fallback = _compat.nutpie_density(self.compiled)
        self.modes = starts.search(self.density, fallback)

    def reuse(self, starts: Starts, values: Mapping[str, Array]) -> None:
        """Turn to a model that differs only in these values of its shared variables."""
        self.compiled = _compat.nutpie_with_values(self.compiled, values)
        self._search(starts)

    def _target(self) -> Any:
        """Return the nutpie model to sample: the compiled one, or one with its modes folded."""
        # Chains ask for their starts from several threads, and the density is not re-entrant.
        lock, density, mode = threading.Lock(), self.density, self.modes[0]

        def draw_start(seed: int) -> Array:
            with lock:
                return mode.scatter(density, seed)

        if len(self.modes) == 1:
            return _compat.nutpie_starting_from(self.compiled, draw_start)
        density = folded = Folded(density, Shares(self.modes, self.spread > 0))
        mode = Mode(np.zeros(len(mode.point)), np.eye(len(mode.point)), 0.0)
        return _compat.nutpie_through(self.compiled, folded, folded.unfold, draw_start, lock)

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
        import nutpie

        trace = nutpie.sample(
            self._target(),
            draws=draws,
            tune=tune,
            chains=chains,
            # The folded density runs in Python, where threads would only queue.
            cores=cores if len(self.modes) == 1 else 1,
            seed=int(rng.integers(2**63)),
            progress_bar=progressbar,
            save_warmup=False,
            target_accept=target_accept,
            **_compat.low_rank_adaptation(nutpie.sample),
        )
        groups = _compat.groups_of(trace)
        # nutpie answers Ctrl-C with whatever it has, padded with NaN.
        if "posterior" not in groups or not np.isfinite(groups["sample_stats"]["logp"]).all():
            raise KeyboardInterrupt
        names = [name for name in self.model.named_vars if name in groups["posterior"]]
        posterior = groups["posterior"][names].assign_attrs(modes=len(self.modes))
        if (posterior.sizes["chain"], posterior.sizes["draw"]) != (chains, draws):
            raise KeyboardInterrupt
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
