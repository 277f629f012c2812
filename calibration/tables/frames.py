"""From a pandas table to rows of text cells, so that it is read as a file would be."""

from datetime import date

import numpy as np
import pandas as pd

from calibration.tables.options import DecimalMark
from calibration.tables.rows import Rows


def frame_rows(source: pd.DataFrame | pd.Series, decimal: DecimalMark) -> Rows:
    """The header as row 0, then the rows. An index that says something becomes columns."""
    frame = source
    if isinstance(source, pd.Series):
        frame = source.to_frame("value" if source.name is None else source.name)
    names = [_heading(name) for name in frame.columns]
    columns = [frame.iloc[:, k] for k in range(len(names))]
    for depth in reversed(range(frame.index.nlevels)):
        level = frame.index.get_level_values(depth)
        name = _index_name(level, frame) if level.name is None else _heading(level.name)
        if name and name not in names:
            names.insert(0, name)
            columns.insert(0, level)
    texts = [_texts(column, decimal) for column in columns]
    body = enumerate(map(list, zip(*texts, strict=True)), 1)
    rows = [(0, names), *(row for row in body if any(row[1]))]
    return Rows(lambda: iter(rows), None)


def _index_name(level: pd.Index, frame: pd.DataFrame) -> str | None:
    if level.inferred_type in ("datetime64", "datetime", "date", "period"):
        return "date"
    if not pd.api.types.is_numeric_dtype(level):
        return "index"
    # Row numbers say nothing, unless there is only a column of counts beside them.
    only_counts = frame.shape[1] == 1 and pd.api.types.is_numeric_dtype(frame.dtypes.iloc[0])
    return "day" if only_counts else None


def _heading(name: object) -> str:
    if isinstance(name, tuple):
        parts = [_heading(part) for part in name]
        dated = isinstance(name[-1], date | pd.Period)
        return parts[-1] if dated else " ".join(parts).strip()
    return _text(name.end_time if isinstance(name, pd.Period) else name, "point")


def _texts(column: pd.Series | pd.Index, decimal: DecimalMark) -> list[str]:
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Cells such as lists.
        codes, values = pd.factorize(column.map(str))
    # A missing value has the code -1.
    return np.array([*(_text(value, decimal) for value in values), ""], object)[codes].tolist()


def _text(value: object, decimal: DecimalMark) -> str:
    if isinstance(value, pd.Period):
        first, last = value.start_time.date(), value.end_time.date()
        return str(last) if first == last else f"{first}/{last}"
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, pd.Timedelta):
        value = value / pd.Timedelta(days=1)
    if isinstance(value, bool | np.bool_ | float | np.floating):
        text = str(int(value)) if float(value).is_integer() else repr(float(value))
        return text.replace(".", ",") if decimal == "comma" else text
    return str(value)
