"""Which of a user's series a fit takes, and as what."""

from calibration.cases.casefile import CaseFile
from calibration.cases.companions import companion_file, matching_region, read_companion
from calibration.cases.names import measure_called, measure_in_file_name
from calibration.cases.series import Reading, Region
from calibration.fit.settings import TimeSeries
from calibration.tables.options import ReadOptions, Source, source_name
from planner.settings import InputError


def read_sources(
    path: Source, deaths: Source | None, options: ReadOptions, asked: TimeSeries | None
) -> dict[TimeSeries, tuple[Region, Reading]]:
    """The series in `path` and, after it, the deaths in `deaths` or in --deaths-column."""
    # Bare counts are cases, unless the name of their column or file speaks of deaths alone.
    column = options.value_column
    named = measure_called(column) if column else measure_in_file_name(source_name(path))
    bare: TimeSeries = "deaths" if named == "deaths" and deaths is None else "cases"
    main = options if deaths is None else options.replace(deaths_column=None)
    region = Region(CaseFile(path, asked or bare, main), options.region)
    known: tuple[TimeSeries, ...] = ("cases", "active", "deaths")
    measure: TimeSeries = asked or next((m for m in known if region.has(m)), bare)
    if measure == "deaths" and not (asked or named == "deaths"):
        _refuse_passing_over(region.file)
    reading = region.read(measure)
    if reading.counts == "active" and measure == "deaths":
        raise InputError("deaths cannot be --counts active; give daily, weekly or cumulative")
    readings: dict[TimeSeries, tuple[Region, Reading]] = {
        "active" if reading.counts == "active" else measure: (region, reading)
    }
    if deaths is None and options.deaths_column and measure != "deaths":
        deaths = path
    if deaths is not None:
        if measure == "deaths" or (column and named == "deaths"):
            raise InputError("--deaths adds deaths to a fit of cases; these are deaths already")
        other = matching_region(region, companion_file(deaths, "deaths", options), options.region)
        readings["deaths"] = other, read_companion(other, "deaths", reading)
    return readings


def _refuse_passing_over(file: CaseFile) -> None:
    """Deaths are fitted unasked only if no other column could hold the cases."""
    if others := [c for c in file.unread if measure_called(c) in (None, "cases", "active")]:
        raise InputError(
            f"{file.table.name} has deaths, but its cases may be in {', '.join(others[:6])}; name "
            "their column with --value-column, or give --measure deaths"
        )
