"""Strata such as age and sex: which rows or columns add up to the whole, each case once."""

import math
import re
from itertools import pairwise

import numpy as np
import pandas as pd

from calibration.cases.names import VALUES, is_derived, meaning, spaced
from calibration.cases.regions import is_total
from calibration.tables.numbers import is_number
from calibration.tables.table import Table, fold
from planner.settings import InputError

STRATUM_NAMES = (
    *("age", "agegroup", "agegrp", "ageband", "agerange", "ageclass", "agecategory", "ageyears"),
    *("altersgruppe", "sex", "gender", "geschlecht", "sexo", "sexe", "ethnicity", "race"),
)

Band = tuple[float, float]

_WHOLE = re.compile(
    r"(all|both|total)(ages?|agegroups|sexes|genders|persons|people|groups|races|cases|variants)?"
    r"|(males?|men|m)(and)?(females?|women|f)|(females?|women|f)(and)?(males?|men|m)"
    r"|persons|people|overall|combined|alle|insgesamt|tous|todos|t"
)
_UNKNOWN = re.compile(
    r"\b(unk|unknown|unbekannt|missing|unassigned|unspecified|other|na|n a|nc|not \w+|pending)\b"
)
_SEX = re.compile(r"\b(males?|females?|men|women|m|f)\b")
_AGE_WORDS = re.compile(r"\b(age[ds]?|group|years?|yrs?|y|a|old|to|and|or|bis)\b")


def holds_strata(table: Table, column: str) -> bool:
    """By the column's name, or because its cells are bands of age."""
    if meaning(column).measure or fold(column) in VALUES:
        return False  # Small counts may be published as 1-4.
    return fold(column) in STRATUM_NAMES or table.mostly(column, _spans_ages)


def _spans_ages(cell: str) -> bool:
    band = None if is_number(cell) else age_band(cell)
    return band is not None and band[0] < band[1]


def age_band(label: str) -> Band | None:
    """The first and last age in 0-39, 40+, under 5, A15-A34 and the like."""
    text = " ".join(_AGE_WORDS.sub("", spaced(label)).split())
    ages = [float(age) for age in re.findall(r"\d+", text)]
    shape = re.sub(r"\d+", "0", text)
    if not ages or max(ages) > 150:
        return None
    if shape in ("0", "0 0") and ages[0] <= ages[-1]:
        return ages[0], ages[-1]
    if shape == "0 s" and ages[0] % 10 == 0:
        return ages[0], ages[0] + 9
    if re.fullmatch(r"0 (\+|plus|p|over|older|above|up|more)|(>|over|ge|gt) 0", shape):
        return ages[0], math.inf
    return (0, ages[0] - 1) if re.fullmatch("(<|under|lt|less than) 0", shape) else None


def is_whole(label: str) -> bool:
    return (
        is_total(label) or bool(_WHOLE.fullmatch(fold(label))) or age_band(label) == (0, math.inf)
    )


def rows_to_add(table: Table, long: pd.DataFrame, labels: pd.DataFrame) -> np.ndarray:
    """Which rows of `long` (date, place, value) count everyone once, given their strata."""
    keep = np.ones(len(long), bool)
    for column in labels:
        rows, label = long[keep], labels[column].to_numpy()[keep]
        codes, names = pd.factorize(label)
        if len(names) == 1:
            continue
        wholes = [name for name in names if is_whole(name)][:1] or _unnamed_whole(rows, label)
        whole = np.isin(names, wholes)[codes]
        # A place's total is used alone if it has every date.
        dates, place = rows["date"], rows["place"]
        of_whole = dates.where(whole).groupby(place.to_numpy()).transform("nunique").to_numpy()
        alone = of_whole == dates.groupby(place.to_numpy()).transform("nunique").to_numpy()
        if alone.any():
            table.note(f"in {column!r}, {wholes[0]!r} is the total, so it is used alone")
        parts = [name for name in pd.unique(label[~alone & ~whole]) if not is_whole(name)]
        if parts:
            parts = _without_overlap(table, column, {name: name for name in parts})
            table.note(
                f"the strata of {column!r} are added up: {_listed(parts)}; --where picks some"
            )
        keep[keep] = np.where(alone, whole, np.isin(names, parts)[codes])
    return keep


def columns_to_add(table: Table, columns: list[str]) -> list[str]:
    """Of columns such as cases_0_39 and cases_male, one set that counts everyone once."""
    sets: dict[tuple[bool, bool], dict[str, dict[str, str]]] = {}
    unknown, unplaced = [], []
    for column in columns:
        rest = meaning(column).rest
        sex, ages = _SEX.search(rest), _SEX.sub("", rest)
        if age_band(ages) or (sex and not ages.strip()):
            group = sets.setdefault((bool(sex), bool(age_band(ages))), {})
            group.setdefault(sex[0] if sex else "", {})[column] = ages.strip()
        elif _UNKNOWN.search(rest):
            unknown.append(column)
        elif not is_derived(column):
            unplaced.append(column)
    doubt = False
    for (by_sex, by_age), sexes in sorted(sets.items()):
        if len(sexes) < 2 and (by_sex or len(sexes[""]) < 2):
            continue
        if by_age and unplaced and not all(map(_covers_all_ages, sexes.values())):
            doubt = True
            continue
        others = [words for by, words in ((by_sex, "sex|gender"), (by_age, "age")) if not by]
        parts = [c for ages in sexes.values() for c in _without_overlap(table, None, ages)]
        return parts + [c for c in unknown if not any(re.search(w, fold(c)) for w in others)]
    if doubt and not any(map(is_whole, unplaced)):
        raise InputError(
            f"{table.name}: the bands of age leave some out, which may be in {_listed(unplaced)}; "
            "name each band by its years, as in cases_0_4, or pick one column with --value-column"
        )
    return []


def has_strata_beside(columns: list[str], total: str) -> bool:
    """Whether other columns split the count by sex or age, so that "total" may mean their sum."""
    measure = meaning(total).measure
    rests = [m.rest for m in map(meaning, columns) if m.measure in (measure, None) and not m.counts]
    youngest = [band for band in map(age_band, rests) if band and band[0] == 0 < band[1]]
    return bool(youngest) or sum(bool(_SEX.fullmatch(rest)) for rest in rests) > 1


def _covers_all_ages(labels: dict[str, str]) -> bool:
    bands = set(filter(None, map(age_band, labels.values())))
    return _is_made_up((0, 99), {(first, min(last, 99)) for first, last in bands})


def _unnamed_whole(rows: pd.DataFrame, label: np.ndarray) -> list[str]:
    """A label or code that names no ages or sex, and whose counts are the sum of the others'."""
    sums = rows["value"].groupby([rows["date"].to_numpy(), label]).sum().unstack(fill_value=0)
    largest = sums.sum().idxmax()
    is_code = is_number(largest)
    if sums.shape[1] < 3 or (age_band(largest) and not is_code) or _SEX.fullmatch(spaced(largest)):
        return []
    own, rest = sums[largest], sums.drop(columns=largest).sum(axis=1)
    if is_code and not re.fullmatch(r"0+|99+", largest):
        # Sex 1 may well come close to sexes 2 and 9 together.
        return [largest] if (own == rest).all() and own.sum() >= 100 else []
    return [largest] if (own - rest).abs().sum() < 0.02 * own.sum() else []


def _without_overlap(table: Table, column: str | None, labels: dict[str, str]) -> list[str]:
    """The keys of `labels`, less any band of ages that smaller ones make up, such as 60+."""
    bands = {key: band for key, label in labels.items() if (band := age_band(label))}
    if len(bands) < 2:
        return list(labels)
    flag = f"--where '{column}=...' for each to add" if column else "one with --value-column"
    for key, label in labels.items():
        if key not in bands and fold(label) and not _UNKNOWN.search(spaced(label)):
            raise InputError(f"{table.name}: {key!r} may overlap the bands of age; give {flag}")
    wide = [key for key, band in bands.items() if _is_made_up(band, set(bands.values()) - {band})]
    kept = sorted((band, key) for key, band in bands.items() if key not in wide)
    for (band, key), (later, other) in pairwise(kept):
        if later[0] < band[1] or later == band:
            raise InputError(f"{table.name}: the ages {key!r} and {other!r} overlap; give {flag}")
    if wide:
        table.note(f"smaller bands make up {_listed(wide)}, which is left out")
    return [key for key in labels if key not in wide]


def _is_made_up(band: Band, others: set[Band]) -> bool:
    reached = band[0] - 1
    for first, last in sorted(others):
        if band[0] <= first <= reached + 1 and last <= band[1]:
            reached = max(reached, last)
    return reached >= band[1]


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, sorted(names)[:8])) + (", ..." if len(names) > 8 else "")
