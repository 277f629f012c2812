"""`sweep`."""

from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from experiments.commands.shared import MaxReplicates, Precision, result_command

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result
    from experiments.scenario.schema import Scenario

app = typer.Typer()

Varied = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="KEY=A,B,C", help="A scenario key and its values. Repeatable."),
]


@app.command()
@result_command()
def sweep(
    scenario: "Scenario",
    runner: "Runner",
    vary: Varied = None,
    precision: Precision = None,
    max_replicates: MaxReplicates = 1000,
) -> "Result":
    """Run a grid over any scenario keys, into one tidy table."""
    from experiments.scenario.loading import parse_grid

    return experiments.sweep(
        scenario,
        parse_grid(vary or ()),
        precision=precision,
        max_replicates=max_replicates,
        runner=runner,
    )
