"""The report of `calibrate growth`."""

from experiments.report import Page
from experiments.result import Result


def page(result: Result) -> Page:
    return Page(result.summary["title"], result.tables["regions"], [])
