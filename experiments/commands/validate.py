"""`validate`."""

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
def validate(
    scenario: "Scenario",
    runner: "Runner",
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The policy; by default your plugin's, or else planned."),
    ] = None,
    accuracy: Annotated[
        float, typer.Option(metavar="SHARE", help="The gap that you accept in each forecast.")
    ] = 0.05,
    mean_field: Annotated[
        list[str] | None,
        typer.Option(
            metavar="params.KEY=VALUE", help="Change the mean field but not the agents. Repeatable."
        ),
    ] = None,
    smallest: Annotated[
        int | None,
        typer.Option(metavar="N", help="Smallest population; by default 1,000 to 5,000."),
    ] = None,
    largest: Annotated[
        int | None,
        typer.Option(metavar="N", help="Largest population; by default 1,000 times the smallest."),
    ] = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="Runs of the smallest; all other counts scale with it.")
    ] = 400,
) -> "Result":
    """Test the mean field against the agents, and show where the gap comes from."""
    from experiments.scenario.loading import parse_value, split_assignment

    changes = (split_assignment(text, "--mean-field") for text in mean_field or ())
    return experiments.validate(
        scenario,
        policy=policy,
        accuracy=accuracy,
        mean_field={key: parse_value(value) for key, value in changes},
        smallest=smallest,
        largest=largest,
        runs=runs,
        runner=runner,
    )
