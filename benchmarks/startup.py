"""How long a fresh process takes to show the command's help, beside importing PyMC."""

import subprocess
import sys
from functools import partial

from benchmarks.timing import race, show

PYMC, HELP = "import pymc", "pymc-tsm --help"
ARGUMENTS = {
    PYMC: ["-c", PYMC],
    HELP: ["-m", "pymc_tsm", "--help"],
    "import pymc_tsm": ["-c", "import pymc_tsm"],
    "import pymc_tsm, and its read_yields": ["-c", "from pymc_tsm import read_yields"],
    "import pymc_tsm, and its AFNS and fit": ["-c", "from pymc_tsm import AFNS, fit"],
}
#: The most that the help may take, as a share of PyMC's import.
TARGET = 0.5


def main() -> None:
    """Print the best of five runs of each, and fail if the help misses its target."""
    run = partial(subprocess.run, check=True, capture_output=True)
    times = race({name: partial(run, [sys.executable, *a]) for name, a in ARGUMENTS.items()}, 5)
    rows = [[name, f"{time:.2f}", f"{time / times[PYMC]:.2f}"] for name, time in times.items()]
    show("Starting a process", ["", "seconds", f"ratio to {PYMC}"], rows)
    if times[HELP] > TARGET * times[PYMC]:
        sys.exit(f"{HELP} takes more than {TARGET} of the time of {PYMC}.")


if __name__ == "__main__":
    main()
