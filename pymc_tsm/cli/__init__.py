"""The ``pymc-tsm`` command.

Help and the refusal of bad input must not wait for PyMC. So the modules that declare commands
import no numerical library, and each imports its ``*_results`` module once the input has been read.
"""

import typer

from pymc_tsm.cli.bonds import curve
from pymc_tsm.cli.brief import brief
from pymc_tsm.cli.compare import compare
from pymc_tsm.cli.panel import demo, fit, update
from pymc_tsm.cli.scenarios import scenarios
from pymc_tsm.cli.settings.commands import with_settings

app = typer.Typer(
    help="Bayesian term-structure models: premia and forecasts from yields, curves from bonds.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, fit, update, brief, scenarios, curve, compare):
    app.command()(with_settings(command))
