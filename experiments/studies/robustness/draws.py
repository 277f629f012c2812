"""True parameters drawn from distributions, or from a table with a row for each draw."""

import math
import re
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.sheets import on_one_sheet, read_content
from experiments.scenario.linked import FileKeys, reading
from experiments.studies.robustness.stresses import Stress, check_key, policy_in
from planner.settings import InputError, suggest

MOST_NAMED = 3


class Distribution(NamedTuple):
    arguments: str
    """Their names, and what they must satisfy."""
    allows: Callable[[float, float], bool]
    draw: Callable[[np.random.Generator, float, float], float]


DISTRIBUTIONS = {
    "uniform": Distribution(
        "(low, high) with low below high",
        lambda low, high: 0 < high - low < math.inf,
        lambda rng, low, high: rng.uniform(low, high),
    ),
    "normal": Distribution(
        "(mean, sd) with a positive sd",
        lambda mean, sd: sd > 0,
        lambda rng, mean, sd: rng.normal(mean, sd),
    ),
    "lognormal": Distribution(
        "(median, sd of the logarithm) with both positive",
        lambda median, sd: median > 0 and sd > 0,
        lambda rng, median, sd: rng.lognormal(math.log(median), sd),
    ),
    "beta": Distribution(
        "(a, b) with both positive",
        lambda a, b: a > 0 and b > 0,
        lambda rng, a, b: rng.beta(a, b),
    ),
}
KEY_TABLES = ("params", "disease", "population", "testing", "tracing", "surveillance")
CALL = re.compile(r"\s*(\w+)\s*\(([^()]*)\)\s*")


def _stream(seed: int, purpose: str) -> np.random.Generator:
    """Keyed by name, so that adding a distribution leaves the others' draws alone."""
    return np.random.default_rng([seed, 0, zlib.crc32(purpose.encode())])


def sample(key: str, text: str, count: int, seed: int) -> list[float]:
    """Draws from a distribution written as `lognormal(0.2, 0.1)`."""
    if not (call := CALL.fullmatch(text)):
        raise InputError(f"--draw {key} is {text!r}; write a distribution, as lognormal(0.2, 0.1)")
    name = call[1].lower()
    if name not in DISTRIBUTIONS:
        raise InputError(
            f"--draw {key} names an unknown distribution {name!r}; {suggest(name, DISTRIBUTIONS)}"
        )
    distribution, rng = DISTRIBUTIONS[name], _stream(seed, key)
    try:
        first, second = map(float, call[2].split(","))
    except ValueError:
        first = second = math.nan
    if not (math.isfinite(first) and math.isfinite(second) and distribution.allows(first, second)):
        raise InputError(f"--draw {key} is {text!r}; write {name}{distribution.arguments}")
    return [float(distribution.draw(rng, first, second)) for _ in range(count)]


def read_draws(path: str | Path, notes: list[str], given: FileKeys | None = None) -> pd.DataFrame:
    """The columns that are named by dotted scenario keys."""
    with reading(given or FileKeys(), "draws.", notes) as options:
        content = on_one_sheet(read_content(path, options, notes))
        table = content.table(lambda name: name.startswith(KEY_TABLES))
        # No table of a scenario has a capital, so one there is a spreadsheet's doing.
        keys = {c: c if c[0].islower() else c.lower() for c in table.columns if "." in c}
        if not keys:
            raise InputError(
                f"{table.name} has no column named by a scenario key, such as "
                "params.infectious_days"
            )
        if others := [column for column in table.columns if column not in keys]:
            table.note(
                f"these columns are not scenario keys, and are left out: {', '.join(others)}"
            )
        cells = table.select(keys)
        table.note(f"{len(cells):,} draws are read, of {', '.join(keys.values())}")
        return pd.DataFrame({key: table.amounts(cells[column]) for column, key in keys.items()})


def drawn_stress(
    distributions: Mapping[str, str],
    table: pd.DataFrame | None,
    replicates: int,
    max_draws: int,
    seed: int,
) -> Stress:
    """One world for each replicate.

    The planner must solve each distinct world, so `max_draws` may cut the replicates short. A
    table's rows are taken in random order, and begun again if they run out. The row is then the
    unit of sampling.
    """
    few_rows = table is not None and len(table) <= max_draws and not distributions
    count = replicates if few_rows else min(replicates, max_draws)
    drawn = {key: sample(key, text, count, seed) for key, text in distributions.items()}
    repeated = None
    if table is not None:
        if table.empty:
            raise InputError("the table of draws is empty; it needs a row for each draw")
        rows = np.resize(_stream(seed, "rows").permutation(len(table)), count)
        repeated = tuple(rows.tolist()) if 1 < len(table) < count else None
        for key in table:
            if key in drawn:
                raise InputError(f"{key} is in both --draw and --draws; keep one")
            drawn[key] = table[key].iloc[rows].tolist()
    for key in drawn:
        if not policy_in(key):
            check_key(key)
    worlds = tuple(dict(zip(drawn, row, strict=True)) for row in zip(*drawn.values(), strict=True))
    named = ", ".join(drawn) if len(drawn) <= MOST_NAMED else f"{len(drawn)} parameters"
    return Stress("draws", f"drawn values of {named}", worlds, repeated)
