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
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The reference, under which a --search runs."),
    ] = None,
    search: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=LOW:HIGH", help="A numeric key or policy argument. Repeatable."),
    ] = None,
    budget: Annotated[
        list[str] | None,
        typer.Option(metavar="METRIC=MOST", help="A limit on a metric's mean. Repeatable."),
    ] = None,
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
    """Find the policy, or the settings, that do best on the agents."""
    ranges = _numbers(search, "--search", "KEY=LOW:HIGH", "tracing.coverage=0.2:0.9")
    limits = _numbers(budget, "--budget", "METRIC=MOST", "days_confined_per_person=5")
    return experiments.tune(
        scenario,
        policy=policy,
        search={key: (low, high) for key, (low, high) in ranges.items()},
        budget={metric: most for metric, (most,) in limits.items()},
        objective=objective,
        evaluations=evaluations,
        check_replicates=check_replicates,
        runner=runner,
    )


def _numbers(texts: list[str] | None, flag: str, form: str, example: str) -> dict[str, list[float]]:
    """Each name, with as many numbers as `form` has between its colons."""
    from planner.settings import InputError

    parsed: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, given = (part.strip() for part in text.partition("="))
        try:
            numbers = [float(part) for part in given.split(":")]
        except ValueError:
            numbers = []
        if not name or len(numbers) != form.count(":") + 1:
            raise InputError(f"{flag} {text!r} must have the form {form}, as in {example}")
        if name in parsed:
            raise InputError(f"{flag} names {name} twice")
        parsed[name] = numbers
    return parsed
