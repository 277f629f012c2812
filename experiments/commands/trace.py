"""`trace`."""

from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from experiments.commands.shared import MaxReplicates, Precision, result_command
from experiments.commands.sweep import Varied

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result
    from experiments.scenario.schema import Scenario

app = typer.Typer()


@app.command()
@result_command("tracing")
def trace(
    scenario: "Scenario",
    runner: "Runner",
    vary: Varied = None,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The policy in force; by default your plugin's, or else the first."
        ),
    ] = None,
    outbreaks: Annotated[
        int, typer.Option(metavar="N", help="Small outbreaks at each point, for R and containment.")
    ] = 100,
    first_cases: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cases that start each; by default outbreaks.first_cases."),
    ] = None,
    precision: Precision = None,
    max_replicates: MaxReplicates = 1000,
) -> "Result":
    """Try contact-tracing programmes, by default over coverage and delay."""
    from experiments.scenario.loading import parse_grid

    return experiments.trace(
        scenario,
        parse_grid(vary) if vary else None,
        policy=policy,
        outbreaks=outbreaks,
        first_cases=first_cases,
        precision=precision,
        max_replicates=max_replicates,
        runner=runner,
    )
