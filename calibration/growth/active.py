"""One region's active cases: the file's own, or its cases less deaths and recoveries."""

from typing import NamedTuple

import pandas as pd

from calibration.cases.casefile import CaseFile
from calibration.cases.companions import matching_region, read_companion
from calibration.cases.incidence import (
    frozen_from,
)
from calibration.cases.names import Measure
from calibration.cases.series import Reading, Region
from planner.settings import InputError


class NoWindowError(InputError):
    """A region has too few cases or reports to fit. When pooling, it is left out."""


class Active(NamedTuple):
    values: pd.Series
    """By date, NaN where a part is missing."""
    cases: Reading | None = None
    """The cases, where `values` are made from their sum."""
    has_recoveries: bool = False
    are_totals: bool = False
    """Whether cases and recoveries are both published as running totals."""
    stopped: tuple[pd.Timestamp, str] | None = None
    """The date from which recoveries are no longer counted, and what is published instead."""


def read_active(
    region: Region, removed: dict[Measure, CaseFile], threshold: float, remarks: list[str]
) -> Active:
    """Active cases; or cumulative cases, if there are none."""
    options = region.file.table.options
    if region.has("active") and not (removed and region.has("cases")):
        main = region.read("active")
        if main.values.max() < min(1, threshold) and region.has("cases"):
            remarks.append("Prevalence is a share, not a number of people, so the cases are used.")
            main = region.read("cases")
    elif region.one_of_many and "cases" in region.file.sources and not region.has("cases"):
        raise NoWindowError
    else:
        main = region.read("cases")
    if main.counts == "active":
        remarks.append("The file gives active cases, so nothing is taken off them.")
        return Active(main.values)
    try:
        parts = {m: matching_region(region, file, options.region) for m, file in removed.items()}
    except InputError:
        if region.one_of_many and all(file.layout.regions for file in removed.values()):
            raise NoWindowError from None
        raise
    if removed or region.has("recovered"):
        own: tuple[Measure, ...] = ("deaths", "recovered")
        parts = {m: region for m in own if region.has(m)} | parts
    if parts:
        remarks.append(f"Active cases are cases less {' and '.join(sorted(parts))}.")
    active = main.values
    kinds: set[str] = {main.counts}
    stopped = None
    for measure, part in parts.items():
        if part.one_of_many and measure in part.file.sources and not part.has(measure):
            raise NoWindowError
        reading = read_companion(part, measure, main)
        kinds.add(reading.counts)
        if reading.values.index.intersection(active.index).empty:
            raise InputError(
                f"{part.file.table.name} has no {measure} on any date of the cases; give files "
                "that cover the same dates"
            )
        totals = reading.values.reindex(active.index)
        if measure == "recovered":
            if frozen := frozen_from(reading.values, main.values):
                stopped, totals = (frozen, "unchanged"), totals.mask(totals.index >= frozen)
            elif measure in part.stopped:
                stopped = part.stopped[measure], "as 0"
        # Publishers leave the days before the first death or recovery empty.
        if (early := totals.ffill().isna() & (active > 0)).any():
            remarks.append(f"Before their first report, {measure} are taken as 0.")
        active = active - totals.mask(early, 0)
    if "recovered" not in parts:
        return Active(active, main)
    if stopped and region.one_of_many:
        remarks.append("Where recoveries are no longer counted, the window ends with them.")
    return Active(active, main, True, kinds == {"cumulative"}, stopped)
