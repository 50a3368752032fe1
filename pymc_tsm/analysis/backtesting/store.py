"""A folder of finished windows. The format is described in docs/comparing.md."""

import hashlib
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.compat import without_compiler
from pymc_tsm._backend.files import PathLike, atomic
from pymc_tsm._backend.locks import locked
from pymc_tsm.analysis.backtesting.window import Window
from pymc_tsm.components.protocols import is_part
from pymc_tsm.data.errors import listing
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.block import options_of
from pymc_tsm.models.fixed_mean import FIXED_MEAN, PRIORS_VERSION, with_released_priors
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.prior_format import encode_prior
from pymc_tsm.parameters.supports import is_random

FORMAT_VERSION = 1


def _prior(name: str, prior: Any) -> Any:
    with warnings.catch_warnings(action="ignore"), without_compiler():
        described = encode_prior(name, prior)
        if is_random(prior) and "unsaved" in described:
            # A prior that cannot be serialised is identified by a few seeded draws.
            return [f"{x:.9g}" for x in np.ravel(pm.draw(prior, 5, random_seed=0))]
    return described


def _option(option: Any) -> Any:
    if isinstance(option, Yields):
        option = option.frame
    if isinstance(option, pd.DataFrame):
        # Rounding hides the last digits, which a conversion from par may give differently.
        numbers = np.nan_to_num(option.to_numpy(float).round(8) + 0.0, nan=np.inf)
        days = option.index.to_numpy("datetime64[D]").astype("<i8")
        digest = hashlib.sha256(days.tobytes() + numbers.astype("<f8").tobytes()).hexdigest()
        return {"columns": list(map(str, option.columns)), "sha256": digest}
    if is_part(option):
        return {
            "part": type(option).__name__,
            **{n: _option(v) for n, v in options_of(option).items()},
        }
    if is_random(option):
        return _prior("an option", option)
    if isinstance(option, Mapping):
        return {name: _prior(name, prior) for name, prior in option.items()}
    return option.tolist() if isinstance(option, np.generic | np.ndarray) else option


def _with_usual_last_date(block: PanelBlock) -> dict[str, Any]:
    """Return the digests of a block's data, with the last row dated at the end of its period.

    Release 0.1.0 gave that date to an unfinished period, so its stores hold these digests.
    """
    dates, calendar = block.yields.dates, block.yields.calendar
    moved = {dates[-1]: calendar.dates(calendar.periods(dates[-1:]))[0]}
    tables = {
        name: getattr(block, name) for name in block.series_options.values() if hasattr(block, name)
    }
    tables["yields"] = block.yields.frame
    return {n: _option(t.rename(index=moved)) for n, t in tables.items() if t is not None}


def describe(block: PanelBlock) -> dict[str, Any]:
    """Return a block's class, a digest of its data, and the options that are not the defaults."""
    options = {f.name: (_option(getattr(block, f.name)), f.default) for f in fields(block)}
    changed = {name: value for name, (value, default) in options.items() if value != default}
    return {"block": type(block).__name__, **changed}


def _without_default_set(description: Mapping[str, Any]) -> dict[str, Any]:
    """Drop from a block's description either name for the default priors of release 0.1.0."""
    priors = description.get("priors", {})
    priors = {"base": priors} if isinstance(priors, str) else priors
    kept = {name: prior for name, prior in priors.items() if prior not in ("default", FIXED_MEAN)}
    return {**description, "priors": kept}


class Store:
    """The folder that keeps one run's finished windows. With no path, nothing is kept.

    Its manifest is named for the `function` that made it, so no other takes the windows as its own.
    """

    def __init__(self, path: PathLike | None, function: str) -> None:
        self.path, self._held = None if path is None else Path(path).expanduser(), dict[str, Any]()
        self._manifest, self._models = Path(self.path or "", f"{function}.json"), list[str]()
        self._read_manifest()

    def _read_manifest(self) -> None:
        if self.path is None or not self.path.exists():
            return
        try:
            if any(not each.name.startswith(".") for each in self.path.iterdir()):
                self._held = dict(json.loads(self._manifest.read_text(encoding="utf-8")))
                is_later = self._held["format_version"] > FORMAT_VERSION
            else:
                is_later = False
        except (OSError, ValueError, TypeError, KeyError):
            raise ValueError(
                f"{self.path} is not the store of tsm.{self._manifest.stem}. Give store= a new or "
                "empty folder."
            ) from None
        if is_later:
            raise ValueError(f"{self.path} was written by a later release. Upgrade pymc-tsm.")

    def seed(self, random_seed: Any) -> int:
        """Return a run's seed. Without a `random_seed` it is that of the store's first run."""
        fresh = int(np.random.default_rng(random_seed).integers(2**63))
        return self._held.get("seed", fresh) if random_seed is None else fresh

    @property
    def _is_released(self) -> bool:
        return bool(self._held) and "priors_version" not in self._held

    def resumed(self, blocks: Mapping[str, PanelBlock]) -> dict[str, PanelBlock]:
        """Return blocks with the default priors under which the store's windows were fitted."""
        return {n: with_released_priors(b) if self._is_released else b for n, b in blocks.items()}

    @contextmanager
    def claimed(
        self, blocks: Mapping[str, PanelBlock], options: Mapping[str, Any]
    ) -> Iterator[None]:
        """Hold the store for one run, or refuse one that is in use or is for something else."""
        if self.path is None:
            yield
            return
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path / ".store.lock", "give store= another folder"):
            self._read_manifest()  # Another run may have written it before the lock was taken.
            self._record(blocks, options)
            yield

    def _record(self, blocks: Mapping[str, PanelBlock], options: Mapping[str, Any]) -> None:
        """Write the manifest of a new store, or check this run against that of an old one."""
        self._models, models = sorted(blocks), {n: describe(b) for n, b in blocks.items()}
        versions = {"format_version": FORMAT_VERSION, "priors_version": PRIORS_VERSION}
        text = json.dumps({**versions, **options, "models": models}, indent=1)
        if not self._held:
            with atomic(self._manifest) as temporary:
                temporary.write_text(text, encoding="utf-8")
            return
        ours, theirs = json.loads(text), self._held
        other = [key for key in options if ours[key] != theirs.get(key)]
        if self._models != sorted(theirs.get("models", ())):
            other.append("models")
        else:
            for name, own in ours["models"].items():
                held = theirs["models"][name]
                if self._is_released:
                    own, held = _without_default_set(own), _without_default_set(held)
                if own["yields"] != held.get("yields"):
                    own |= _with_usual_last_date(blocks[name])
                other += [f"{k} for {name}" for k in own | held if own.get(k) != held.get(k)]
        if other:
            raise ValueError(
                f"The store {self.path} was made with other data or options: {listing(other)}. "
                "Use the same, or give store= a new folder."
            )

    def _file(self, model: str, number: int) -> Path:
        return Path(self.path or "", f"{self._models.index(model)}-{number}.npz")

    def load(self, model: str, number: int) -> Window | None:
        """Return a finished window, or None if it is absent or damaged."""
        if self.path is None:
            return None
        try:
            with self._file(model, number).open("rb") as file, np.load(file) as saved:
                scores, warm = (
                    {n.removeprefix(kind): saved[n] for n in saved if n.startswith(kind)}
                    for kind in ("score.", "warm.")
                )
                return Window(model, number, scores, warm, str(saved["problem"]))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, window: Window) -> None:
        """Keep a window, unless it failed and so should be tried again."""
        if self.path is None or not window.scores:
            return
        arrays: dict[str, Any] = {f"score.{name}": each for name, each in window.scores.items()}
        arrays |= {f"warm.{name}": each for name, each in (window.warm or {}).items()}
        with atomic(self._file(window.model, window.number)) as path, path.open("wb") as file:
            np.savez(file, problem=window.problem, **arrays)
