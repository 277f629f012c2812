"""Deaths or recoveries that go with a file of cases, from another file or the same one."""

from calibration.cases.casefile import CaseFile
from calibration.cases.names import Measure, measure_called
from calibration.cases.series import Reading, Region
from calibration.tables.options import ReadOptions, Source
from planner.settings import InputError


def companion_file(path: Source, measure: Measure, options: ReadOptions) -> CaseFile:
    """--value-column applies only if it is needed, and does not name another measure."""
    counts = None if options.counts == "active" else options.counts
    file = CaseFile(path, measure, options.replace(value_column=None, counts=counts))
    column = options.value_column
    if measure in file.sources or not column or not file.table.find([column]):
        return file
    if measure_called(column) not in (None, measure):
        return file
    return CaseFile(path, measure, options.replace(counts=counts))


def matching_region(region: Region, file: CaseFile, asked: str | None) -> Region:
    name = asked or (region.name if file.layout.regions else None)
    return Region(file, name, one_of_many=region.one_of_many)


def read_companion(region: Region, measure: Measure, cases: Reading) -> Reading:
    """The measure, which must not be the cases over again."""
    reading, file = region.read(measure), region.file
    if not region.one_of_many and cases.values.any() and reading.values.equals(cases.values):
        advice = "name theirs with --deaths-column"
        if measure != "deaths":
            advice = f"give a file with a column {measure!r}"
        raise InputError(
            f"{file.table.name}: {file.describe(measure)} would be read as both cases and "
            f"{measure}; {advice}"
        )
    return reading
