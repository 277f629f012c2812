"""Dates in place of days, on the figures of a result that has a `start_date`."""

from dataclasses import replace
from datetime import date, timedelta

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, date2num, num2date
from matplotlib.figure import Figure

from experiments.views.parts import Chart, Page


def with_date_axes(page: Page, start: date) -> Page:
    """A view draws against days. Every horizontal axis that it labels "day" is then redone."""

    def dated(chart: Chart) -> Chart:
        def draw() -> Figure:
            figure = chart.draw()
            for axes in figure.axes:
                if axes.get_xlabel() in ("day", "Day"):
                    _show_dates(axes, start)
            return figure

        return replace(chart, draw=draw)

    sections = [
        replace(section, parts=[dated(p) if isinstance(p, Chart) else p for p in section.parts])
        for section in page.sections
    ]
    return replace(page, sections=sections)


def _show_dates(axes: Axes, start: date) -> None:
    first, last = axes.get_xlim()
    origin = date2num(start)
    # Stated, as the user's Matplotlib settings may name another zone.
    ends = (num2date(origin + day, "UTC") for day in (first, last))
    ticks = AutoDateLocator("UTC", minticks=3, maxticks=8).tick_values(*ends) - origin
    days = [int(day) for day in ticks if day % 1 == 0 and first <= day <= last]
    axes.set_xticks(days, _labels([start + timedelta(day) for day in days]))
    axes.set_xlabel("date" if axes.get_xlabel().islower() else "Date")


def _labels(dates: list[date]) -> list[str]:
    """As short as tells them apart, with each year under its first date."""
    if len(dates) > 1 and all((each.month, each.day) == (1, 1) for each in dates):
        return [str(each.year) for each in dates]
    monthly = len(dates) > 1 and all(each.day == 1 for each in dates)
    labels, year = [], None
    for each in dates:
        label = f"{each:%b}" if monthly else f"{each.day} {each:%b}"
        labels.append(label if each.year == year else f"{label}\n{each.year}")
        year = each.year
    return labels
