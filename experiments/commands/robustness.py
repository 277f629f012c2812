"""`robustness`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import experiments
from experiments.commands.shared import MaxReplicates, Precision, result_command

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result
    from experiments.scenario.schema import Scenario

app = typer.Typer()

STRESS_HELP = (
    "A stress to try, with any sizes: small=1000, late=14, survey=500, transmission=1.25,0.8, "
    "compliance=0.7, imports=5, superspreading=0.1, town; on the reports, fewer=0.5, later=7, "
    "noisier=2; or none. Repeatable; by default all."
)
DRAW_HELP = (
    "Draw a true value from uniform(LOW,HIGH), normal(MEAN,SD), lognormal(MEDIAN,LOG_SD) or "
    "beta(A,B). Repeatable."
)


def _parse_stresses(texts: list[str]) -> dict[str, list[Any]]:
    from experiments.scenario.loading import parse_value

    sizes: dict[str, list[Any]] = {}
    for name, equals, listed in (text.partition("=") for text in texts if text != "none"):
        given = map(parse_value, listed.split(",")) if equals else ()
        sizes.setdefault(name.strip(), []).extend(given)
    return sizes


def _parse_draws(texts: list[str]) -> dict[str, str]:
    from experiments.scenario.loading import split_assignment
    from planner.settings import InputError

    distributions: dict[str, str] = {}
    for key, text in (split_assignment(text, "--draw") for text in texts):
        if key in distributions:
            raise InputError(f"--draw names {key} twice; give it one distribution")
        distributions[key] = text
    return distributions


@app.command()
@result_command()
def robustness(
    scenario: "Scenario",
    runner: "Runner",
    stress: Annotated[
        list[str] | None, typer.Option(metavar="NAME[=SIZES]", help=STRESS_HELP)
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="A grid of true values. Repeatable."),
    ] = None,
    draw: Annotated[
        list[str] | None, typer.Option(metavar="KEY=DISTRIBUTION", help=DRAW_HELP)
    ] = None,
    draws: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="True values: a row for each draw, a column for each key."
        ),
    ] = None,
    max_draws: Annotated[
        int, typer.Option(metavar="N", help="Most draws to use. The planner solves each.")
    ] = 40,
    capacity: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The infected share that hospitals bear.")
    ] = None,
    estimated: Annotated[
        bool, typer.Option(help="Try the policy 'estimated', and what information is worth to it.")
    ] = True,
    precision: Precision = None,
    max_replicates: MaxReplicates = 1000,
) -> "Result":
    """Try policies under chance, bad information and wrong parameters."""
    from experiments.scenario.loading import parse_grid

    return experiments.robustness(
        scenario,
        stresses=_parse_stresses(stress) if stress else None,
        vary=parse_grid(vary or ()),
        draw=_parse_draws(draw or []),
        draws=draws,
        max_draws=max_draws,
        capacity=capacity,
        estimated=estimated,
        precision=precision,
        max_replicates=max_replicates,
        runner=runner,
    )
