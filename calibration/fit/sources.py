"""Which of a user's series a fit takes, and as what."""

import re
from pathlib import Path

from calibration.cases.casefile import CaseFile
from calibration.cases.layouts import measure_called
from calibration.cases.series import Reading, Region
from calibration.fit.settings import TimeSeries
from calibration.growth import companion_file, matching_region
from calibration.tables.options import ReadOptions
from planner.settings import InputError


def read_sources(
    path: str | Path, deaths: str | Path | None, options: ReadOptions, asked: TimeSeries | None
) -> dict[TimeSeries, tuple[Region, Reading]]:
    """The series in `path` and, after it, the deaths in `deaths`."""
    # Bare counts are cases, unless the name of their column or file speaks of deaths alone.
    words = re.findall("[a-z]+", (options.value_column or Path(path).name).lower())
    bare: TimeSeries = (
        "deaths" if set(map(measure_called, words)) - {None} == {"deaths"} else "cases"
    )
    region = Region(CaseFile(path, asked or bare, options), options.region)
    known: tuple[TimeSeries, ...] = ("cases", "active", "deaths")
    measure: TimeSeries = asked or next((m for m in known if region.has(m)), bare)
    reading = region.read(measure)
    if reading.counts == "active" and measure == "deaths":
        raise InputError("deaths cannot be --counts active; give daily, weekly or cumulative")
    readings: dict[TimeSeries, tuple[Region, Reading]] = {
        "active" if reading.counts == "active" else measure: (region, reading)
    }
    if deaths:
        if measure == "deaths":
            raise InputError("--deaths adds deaths to a fit of cases; these are deaths already")
        other = matching_region(region, companion_file(deaths, "deaths", options), options.region)
        readings["deaths"] = other, other.read("deaths")
    return readings
