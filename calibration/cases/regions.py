"""Which rows of a case table belong to a region."""

import re
import unicodedata

import pandas as pd

from calibration.tables.table import Table, fold
from planner.settings import InputError, suggest

MOST_COMPARED = 300
"""Among more regions than this, totals are known only by name."""

# Rows that add up other rows. The continents and income groups are Our World in Data's.
_TOTAL = re.compile(r"(grand)?total[es]?|all|national|sum|summe|gesamt|world|global")
_GROUP = re.compile(
    r"africa|asia|europe|europeanunion.*|(north|south)america|oceania|international"
    r"|.*income(countries)?|.+total|(world|asia)excl.*"
)
# The publishers disagree on these names.
_SAME_COUNTRY = (
    {"us", "usa", "unitedstates", "unitedstatesofamerica"},
    {"uk", "gbr", "unitedkingdom"},
    {"koreasouth", "southkorea", "republicofkorea", "kor"},
    {"italy", "italia", "ita"},
    {"austria", "osterreich", "aut"},
    {"czechia", "czechrepublic"},
)


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(name)))


def asks_for_all(region: str | None) -> bool:
    return region is not None and fold(region) == "all"


def is_aggregate(name: str) -> bool:
    return is_total(name) or bool(_GROUP.fullmatch(fold(name)))


def same_region(name: str, other: str) -> bool:
    pair = {fold(name) or name, fold(other) or other}
    return len(pair) == 1 or any(pair <= names for names in _SAME_COUNTRY)


def unify_spellings(table: Table, names: pd.Series) -> pd.Series:
    """Names that differ only in letter case or spacing get their commonest spelling."""
    usual: dict[str, str] = {}
    changes = {}
    for name in names.value_counts().sort_index().sort_values(ascending=False, kind="stable").index:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if usual.setdefault(key, name) != name:
            changes[name] = usual[key]
    for name in list(changes)[:3]:
        table.note(f"{name!r} is taken as {changes[name]!r}")
    return names.map(lambda name: changes.get(name, name)).astype(object) if changes else names


def find_region(
    table: Table, places: pd.DataFrame, levels: list[list[str]], region: str
) -> tuple[pd.Index, str]:
    """The `places` in a region, and its name in the file. Larger regions are tried first.

    A name that several regions share is told apart by its parent: "Orange, California".
    """
    name, _, parent = region.rpartition(",")
    for depth, columns in enumerate(levels):
        for column in columns:
            found = places[_matches(places[column], region)]
            if found.empty and depth and name:
                above = places[levels[depth - 1][0]]
                found = places[_matches(places[column], name) & _matches(above, parent)]
            if found.empty:
                continue
            parents = sorted(set(found[levels[depth - 1][0]])) if depth else []
            if len(parents) > 1:
                raise InputError(
                    f"{table.name} has {region!r} in {len(parents)} regions; say which, as in "
                    f"--region {f'{region}, {parents[0]}'!r}"
                )
            return found.index, found[columns[0]].iloc[0]
    names = [name for level in levels for name in sorted(set(places[level[0]])) if name]
    hint = suggest(region, names) if names else "its column of regions is empty"
    raise InputError(f"{table.name} has no region {region!r}; {hint}")


def find_national(totals: pd.DataFrame, names: dict[int, str]) -> int | None:
    """The column of `totals` (dates by places) that is called a total, or is the others' sum."""
    for place in totals.columns:
        if is_total(names[place]):
            return int(place)
    if totals.shape[1] < 3:
        return None
    largest = totals.sum().idxmax()
    own, rest = totals[largest], totals.drop(columns=largest).sum(axis=1)
    # Publishers leave a few cases unassigned, so the sum need not be exact.
    close = (own - rest).abs().sum() < 0.02 * own.sum()
    return int(largest) if close and (totals.sum() > 0).sum() > 2 else None


def find_subtotals(counts: pd.DataFrame) -> list[int]:
    """The columns of `counts` (dates by regions) that are the sum of some smaller ones."""
    from scipy.optimize import nnls  # Slow to import, and only --region all needs it.

    counts = counts.fillna(0)
    parts: list[int] = []
    subtotals = []
    for region in counts.sum().sort_values(kind="stable").index:
        own, others = counts[region].to_numpy(), counts[parts].to_numpy()
        # With fewer dates than regions, some sum would fit by chance.
        if 2 <= len(parts) < len(counts):
            weights = nnls(others, own, maxiter=100 * len(parts))[0]
            chosen = weights > 0.5
            close = abs(own - others @ chosen).sum() < 0.02 * own.sum()
            if close and chosen.sum() > 1 and abs(weights - chosen).max() < 0.1:
                subtotals.append(region)
                continue
        if own.any():
            parts.append(region)
    return subtotals


def _matches(names: pd.Series, region: str) -> pd.Series:
    exact = names == region
    if exact.any():
        return exact
    return names.isin([name for name in names.unique() if same_region(name, region)])
