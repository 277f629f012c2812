"""The layout of a paper's figures, which a result of `reproduce` carries with it."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from planner.settings import Settings

FIRST_LAYOUTS = Path(__file__).with_name("format-1-figures.toml")


class Panel(Settings):
    """Column `y` against column `x`, with a curve or a point for each `line` of a table."""

    title: str
    x: str
    y: str
    lines: str | None = None
    """The table of lines, if it is not the figure's."""
    setting: str | None = None
    """Only the rows of this setting are drawn."""
    heat: tuple[str, str] | None = None
    """A table on a grid of `x` and `y`, and its column to draw as colour behind the lines."""


class Drawing(Settings):
    title: str
    caption: str
    lines: str
    """The table of lines."""
    columns: int = Field(ge=1)
    panels: list[Panel]


def saved_drawings(model: str, entry: Mapping[str, Any]) -> dict[str, Drawing]:
    """The figures of one paper's `entry` in a summary. A result of format 1 may have none."""
    if "figures" in entry:
        layouts = entry["figures"]
    else:
        layouts = tomllib.loads(FIRST_LAYOUTS.read_text("utf-8"))[model]
    return {name: Drawing.model_validate(layout) for name, layout in layouts.items()}
