"""A result as a self-contained web page, with its figures also saved beside it."""

import base64
import io
import warnings
from datetime import date
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from jinja2 import Environment, StrictUndefined

from experiments.analysis.formatting import number
from experiments.files import damaged, inside, write_atomically
from experiments.views.calendar import with_date_axes
from experiments.views.parts import Chart, Page, Saved
from experiments.views.plots import STYLE
from planner.settings import InputError

TEMPLATE = Path(__file__).with_name("report.html.jinja")


def page_of(result: Saved) -> Page:
    command = str(result.summary.get("command"))
    if not (
        command.isidentifier()
        and command[0] != "_"
        and find_spec(f"experiments.views.pages.{command}")
    ):
        raise InputError(f"this result was made by an unknown command, {command!r}")
    page: Page = import_module(f"experiments.views.pages.{command}").page(result)
    start = result.summary.get("start_date")
    return with_date_axes(page, date.fromisoformat(start)) if start else page


def cells(table: pd.DataFrame) -> list[list[str]]:
    """A table's rows as text."""

    def text(cell: object) -> str:
        if cell is None or isinstance(cell, float):
            return number(cell)
        return f"{cell:,}" if type(cell) is int else str(cell)

    return [[text(cell) for cell in row] for row in table.astype(object).to_numpy().tolist()]


def _block(part: str | pd.DataFrame | Chart, folder: Path) -> dict[str, object]:
    if isinstance(part, str):
        return {"kind": "text", "text": part}
    if isinstance(part, pd.DataFrame):
        return {"kind": "table", "head": list(part.columns), "rows": cells(part)}
    image = io.BytesIO()
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks still reads properly in the page's own text.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        part.draw().savefig(image, format="png", metadata={"Software": None})
    write_atomically(inside(folder, f"figure-{part.name}.png"), image.getvalue())
    return {
        "kind": "figure",
        "caption": part.caption,
        "png": base64.b64encode(image.getvalue()).decode(),
    }


def write_report(result: Saved, folder: Path) -> Path:
    page = page_of(result)
    template = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True
    ).from_string(TEMPLATE.read_text("utf-8"))
    html = template.render(
        title=page.title,
        summary=result.summary,
        headline=_block(page.headline, folder),
        sections=[(s.heading, [_block(part, folder) for part in s.parts]) for s in page.sections],
        scenario=result.texts.get("scenario.toml"),
    )
    write_atomically(folder / "report.html", html)
    return folder / "report.html"


def redraw(result: Saved, folder: Path) -> Path:
    """Like `write_report`, for a result that has been out of our hands."""
    try:
        return write_report(result, folder)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise damaged(folder, error) from None
