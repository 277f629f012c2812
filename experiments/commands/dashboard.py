"""`dashboard`."""

from typing import Annotated

import typer

from experiments.commands.shared import SCENARIO_HELP, Assignments, Plugins, announce_compiling

app = typer.Typer()


@app.command()
def dashboard(
    scenario: Annotated[str | None, typer.Argument(help=SCENARIO_HELP)] = None,
    assignments: Assignments = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Local port; 0 takes any free one.")
    ] = 8765,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    plugins: Plugins = None,
) -> None:
    """Watch an epidemic in the browser, and change its settings."""
    from experiments.dashboard.server import serve
    from experiments.scenario.loading import parse_assignments

    announce_compiling()
    serve(port, not no_browser, plugins or [], scenario, parse_assignments(assignments or ()))
