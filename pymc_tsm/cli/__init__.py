"""The ``pymc-tsm`` command."""

import typer

from pymc_tsm.cli.bonds import curve
from pymc_tsm.cli.compare import compare
from pymc_tsm.cli.panel import demo, fit, update

app = typer.Typer(
    help="Bayesian term-structure models: premia and forecasts from yields, curves from bonds.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, fit, update, curve, compare):
    app.command()(command)
