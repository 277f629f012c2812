"""Adjacency matrices: as a table, with or without labels, or in the Matrix Market format."""

import io
import re
from itertools import islice

import numpy as np
import pandas as pd

from calibration.networks.columns import is_edge_column
from calibration.sheets import Content
from calibration.tables.numbers import (
    MISSING,
    CellError,
    evident_decimal,
    is_number,
    parse_numbers,
)
from calibration.tables.rows import MAX_CELLS, split_rows
from calibration.tables.table import fold
from planner.settings import InputError

MAX_PEOPLE = 20_000_000

_SPARE_ROWS = 40
_FOOTNOTE = re.compile(r"(sources?|notes?) ?:|[*©]", re.I)
_NUMBERED = re.compile(r"[vx]?(\d+)(\.0)?", re.I)

People = tuple[list[str], pd.DataFrame]


def read_matrix(content: Content, asked: bool) -> People | None:
    """None if the table is not evidently a matrix, and was not said to be one."""
    grid = _grid(content)
    for labelled in (True, False):
        found = None if grid is None else _square(content, grid, labelled, asked)
        if found:
            labels, values = found
            first, second = np.nonzero(values)
            return labels, _contacts(content, labels, first, second, values[first, second])
    if asked:
        raise InputError(
            f"{content.name} is not a square table of numbers with the same people in its rows "
            'and columns, as `layout` = "matrix" needs'
        )
    return None


def _grid(content: Content) -> np.ndarray | None:
    """The cells, less empty columns at the sides. None if rows far outnumber columns."""
    rows = (
        cells for _, cells in split_rows(content.data, content.name, content.options, []).read()
    )
    head = list(islice(rows, _SPARE_ROWS))
    width = max(map(len, head), default=0)
    if width < 2 or width * width > MAX_CELLS:
        return None
    head += islice(rows, width)
    if next(rows, None) or max(map(len, head)) > width:
        return None
    cells = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in head]
    grid = np.array([row for row in cells if not _FOOTNOTE.match(row[0])] or [[""]], dtype=object)
    if fold(grid[-1, 0]) == "total":
        grid = grid[:-1, :-1] if "total" in map(fold, grid[:, -1]) else grid[:-1]
    filled = np.flatnonzero((grid != "").any(axis=0))
    return grid[:, filled[0] : filled[-1] + 1] if len(filled) > 1 else None


def _square(
    content: Content, grid: np.ndarray, labelled: bool, asked: bool
) -> tuple[list[str], np.ndarray] | None:
    """The labels and values, if the last rows make a matrix with or without a column of labels."""
    size = grid.shape[1] - labelled
    if not 2 <= size <= len(grid):
        return None
    body = grid[-size:, int(labelled) :]
    above = [[cell for cell in row if cell] for row in grid[:-size]]
    header = above.pop() if above and len(above[-1]) >= size else []
    rows, columns = grid[-size:, 0].tolist() if labelled else [], header[-size:]
    if any(len(row) >= size and is_number(row[-1]) for row in above):
        return None
    if any(len(set(labels) - {""}) < len(labels) for labels in (rows, columns)):
        return None
    order = _matching_order(rows, columns) if rows and columns else list(range(size))
    named_twice = bool(rows and columns) and not (len(header) > size and is_number(header[0]))
    evident = asked or named_twice
    of_edges = sum(is_edge_column(fold(name)) and fold(name).isalpha() for name in columns) > 1
    if order is None or (of_edges and not evident):
        return None
    codes, texts = pd.factorize(body.ravel())
    words = [text for text in texts if not (is_number(text) or text.casefold() in MISSING)]
    # One word among many numbers is a fault in a matrix.
    if words and not named_twice and (size < 5 or np.isin(body, words).sum() > 1):
        return None
    try:
        numbers = parse_numbers(texts, content.options.decimal or evident_decimal(texts))
    except CellError as error:
        row, column = np.argwhere(body == error.text)[0] + 1
        raise InputError(
            f"{content.name}, row {row} and column {column} of the matrix: {error.text[:40]!r} "
            f"{error.reason}"
        ) from None
    values = np.nan_to_num(numbers)[codes].reshape(size, size)[:, order]
    if not (evident or _is_regular(values)):
        if size > 4:
            raise InputError(
                f"{content.name} is a square table of numbers, which could be a matrix or a list "
                'of contacts; give `layout`, as "matrix" or "edges"'
            )
        return None
    labels = rows or columns or [str(number) for number in range(1, size + 1)]
    source = "first column" if rows else "header" if columns else "position, from 1"
    content.notes.append(
        f"{content.name} is read as the adjacency matrix of {size:,} people, named by its {source}."
    )
    return labels, values


def _matching_order(rows: list[str], columns: list[str]) -> list[int] | None:
    """The column of each row. R writes the column of person 1 as V1 or X1."""

    def bare(label: str) -> str:
        return match[1] if (match := _NUMBERED.fullmatch(label)) else fold(label)

    for key in (str, bare):
        place = {key(label): k for k, label in enumerate(columns)}
        if len(place) == len(rows) and set(place) == set(map(key, rows)):
            return [place[key(label)] for label in rows]
    return None


def _is_regular(values: np.ndarray) -> bool:
    """Whether the numbers have a pattern that a list of contacts would not have by chance."""
    hollow = not values.diagonal().any()
    symmetric, binary = (values == values.T).all(), np.isin(values, (0, 1)).all()
    if len(values) > 3:
        return bool(hollow or symmetric or binary)
    return len(values) == 3 and sum(map(bool, (hollow, symmetric, binary))) > 1


def _contacts(
    content: Content, labels: list[str], first: np.ndarray, second: np.ndarray, values: np.ndarray
) -> pd.DataFrame:
    """From the cells that are not 0. A pair that has the same value twice is one contact."""
    for cell in np.flatnonzero(~(values > 0) | np.isinf(values))[:1]:
        raise InputError(
            f"{content.name}: the cell of {labels[first[cell]]!r} and {labels[second[cell]]!r} is "
            f"{values[cell]:g}; it must be 0 or more"
        )
    cells = pd.DataFrame({"first": first, "second": second, "weight": values.astype(float)})
    upper, lower = cells[first < second], cells[first > second]
    mirrored = lower.rename(columns={"first": "second", "second": "first"})
    if len(upper) == len(lower) == len(upper.merge(mirrored)):
        cells = cells[first <= second]
    elif len(upper) and len(lower):
        content.notes.append(f"{content.name} is not symmetric, and is read without directions.")
    if (cells["weight"] == 1).all():
        cells = cells.drop(columns="weight")
    else:
        content.notes.append(f"{content.name}: each cell is its contact's weight.")
    names = pd.Index(labels, dtype=object)
    ends = {end: pd.Categorical.from_codes(cells[end], names) for end in ("first", "second")}
    return cells.assign(**ends)


def read_matrix_market(content: Content, text: str) -> People:
    from scipy import io as scipy_io
    from scipy import sparse

    banner, *lines = filter(None, map(str.strip, text.split("\n")))
    lines = [line for line in lines if not line.startswith("%")]
    kind = banner.lower().split()[1:]
    data = "\n".join([" ".join(["%%MatrixMarket", *kind]), *lines, ""]).encode()
    try:
        rows, columns, entries, *_ = scipy_io.mminfo(io.BytesIO(data))
        if rows != columns or not 1 < rows <= MAX_PEOPLE:
            raise ValueError(f"it has {rows:,} rows and {columns:,} columns")
        # The declared size is allocated before anything is read.
        if entries > 3 * len(lines) or "complex" in kind:
            raise ValueError(f"it does not have the {entries:,} real entries that it declares")
        # SciPy would read 0,5 as 0, and pass over a further column.
        value = r"\s+[-+]?[\d.]+(e[-+]?\d+)?" if "integer" not in kind else r"\s+[-+]?\d+"
        entry = r"\s\d+\s+\d+" * ("coordinate" in kind) + value * ("pattern" not in kind)
        for line in lines[1:]:
            if not re.fullmatch(entry, f" {line}", re.I):
                raise ValueError(f"{line[:40]!r} is not an entry of the kind that it declares")
        matrix = sparse.coo_array(scipy_io.mmread(io.BytesIO(data)))
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{content.name} is not a valid square Matrix Market file ({str(error)[:120]})"
        ) from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    values = np.ones(matrix.nnz) if "pattern" in kind else matrix.data
    labels = [str(number) for number in range(1, rows + 1)]
    content.notes.append(
        f"{content.name} is read as the Matrix Market matrix of {rows:,} people, numbered from 1."
    )
    return labels, _contacts(content, labels, matrix.row, matrix.col, values)
