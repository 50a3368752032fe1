"""Giving a command the option ``--settings``."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from pymc_tsm.cli.common import plain_messages, text_option
from pymc_tsm.cli.settings.reading import read_toml, settings_for
from pymc_tsm.cli.settings.record import SETTINGS_FILE, recording
from pymc_tsm.cli.settings.values import Setting

_ADDED = {
    "context": typer.Context,
    "settings": Annotated[
        Path | None, text_option("A TOML file of arguments and options. Flags take precedence.")
    ],
}
# A repeated run must not replace the first one's results, or need a cluster that has since gone.
_NOT_REPEATED = ("out", "overwrite", "scheduler")


def _settings_of(command: Any) -> dict[str, Setting]:
    """Return the settings of one of Typer's commands, by the names of its function's arguments."""
    hints = get_type_hints(command.callback, include_extras=True)
    return {p.name: Setting(p, hints[p.name]) for p in command.params if p.name not in _ADDED}


def _keys(command: Any) -> dict[str, str]:
    return {
        key: setting.key
        for setting in _settings_of(command).values()
        for key in (setting.key, *(flag.lstrip("-") for flag in setting.parameter.secondary_opts))
    }


def _read(path: Path, context: Any) -> dict[str, Any]:
    """Return the arguments that a file of settings, or a folder of results, gives a command."""
    path = Path(os.path.expanduser(path))
    path = path / SETTINGS_FILE if path.is_dir() else path
    keys = {name: _keys(each) for name, each in context.parent.command.commands.items()}
    try:
        found = settings_for(context.command.name, read_toml(path), keys)
    except ValueError as error:
        raise ValueError(f"--settings {path}: {error}") from None
    arguments = {}
    for name, setting in _settings_of(context.command).items():
        if setting.key in found:
            try:
                arguments[name] = setting.read(found[setting.key], path.parent, context)
            except ValueError as error:
                raise ValueError(f"--settings {path}: {setting.key} {error}") from None
    return arguments


def _is_absent(argument: Any) -> bool:
    return argument in (None, [], ())


def with_settings(function: Callable[..., None]) -> Callable[..., None]:
    """Return a command that also takes ``--settings``, and records its settings with its results.

    Any command serves that writes through `Results.writing`. The function itself is not changed.
    """
    parameters = inspect.signature(function).parameters
    required = [name for name, each in parameters.items() if each.default is each.empty]

    @functools.wraps(function)
    def command(context: Any, settings: Path | None, **arguments: Any) -> None:
        if settings is not None:
            with plain_messages():
                found = _read(settings, context)
            for name, value in found.items():
                is_typed = context.get_parameter_source(name).name == "COMMANDLINE"
                if not is_typed or _is_absent(arguments[name]):
                    arguments[name] = value
        known = _settings_of(context.command)
        for name in required:
            if _is_absent(arguments[name]):
                kind, key = known[name].parameter.param_type_name, known[name].key
                context.fail(f"Missing {kind} {key!r}. Give it, or set {key} in --settings.")
        record = {
            setting.key: setting.written(arguments[name])
            for name, setting in known.items()
            if name not in _NOT_REPEATED and not _is_absent(arguments[name])
        }
        with recording(context.command.name, record):
            function(**arguments)

    # Typer must let a required argument be left out, since the file may hold it.
    defaults = {name: each.default for name, each in parameters.items() if name not in required}
    command.__annotations__ = hints = get_type_hints(function, include_extras=True) | _ADDED
    command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name),
                annotation=hints[name],
            )
            for name in (*parameters, *_ADDED)
        ]
    )  # fmt: skip
    return command
