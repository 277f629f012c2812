"""The `epiplan` command."""

import sys
from importlib.metadata import version
from typing import Annotated, NoReturn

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


def _refuse(message: str) -> NoReturn:
    print(f"error: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(2)


def main() -> None:
    """Bad input ends in one line and exit code 2. A bug, ours or a policy's, shows its trace."""
    words = sys.argv[1:]
    if words in ([], ["calibrate"]):
        words.append("--help")
    try:
        sys.exit(app(words, prog_name="epiplan", standalone_mode=False) or 0)
    except typer.TyperException as error:
        _refuse(f"{error.format_message()} (see --help)")
    except Exception as error:
        from experiments.execution.transport import policy_traceback
        from planner.control import raised_by_policy
        from planner.settings import InputError

        if raised_by_policy(error) and not isinstance(error, InputError):
            print(policy_traceback(error), end="", file=sys.stderr)
            sys.exit(1)
        if isinstance(error, MemoryError):
            _refuse("out of memory; lower population.agents or --workers")
        if isinstance(error, InputError | OSError):
            _refuse(str(error))
        raise
