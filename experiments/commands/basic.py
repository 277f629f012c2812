"""`run`, `solve`, `report` and `scenarios`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from experiments.commands.shared import (
    Json,
    MaxReplicates,
    Plugins,
    Precision,
    pass_over,
    result_command,
    show,
)
from experiments.scenario.bundled import DEFAULT_SCENARIO, bundled_text, bundled_titles

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result
    from experiments.scenario.schema import Scenario

app = typer.Typer()

Frontier = Annotated[
    bool | None,
    typer.Option(
        "--frontier/--no-frontier",
        help="Solve the frontier of uniform and targeted lockdowns; by default for 2 to 5 groups.",
    ),
]


@app.command()
@result_command(DEFAULT_SCENARIO)
def run(
    scenario: "Scenario",
    runner: "Runner",
    line_list: Annotated[
        bool, typer.Option("--line-list", help="Save every infection of each policy's first run.")
    ] = False,
    frontier: Frontier = None,
    precision: Precision = None,
    max_replicates: MaxReplicates = 1000,
) -> "Result":
    """Solve, simulate, compare and report."""
    return experiments.run(
        scenario,
        line_list=line_list,
        frontier=frontier,
        precision=precision,
        max_replicates=max_replicates,
        runner=runner,
    )


@app.command()
@result_command()
def solve(scenario: "Scenario", runner: "Runner", frontier: Frontier = None) -> "Result":
    """Run the planner alone."""
    return experiments.solve(scenario, frontier=frontier, runner=runner)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Redraw the figures and report of a saved result."""
    from experiments.views.report import redraw

    pass_over(plugins)
    result = experiments.load_result(folder)
    show(result, redraw(result, folder), as_json)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="A scenario to print.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="List names and titles as JSON.")] = False,
    plugins: Plugins = None,
) -> None:
    """List the bundled scenarios, or print one to edit."""
    pass_over(plugins)
    if name:
        print(bundled_text(name), end="")
    elif as_json:
        print(json.dumps(bundled_titles(), indent=2))
    else:
        for bundled, title in bundled_titles().items():
            print(f"{bundled:20}{title}")
