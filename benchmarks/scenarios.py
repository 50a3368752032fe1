"""Scenario sets against QuantLib's two-factor Gaussian model, and the memory of writing them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import pymc_tsm as tsm
from benchmarks.panels import us_yields
from benchmarks.timing import race, show
from pymc_tsm.inference.results import point_result

PATHS, MONTHS, YEARS = 10_000, 600, [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
#: QuantLib's time is in proportion to its paths, so it makes only this many.
PEER_PATHS = 100


def quantlib_paths(count: int) -> np.ndarray:
    """Return the yields along paths of the G2++ model, from its own generator and bond prices."""
    flat = ql.YieldTermStructureHandle(
        ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual365Fixed())
    )
    options, times = (
        (0.5, 0.01, 0.05, 0.008, -0.7),
        np.linspace(0, MONTHS / 12, MONTHS + 1).tolist(),
    )
    price, process = ql.G2(flat, *options).discountBond, ql.G2Process(*options)
    uniforms = ql.UniformRandomSequenceGenerator(2 * MONTHS, ql.UniformRandomGenerator(1))
    generator = ql.GaussianMultiPathGenerator(
        process, times, ql.GaussianRandomSequenceGenerator(uniforms), False
    )
    prices = np.empty((count, MONTHS, len(YEARS)))
    for path in prices:
        factors = generator.next().value()
        states = zip(times, factors[0], factors[1], strict=True)
        path[:] = [[price(t, t + y, state) for y in YEARS] for t, *state in states][1:]
    return -100 * np.log(prices) / YEARS


def written(block: tsm.AFNS, idata: object, paths: int) -> tuple[float, float]:
    """Return the seconds and the peak bytes of the command, as it writes monthly paths."""
    with tempfile.TemporaryDirectory() as folder:
        tsm.save(block, idata, Path(folder, "fit.nc"))
        command = (
            f"scenarios fit.nc --paths {paths} --horizon {MONTHS} --maturities 10y -o paths.nc"
        )
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "pymc_tsm", *command.split(), "--no-progress"],
            cwd=folder, stdout=subprocess.DEVNULL,
        )  # fmt: skip
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError("The command failed.")
        return time.perf_counter() - began, usage.ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )


def main() -> None:
    """Print the ratios."""
    block = tsm.AFNS(us_yields(2023))
    # The time depends on the number of draws, and not on their values.
    idata, curve = point_result(block, block.start(), 2, 100), pd.Series(4.0, [1.0, 30.0, 80.0])
    # A child's peak counts its parent's memory at the start, so this comes before any paths.
    seconds, peak = written(block, idata, 10 * PATHS)
    options = {"horizon": MONTHS, "paths": PATHS, "maturities": YEARS, "curve": curve}
    times = race(
        {
            "QuantLib G2": lambda: quantlib_paths(PEER_PATHS),
            "AFNS, 200 draws": lambda: tsm.scenarios(block, idata, **options),
            "AFNS, one draw": lambda: tsm.scenarios(block, block.start(), **options),
        },
        rounds=1,
    )
    times["QuantLib G2"] *= PATHS / PEER_PATHS
    rows = [[n, f"{each:.1f}", f"{times['QuantLib G2'] / each:.0f}"] for n, each in times.items()]
    title = f"{PATHS:,} paths of {MONTHS} months and {len(YEARS)} maturities"
    show(title, ["model", "s", "times as fast (at least 10)"], rows)
    print(f"Writing {10 * PATHS:,} paths took {seconds:.0f} s and {peak / 1e9:.2f} GB (at most 1).")


if __name__ == "__main__":
    main()
