"""What a fit costs once its block has been fitted to other data, here or in another process.

    python -m benchmarks.second_fit [BLOCK ...]

The demo is also run with release 0.1.0, which is taken from this repository's history. So the
processes that fit use only what that release offers.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import loky
import numba.core.event

import pymc_tsm as tsm
from benchmarks.timing import show
from examples.andreasen_meldrum import simulated_yields

RELEASE = "dee4b310c37fe1a100e1d734e97f1ef63e2718f3"


def panel(second: bool) -> tsm.Yields:
    """Return one of two panels of US yields, which differ in their dates and maturities."""
    years = (1961, 1975) if second else (1952, 1959)
    maturities = ["3m", "6m", "1y", "3y", "5y", "10y"] if second else ["3m", "1y", "5y", "10y"]
    return tsm.datasets.mcculloch_kwon(start=years[0], end=years[1], maturities=maturities)


def shadow_rate(second: bool) -> tsm.ShadowRate:
    """Return a block whose floor is close below its lowest yields."""
    yields = panel(second)
    return tsm.ShadowRate(yields, floor=float(yields.values.min()) - 0.1)


def bonds(second: bool, shift: float = 0.0) -> tsm.Bonds:
    """Return one of two sets of simulated bonds."""
    return tsm.datasets.simulated_bonds(350 if second else 60, shift=shift)


def credit_spread(second: bool) -> tsm.CreditSpread:
    """Return a spread over a fixed curve."""
    curve = tsm.SplineCurve(bonds(second))
    return tsm.CreditSpread(bonds(second, 1.0), replace(curve, priors=curve.start()))


BLOCKS: dict[str, Callable[[bool], Any]] = {
    "AFNS": lambda second: tsm.AFNS(tsm.datasets.mcculloch_kwon() if second else panel(False)),
    "GaussianAffine": lambda second: tsm.GaussianAffine(panel(second)),
    "Quadratic": lambda second: tsm.Quadratic(simulated_yields(100 if second else 24)),
    "Cairns": lambda second: tsm.Cairns(panel(second)),
    "PreferredHabitat": lambda second: tsm.PreferredHabitat(panel(second)),
    "ShadowRate": shadow_rate,
    "TermStructure": lambda second: tsm.TermStructure(
        panel(second), floor=shadow_rate(second).floor
    ),
    "SplineCurve": lambda second: tsm.SplineCurve(bonds(second)),
    "CreditSpread": credit_spread,
}


class Cost(NamedTuple):
    """The seconds of a fit and of its sampling, the functions compiled, and the worst bulk ESS."""

    whole: float
    sampling: float
    compiled: int
    ess: float


def fit(name: str, after_another: bool) -> Cost:
    """Time a default fit to the second data set, perhaps after a short one to the first."""
    import nutpie  # noqa: F401

    warnings.simplefilter("ignore")
    if after_another:
        tsm.fit(BLOCKS[name](False), draws=10, tune=10, chains=2, progressbar=False)
    block, run = BLOCKS[name](True), tsm.fit
    with numba.core.event.install_recorder("numba:run_pass") as recorder:
        began = time.perf_counter()
        idata = run(block, random_seed=1, progressbar=False)
        whole = time.perf_counter() - began
    compiled = len({event.data["qualname"] for _, event in recorder.buffer})
    ess = tsm.diagnostics(idata)["ess_bulk"].min()
    return Cost(whole, idata.posterior.attrs["sampling_time"], compiled, ess)


def _run_from(folder: str | None, name: str, after_another: bool) -> Cost:
    if folder is not None:
        for module in [each for each in sys.modules if each.startswith("pymc_tsm")]:
            del sys.modules[module]
        sys.path.insert(0, folder)
        globals()["tsm"] = __import__("pymc_tsm")
        assert tsm.__file__.startswith(folder)
    return fit(name, after_another)


def costs(name: str, folder: str | None = None) -> list[Cost]:
    """Return the cost of a second fit, and of that in a new process. `folder` has a release."""
    found = []
    for after_another in (True, False):
        with loky.ProcessPoolExecutor(1) as pool:
            found.append(pool.submit(_run_from, folder, name, after_another).result())
    return found


def beside_the_release(ours: list[Cost]) -> None:
    """Print the demo's effective draws for each second of the whole fit."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "pymc_tsm"], capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        released = costs("AFNS", folder)
    rows = []
    for label, *pair in zip(("second fit", "second process"), ours, released, strict=True):
        now, then = (cost.ess / cost.whole for cost in pair)
        seconds = (f"{cost.whole:.1f}" for cost in pair)
        rows.append([label, *seconds, f"{now:.0f}", f"{then:.0f}", f"{now / then:.1f}"])
    headings = ["", "s", "0.1.0, s", "ESS a second", "0.1.0", "ratio (target: 2)"]
    show("The demo's fit", headings, rows)


def main() -> None:
    """Print each block's costs, and the demo's beside the release's."""
    rows = []
    for name in sys.argv[1:] or BLOCKS:
        again, fresh = found = costs(name)
        if name == "AFNS":
            beside_the_release(found)
        rows.append([
            name, f"{again.compiled} and {fresh.compiled}", f"{again.whole:.1f}",
            f"{again.sampling / again.whole:.0%}", f"{fresh.whole:.1f}",
            f"{fresh.whole / again.whole:.2f}",
        ])  # fmt: skip
    headings = ["block", "compiled (target: 0)", "second fit, s", "sampling (target: 70%)"]
    show("A fit to other data", [*headings, "second process, s", "ratio (target: 1.5)"], rows)


if __name__ == "__main__":
    main()
