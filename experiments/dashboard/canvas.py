"""Cheap frames: Matplotlib draws what stands still once, and what moves is SVG laid over it."""

import base64
import io
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Transform
from numpy.typing import ArrayLike

from experiments.views.plots import STYLE

WIDTH, HEIGHT = 420, 290
"""Of every panel, in SVG units. These are hundredths of an inch to Matplotlib."""
_DRAWING = threading.Lock()
"""Every browser tab has its own threads, and Matplotlib's settings are global."""


@dataclass(frozen=True, eq=False)
class Canvas:
    """A finished plot. Its methods take points in the plot's own units, and return SVG."""

    picture: str
    """A PNG, as a data address."""
    transform: Transform

    @classmethod
    def of(cls, draw: Callable[[Axes], object]) -> Self:
        with _DRAWING, matplotlib.rc_context(STYLE):
            figure = Figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100, layout="constrained")
            axes, png = figure.add_subplot(), io.BytesIO()
            draw(axes)
            figure.savefig(png, format="png", dpi=200)
            encoded = base64.b64encode(png.getvalue()).decode()
            return cls(f"data:image/png;base64,{encoded}", axes.transData)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 2.0) -> str:
        points = " ".join(self._points(x, y))
        return f'<polyline points="{points}" stroke="{colour}" stroke-width="{width}"/>'

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, size: float) -> str:
        """One path of round strokes without length, which is far lighter than many circles."""
        strokes = "".join(f"M{point}h0" for point in self._points(x, y))
        return f'<path d="{strokes}" stroke="{colour}" stroke-width="{size:.1f}"/>'

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        placed = self.transform.transform(np.column_stack([x, y]))
        return [f"{across:.1f},{HEIGHT - up:.1f}" for across, up in placed.tolist()]


def svg(marks: str) -> str:
    return (
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" fill="none" stroke-linecap="round" '
        f'stroke-linejoin="round">{marks}</svg>'
    )
