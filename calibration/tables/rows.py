"""From delimited text or a workbook to rows of text cells, each with its line number."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from calibration.tables.dates import is_date
from calibration.tables.options import ReadOptions
from calibration.tables.text import decode, is_zip
from planner.settings import InputError, suggest

MAX_LINES = 10_000_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_CELLS = 50_000_000

Row = tuple[int, list[str]]

# In order of preference, where several split the lines equally well.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass(frozen=True)
class Rows:
    """The rows that are neither empty nor comments. Each pass reads them afresh."""

    read: Callable[[], Iterator[Row]]
    separator: str | None
    """None for a workbook."""


def split_rows(data: bytes, name: str, options: ReadOptions, notes: list[str]) -> Rows:
    if is_zip(data):
        rows = _workbook_rows(data, name, options.sheet, notes)
        return Rows(lambda: iter(rows), None)
    text = decode(data, name, options.encoding, notes)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name} has more than the limit of {MAX_LINES:,} lines; keep fewer")
    head = text[:MAX_LINE_CHARACTERS]
    if re.match(r"\s*(<[!?]|<html|\{\s*\"|\[\s*[{\[])", head, re.I):
        raise InputError(f"{name} is a web page, XML or JSON, not a table; give CSV, TSV or xlsx")
    if declared := re.match(r'"?sep=([\t;|, ])"?[\t;|,]*(?=\n)', head):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(head.split("\n", 200)[:200])
    # Held as UTF-8, because a text stream in memory takes four bytes for each character.
    content = text.encode(errors="replace")
    return Rows(lambda: _split(_lines(content, name), separator, name), separator)


def _find_separator(lines: list[str]) -> str:
    """The separator that gives the most lines the same number of cells."""
    rows = {separator: _sample(lines, separator) for separator in SEPARATORS}
    # "1 2 0,5" ends in a decimal comma, although a comma splits such lines evenly too.
    body = [line for line in lines[1:] if line]
    spaced = re.compile(r"([^\s,;|]+ +){2,}\d{1,3}(,\d+)?")
    if body and all(spaced.fullmatch(line) and not is_date(line.split(",")[0]) for line in body):
        return " "

    def evenly_split(separator: str) -> float:
        widths = Counter(len(cells) for cells in rows[separator] if len(cells) > 1)
        # Spaces also stand inside names and titles, so they must win clearly.
        return max(widths.values(), default=0) / (1.5 if separator == " " else 1)

    return max(SEPARATORS, key=evenly_split)


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    rows = []
    with suppress(InputError):
        for _, cells in _split(lines, separator, ""):
            rows.append(cells)
    return rows


def _lines(content: bytes, name: str) -> Iterator[str]:
    for number, line in enumerate(io.BytesIO(content), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {number}: longer than the limit of {MAX_LINE_CHARACTERS:,} "
                "characters; a table has one row on each line"
            )
        yield line.decode()


def _split(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and not _is_comment(cells, separator):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is not closed where its cell ends, or the "
            "cell is too long; quote the whole cell, and double any mark inside it"
        ) from None


def _is_comment(cells: list[str], separator: str) -> bool:
    first = cells[0]
    return first.startswith(("#", "%", "```")) and (
        len(cells) == 1 or separator == " " or first.startswith("# ")
    )


def _workbook_rows(data: bytes, name: str, sheet: str | None, notes: list[str]) -> list[Row]:
    import openpyxl  # Slow to import, and most files are text.

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            for page in sheets.values():
                page.reset_dimensions()  # Some programs declare a wrong size.
            heads = {t: list(_sheet_rows(islice(p.values, 200), name)) for t, p in sheets.items()}
            # A cover sheet holds a few lines of words, so sheets that look like tables go first.
            filled = sorted(filter(heads.get, heads), key=lambda t: not _is_tabular(heads[t]))
            title = _choose_sheet(filled, sheet, name, notes)
            return list(_sheet_rows(sheets[title].values, name))
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its XML and zip readers raise.
        raise InputError(f"{name} is not a readable xlsx workbook; save it again") from None


def _is_tabular(rows: list[Row]) -> bool:
    return sum(sum(map(bool, cells)) > 1 for _, cells in rows) > max(1, len(rows) / 2)


def _choose_sheet(titles: list[str], wanted: str | None, name: str, notes: list[str]) -> str:
    if not titles:
        raise InputError(f"{name} is empty; it should hold a table")
    if wanted is None:
        if len(titles) > 1:
            notes.append(
                f"{name} has {len(titles)} sheets; {titles[0]!r} is read; --sheet picks another."
            )
        return titles[0]
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    raise InputError(f"{name} has no filled sheet {wanted!r}; {suggest(wanted, titles)}")


def _sheet_rows(values: Iterable[tuple[object, ...]], name: str) -> Iterator[Row]:
    cell_count = 0
    for line, row in enumerate(values, 1):
        cell_count += len(row)
        if cell_count > MAX_CELLS or line > MAX_LINES:
            raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells; keep fewer")
        cells = [_cell_text(value) for value in row]
        if any(map(str.strip, cells)):
            yield line, cells


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
