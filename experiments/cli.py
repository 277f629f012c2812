"""The `epiplan` command."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from experiments.commands import (
    basic,
    calibrate,
    dashboard,
    reproduce,
    robustness,
    sweep,
    trace,
    tune,
    validate,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (basic, validate, robustness, tune, trace, sweep, reproduce, dashboard):
    app.add_typer(group.app)
app.add_typer(calibrate.app, name="calibrate")


def _print_version(asked: bool) -> None:
    if asked:
        print(version("epiplan"))
        raise typer.Exit


@app.callback()
def _top(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Optimal lockdown, testing and isolation policies, tried on simulated people."""


def main() -> None:
    """Bad input ends in one line and exit code 2. Anything else is a bug, and shows its trace."""
    try:
        app(prog_name="epiplan")
    except (ValueError, OSError, MemoryError) as error:
        from planner.settings import InputError

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        print(f"error: {' '.join(str(error).splitlines()) or 'out of memory'}", file=sys.stderr)
        sys.exit(2)
