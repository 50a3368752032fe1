"""NUTS by nutpie, which keeps the whole chain in compiled code."""

import threading
from collections.abc import Mapping

import numpy as np
import pymc as pm
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_observations

from pymc_tsm import _compat
from pymc_tsm._jit import Array
from pymc_tsm.steps.start import Start, flat_point


class CompiledNuts:
    """A compiled model, with the mode that its chains start round.

    Parameters
    ----------
    model : pymc.Model
    guess : mapping
        A rough value for each free variable.
    """

    def __init__(self, model: pm.Model, guess: Mapping[str, Array]) -> None:
        import nutpie

        self.model = model
        with _compat.without_compiler():
            self.compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
        density, fallback = _compat.nutpie_density(self.compiled)
        self.start = Start.find(density, flat_point(model, guess), fallback)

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
        import xarray as xr

        # Chains ask for their starts from several threads, and the density is not re-entrant.
        lock = threading.Lock()

        def draw_start(seed: int) -> Array:
            with lock:
                return self.start.draw(seed)

        trace = nutpie.sample(
            _compat.nutpie_starting_from(self.compiled, draw_start),
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            seed=int(rng.integers(2**63)),
            progress_bar=progressbar,
            save_warmup=False,
            target_accept=target_accept,
            **_compat.low_rank_adaptation(nutpie.sample),
        )
        groups = _compat.groups_of(trace)
        coords, dims = coords_and_dims_for_inferencedata(self.model)
        names = [name for name in self.model.named_vars if name in groups["posterior"]]
        posterior = groups["posterior"][names]
        observed = xr.Dataset(
            {name: (dims[name], values) for name, values in find_observations(self.model).items()}
        )
        observed = observed.assign_coords({dim: coords[dim] for dim in observed.dims})
        stats = groups["sample_stats"].assign(lp=groups["sample_stats"]["logp"])
        return _compat.from_groups(
            {"posterior": posterior, "sample_stats": stats, "observed_data": observed}, {}
        )
