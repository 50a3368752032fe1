"""Reading the Federal Reserve's H.15 file, against pandas, and at ten times its rows."""

import os
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import pymc_tsm as tsm
from benchmarks.timing import peak_bytes, race, show

HEADER_ROWS = 6


def lengthened(source: Path, rows: int, target: Path) -> Path:
    """Write a file's header and its rows, evenly repeated or thinned, under consecutive dates."""
    lines = source.read_text().splitlines()
    body = [line.partition(",")[2] for line in lines[HEADER_ROWS:]]
    dates = pd.bdate_range("1800-01-01", periods=rows).strftime("%Y-%m-%d")
    written = [f"{date},{body[row * len(body) // rows]}" for row, date in enumerate(dates)]
    target.write_text("\n".join(lines[:HEADER_ROWS] + written))
    return target


def main() -> None:
    """Print the ratios."""
    path = Path(os.environ.get("PYMC_TSM_DATA", ""), "publishers", "FRB_H15.csv")
    if not path.is_file():
        print("Skipped: PYMC_TSM_DATA names no folder with publishers/FRB_H15.csv.")
        return
    plain = partial(pd.read_csv, path, skiprows=HEADER_ROWS - 1, na_values="ND")
    times = race(
        {
            "pandas.read_csv": plain,
            "pandas.read_csv, with dates": partial(plain, index_col=0, parse_dates=True),
            "read_yields, as they stand": partial(tsm.read_yields, path, quote="zero"),
            "read_yields, converted from par": partial(tsm.read_yields, path, quote="par"),
        }
    )
    peer = times["pandas.read_csv"]
    rows = [[name, f"{1e3 * time:.1f}", f"{time / peer:.1f}"] for name, time in times.items()]
    show(path.name, ["", "ms", "ratio (target: at most 10)"], rows)

    # Ten times the file's own rows would pass the limit of 100,000 dates.
    with tempfile.TemporaryDirectory() as folder:
        files = {n: lengthened(path, n, Path(folder, f"{n}.csv")) for n in (10_000, 100_000)}
        calls = {n: partial(tsm.read_yields, file, quote="par") for n, file in files.items()}
        times, peaks = race(calls, 9), {n: peak_bytes(call) for n, call in calls.items()}
    rows = [
        [name, *(f"{figure * unit:.0f}" for figure in f.values()), f"{f[100_000] / f[10_000]:.1f}"]
        for name, f, unit in (("time, ms", times, 1e3), ("memory, MB", peaks, 1e-6))
    ]
    show("Ten times the rows", ["", "10,000", "100,000", "ratio (target: at most 12)"], rows)


if __name__ == "__main__":
    main()
