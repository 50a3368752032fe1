"""Ten years of days, and the command ``brief``, against the time of the fit that they use."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_tsm as tsm
from benchmarks.panels import us_yields
from benchmarks.timing import peak_bytes, race, show


def days_between(monthly: tsm.Yields) -> tsm.Yields:
    """Return made-up daily curves that join a panel's last ten years of months."""
    frame = monthly.frame.iloc[-121:]
    days = pd.bdate_range(frame.index[0], frame.index[-1])
    lines = frame.reindex(frame.index.union(days)).interpolate("time").loc[days]
    return tsm.Yields(lines + np.random.default_rng(0).normal(0, 0.01, (len(days), 1)))


def main() -> None:
    """Print the ratios."""
    block, daily = tsm.TermStructure(us_yields(2022)), days_between(us_yields(2023))
    with warnings.catch_warnings(action="ignore"):
        tsm.fit(block, draws=10, tune=10, chains=1, progressbar=False)
    began = time.perf_counter()
    idata = tsm.fit(block, random_seed=1, progressbar=False)
    fit = time.perf_counter() - began

    def decompose() -> None:
        tsm.decompose(block, idata, daily, ["2y", "5y", "10y", "5y5y"])

    with tempfile.TemporaryDirectory() as folder:
        tsm.save(block, idata, Path(folder, "fit.nc"))
        daily.frame.set_axis(daily.labels, axis=1).to_csv(Path(folder, "daily.csv"))
        command = [sys.executable, "-m", "pymc_tsm", "brief", "fit.nc", "daily.csv", "--overwrite"]
        times = race(
            {
                f"decompose, {len(daily):,} days (at most 0.1)": decompose,
                "pymc-tsm brief (at most 0.2)": lambda: subprocess.run(
                    command, cwd=folder, check=True, capture_output=True
                ),
            },
            rounds=1,
        )
    rows = [[name, f"{each:.1f}", f"{each / fit:.2f}"] for name, each in times.items()]
    show(f"Against a default fit of {fit:.0f} s", ["run", "s", "ratio"], rows)
    print(f"decompose allocates at most {peak_bytes(decompose) / 1e9:.2f} GB.")


if __name__ == "__main__":
    main()
