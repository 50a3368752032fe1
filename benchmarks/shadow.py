"""A shadow-rate fit beside that of AFNS, and an update beside each fit.

python -m benchmarks.shadow

It uses US yields from 1990 to 2023 if PYMC_TSM_DATA is set, and those of 1961-1991 if not.
"""

import warnings
from functools import partial
from typing import Any

import pymc_tsm as tsm
from benchmarks.fits import beside, compiled_cost
from benchmarks.panels import us_yields
from benchmarks.timing import race, show


def block_of(kind: Any) -> Any:
    """Return a block on the whole panel."""
    return kind(us_yields(2023))


def update_seconds(kind: Any) -> float:
    """Time an update by a year. Its cost does not depend on how long the chains were."""
    yields = us_yields(2023)
    block = kind(yields.select(end=yields.dates[-13]))
    with warnings.catch_warnings(action="ignore"):
        idata = tsm.fit(block, draws=200, tune=100, chains=2, random_seed=1, progressbar=False)
        return race({0: partial(tsm.update, block, idata, yields)}, 3)[0]


def main() -> None:
    """Print the ratios."""
    costs = {kind: compiled_cost(partial(block_of, kind)) for kind in (tsm.AFNS, tsm.ShadowRate)}
    rows = [
        [
            kind.__name__,
            *beside(cost, costs[tsm.AFNS]),
            f"{cost.mixing.r_hat:.3f}",
            f"{cost.mixing.ess:,.0f}",
            f"{(seconds := update_seconds(kind)):.2f} (1/{cost.whole / seconds:.0f})",
        ]
        for kind, cost in costs.items()
    ]
    headings = ["whole, s (ratio; target: 20)", "sampling", "GB (target: 2)", "R-hat", "ESS"]
    show("A compiled fit", ["block", *headings, "update, s (target: 1/20)"], rows)


if __name__ == "__main__":
    main()
