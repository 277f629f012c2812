"""`robustness`."""

import typer

app = typer.Typer()
