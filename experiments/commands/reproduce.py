"""`reproduce`."""

from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from experiments.commands.shared import result_command

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result

app = typer.Typer()


@app.command()
@result_command()
def reproduce(
    runner: "Runner",
    model: Annotated[
        str | None, typer.Argument(help="A model's name, or outbreak-control; by default, all.")
    ] = None,
) -> "Result":
    """Compute the papers' tables and figures, and set them beside the printed ones."""
    return experiments.reproduce(model, runner=runner)
