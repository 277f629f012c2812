"""`tune`."""

from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from experiments.commands.shared import result_command

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result
    from experiments.scenario.schema import Scenario

app = typer.Typer()


@app.command()
@result_command()
def tune(
    scenario: "Scenario",
    runner: "Runner",
    objective: Annotated[
        str, typer.Option(metavar="mean|tail", help="Lower the mean loss, or the worst 5%.")
    ] = "mean",
    evaluations: Annotated[int, typer.Option(metavar="N", help="Most candidates to try.")] = 34,
    check_replicates: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Validation runs, and test runs; by default 3 x replicates."
        ),
    ] = None,
) -> "Result":
    """Improve the planner's policy on the agents."""
    return experiments.tune(
        scenario,
        objective=objective,
        evaluations=evaluations,
        check_replicates=check_replicates,
        runner=runner,
    )
