"""What a view is given, and the parts of the page that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
from matplotlib.figure import Figure


class Saved(Protocol):
    """The content of a result folder, which is all that a view may draw from."""

    @property
    def summary(self) -> dict[str, Any]: ...

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]: ...

    @property
    def texts(self) -> Mapping[str, str]: ...


@dataclass(frozen=True)
class Chart:
    name: str
    """Saved as `figure-NAME.png`."""
    draw: Callable[[], Figure]
    caption: str


@dataclass(frozen=True)
class Section:
    heading: str
    parts: Sequence[str | pd.DataFrame | Chart]
    """Paragraphs, tables and figures, in order."""


@dataclass(frozen=True)
class Page:
    """What the function `page(result)` of a module in `pages` returns."""

    title: str
    headline: pd.DataFrame
    """A short table, shown under the findings in the report and in the terminal."""
    sections: Sequence[Section]
