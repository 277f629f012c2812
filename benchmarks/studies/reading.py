"""Whether the time to read a file of cases grows no faster than its rows."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from calibration import ReadOptions, estimate_growth, read_series
from experiments import Runner

MOST_RATIO = 13
"""For ten times the rows."""
REPEATS = 3
DATES = pd.date_range("2020-03-01", periods=200).strftime("%Y-%m-%d")


def wide(regions: int) -> pd.DataFrame:
    new = np.random.default_rng(1).poisson(np.exp(np.linspace(0, 10, len(DATES))), (regions, 200))
    names = pd.Index([f"Region {k}" for k in range(regions)], name="country")
    return pd.DataFrame(new.cumsum(axis=1), names, DATES).reset_index()


def long(regions: int) -> pd.DataFrame:
    return wide(regions).melt("country", var_name="date", value_name="total_cases")


def by_age(regions: int) -> pd.DataFrame:
    return pd.concat(long(regions).assign(age=age) for age in ("0-39", "40-64", "65+"))


def line_list(people: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    facts = {"date_onset": DATES, "sex": ["F", "M"], "age": np.arange(100)}
    drawn = {name: rng.choice(values, people) for name, values in facts.items()}
    return pd.DataFrame({"id": np.arange(people)} | drawn)


def _region(name: str) -> Callable[[Path], object]:
    return lambda path: read_series(path, options=ReadOptions(region=name))


DESIGNS: dict[str, tuple[Callable[[int], pd.DataFrame], int, Callable[[Path], object]]] = {
    "long, one region": (long, 200, _region("Region 7")),
    "long, all added up": (long, 200, _region("all")),
    "long, pooled growth": (long, 50, estimate_growth),
    "long by age, all added up": (by_age, 50, _region("all")),
    "wide, one region": (wide, 300, _region("Region 7")),
    "wide, pooled growth": (wide, 50, estimate_growth),
    "line list": (line_list, 50_000, read_series),
}


def seconds(table: pd.DataFrame, read: Callable[[Path], object]) -> float:
    """The least CPU time of a few readings."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "cases.csv", index=False)
        times = []
        for _ in range(REPEATS):
            start = time.process_time()
            read(path)
            times.append(time.process_time() - start)
    return min(times)


def report(runner: Runner) -> bool:
    rows = []
    for name, (make, size, read) in DESIGNS.items():
        small, large = make(size), make(10 * size)
        rows.append((name, len(small), seconds(small, read), seconds(large, read)))
    table = pd.DataFrame(rows, columns=["table", "rows", "seconds", "ten_times"])
    table["ratio"] = table["ten_times"] / table["seconds"]
    print(table.to_string(index=False, float_format="{:.2f}".format))
    return bool((table["ratio"] <= MOST_RATIO).all())
