"""Simulation-based calibration (Talts et al., 2018) of every block and step method.

    python -m validation.calibrate [AFNS PMMH ...]

Each replication is saved as it ends, and a second run on the same code goes on from there.
It exits with 1 if a sampler's ranks leave their band, or if those of a broken one do not.
"""

import argparse
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.executors import progress, running
from pymc_tsm._backend.files import atomic
from pymc_tsm.plots.style import BLUE, GREY, ORANGE, panels
from validation import blocks, ranks, steps
from validation.version import code_digest

CASES = dict.fromkeys(blocks.LAYOUTS, blocks.replicate) | dict.fromkeys(
    steps.CASES, steps.replicate
)

# A refreshed estimate's bias is slight, and 100 replications often miss it.
# The log-likelihood of Cairns is near the band's edge in a hundred, so it gets a second hundred.
_TIMES = {"PMMH": 3, "refreshed-PMMH": 3, "Cairns": 2}


def _replicate(name: str, number: int, path: Path) -> None:
    found = CASES[name](name, np.random.default_rng([zlib.crc32(name.encode()), number]))
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(found))


def run(names: list[str], count: int, out: Path, workers: int | None) -> dict[str, pd.DataFrame]:
    """Return each case's ranks, by quantity and replication. Only the missing ones are made."""
    folder = out / code_digest()
    paths = {
        name: [folder / name / f"{i}.json" for i in range(count * _TIMES.get(name, 1))]
        for name in names
    }
    left = [(name, *pair) for name in names for pair in enumerate(paths[name])]
    left = [task for task in left if not task[2].exists()]
    with running(workers, len(left)) as tasks, progress("Replications", len(left), True) as advance:
        for task in left:
            tasks.add(_replicate, *task)
        for _ in tasks:
            advance(1)
    return {
        name: pd.DataFrame([json.loads(path.read_text()) for path in paths[name]]).T
        for name in names
    }


def verdicts(found: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return each case's least uniform quantity, with its p-value."""
    rows = {}
    for name, table in found.items():
        p = ranks.p_values(table.to_numpy(int))
        uniform = p.min() > ranks.LEVEL
        expected = uniform != (name in steps.BROKEN)
        rows[name] = len(table), table.index[p.argmin()], p.min(), uniform, expected
    return pd.DataFrame.from_dict(
        rows, "index", columns=["quantities", "worst", "p", "uniform", "as expected"]
    )


def plot(found: dict[str, pd.DataFrame]) -> Any:
    """Draw each quantity's distribution of ranks less the uniform one, with their band."""
    with panels("Calibration ranks", len(found), 4, 1.7, sharex=True) as (figure, axes):
        for ax, (name, table) in zip(axes, found.items(), strict=True):
            values, count = table.to_numpy(int), table.shape[1]
            label = f"{1 - ranks.LEVEL:.0%} simultaneous band"
            limits = ranks.band(*values.shape) / count - ranks.SHARES
            ax.fill_between(ranks.SHARES, *limits, color=GREY, alpha=0.25, lw=0, label=label)
            for counts, p in zip(ranks.below(values), ranks.p_values(values), strict=True):
                color, label = (BLUE, "Within it") if p > ranks.LEVEL else (ORANGE, "Beyond it")
                ax.plot(ranks.SHARES, counts / count - ranks.SHARES, color, lw=0.6, label=label)
            ax.set_title(name)
        figure.supylabel("share of ranks up to a\nfraction, less that fraction", fontsize=9)
    return figure


def main() -> None:
    """Run the cases, and print and draw their results."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--out", type=Path, default=Path("results/calibration"))
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case is named {unknown.pop()}; use any of {', '.join(CASES)}")
    found = run(args.cases or list(CASES), args.replications, args.out, args.workers)
    print((table := verdicts(found)).to_string(float_format="{:.3g}".format))
    plot(found).savefig(args.out / "ranks.png", dpi=110)
    raise SystemExit(int(not table["as expected"].all()))


if __name__ == "__main__":
    main()
