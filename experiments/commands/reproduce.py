"""`reproduce`."""

from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from experiments.commands.shared import result_command

if TYPE_CHECKING:
    from experiments.result import Result

app = typer.Typer()


@app.command()
@result_command()
def reproduce(
    model: Annotated[
        str | None, typer.Argument(help="A model's name; by default, every model.")
    ] = None,
) -> "Result":
    """Compute the papers' tables and figures, and set them beside the printed ones."""
    from rich.console import Console

    with Console(stderr=True).status("Solving the papers' cases"):
        return experiments.reproduce(model)
