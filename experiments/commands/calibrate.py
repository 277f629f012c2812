"""`calibrate growth`, `calibrate fit` and `calibrate signals`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import experiments
from experiments.commands.shared import result_command

if TYPE_CHECKING:
    from experiments.result import Result

app = typer.Typer(help="Turn your data into a scenario.", no_args_is_help=True)


@app.command()
@result_command()
def growth(
    values: dict[str, Any],
    file: Path,
    deaths: Path | None = None,
    recovered: Path | None = None,
    region: str | None = None,
) -> "Result":
    """Estimate transmission from the early growth of active cases."""
    from calibration import ReadOptions

    return experiments.calibrate_growth(
        file, deaths, recovered, options=ReadOptions(region=region), values=values
    )
