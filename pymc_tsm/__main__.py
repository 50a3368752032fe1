"""``python -m pymc_tsm`` is the ``pymc-tsm`` command."""

from pymc_tsm.cli import app

if __name__ == "__main__":
    app(prog_name="pymc-tsm")
