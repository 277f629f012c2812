"""What a column's name says about its counts."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from calibration.tables.options import Counts
from calibration.tables.table import fold

Measure = Literal["cases", "deaths", "recovered", "active", "tests", "positivity", "population"]

NEW_COUNTS = ("daily", "weekly", "monthly")

_KINDS: dict[str, Counts] = {
    "total": "cumulative",
    "cumulative": "cumulative",
    "cum": "cumulative",
    "tot": "cumulative",
    "new": "daily",
    "daily": "daily",
    "weekly": "weekly",
    "monthly": "monthly",
}


def _spellings(stems: str, total: str, new: str) -> dict[str, Counts | None]:
    """A count's column names, best first, with what each says about the kind of count."""
    names: dict[str, Counts | None] = dict.fromkeys(total.split(), "cumulative")
    for word, kind in _KINDS.items():
        names |= {name: kind for stem in stems.split() for name in (word + stem, stem + word)}
    names.update(dict.fromkeys(new.split(), "daily"))
    return names | dict.fromkeys(stems.split())


COLUMNS: dict[Measure, dict[str, Counts | None]] = {
    "cases": _spellings(
        "cases confirmed confirmedcases casecount infections positive positives falle faelle casos "
        "case diagnoses fallzahl",
        total="totalecasi anzahlfaellesum cumcasesbyspecimendate cumcasesbypublishdate "
        "faellegesamt",
        new="nuovipositivi anzahlfaelle incidence newcasesbyspecimendate newcasesbypublishdate "
        "anzahlfall faelleneu positiveincrease",
    ),
    "deaths": _spellings(
        "deaths death dead deceased fatalities fatal died",
        total="deceduti anzahltotsum cumdeaths28daysbydeathdate cumdeaths28daysbypublishdate "
        "todesfaellegesamt",
        new="anzahltottaeglich newdeaths28daysbydeathdate newdeaths28daysbypublishdate "
        "anzahltodesfall todesfaelleneu deathincrease",
    ),
    "recovered": _spellings(
        "recovered recoveries cured",
        total="dimessiguariti anzahlgeheiltsum",
        new="anzahlgeheilttaeglich anzahlgenesen",
    ),
    "tests": _spellings("tests tested testsdone", total="tamponi totaltestresults", new=""),
    "active": dict.fromkeys(
        ("active", "activecases", "prevalence", "totalepositivi", "infected", "inbed"), "active"
    ),
    "positivity": dict.fromkeys(("positivity", "positiverate", "positivityrate"), "active"),
    "population": dict.fromkeys(
        ("population", "popdata2020", "popdata2019", "popdata2018", "anzeinwohner"), "active"
    ),
}
VALUES: dict[str, Counts | None] = {
    "cumulativecount": "cumulative",
    "weeklycount": "weekly",
    "dailycount": "daily",
    **dict.fromkeys(("value", "metricvalue", "count", "counts", "n", "anzahl")),
}
"""Names that say a column holds counts, but not of what."""

# The first that fits: "confirmed deaths" are deaths, and "positive tests" are cases.
_MEASURE_WORDS: tuple[tuple[Measure, str], ...] = (
    ("deaths", "deaths?|dead|died|deceased|fatal|fatalities|todesfa?e?lle|deces|muertes|obitos"),
    ("recovered", "recovered|recoveries|cured"),
    ("active", "active"),
    ("cases", "cases?|confirmed|infections|positives?|diagnoses|diagnosed|fa?e?lle|casos|casi"),
    ("tests", "tests|tested"),
)
_NOT_A_COUNT = re.compile(
    r"\b(per(?! (day|week|month)\b)|rates?|ratio|pct|percent\w*|share|proportion"
    r"|million|100 ?(k|000)"
    r"|smooth\w*|avg|average|mean|median|rolling|ma|(7|14|seven) (d|days?|tage)|inzidenz|change"
    r"|low|high|lower|upper|predicted|expected|excess|negative|hosp\w*|icu|id|time|delay)\b|%"
)
_PERIODS: dict[Counts, str] = {
    "daily": "daily|(by|per) day",
    "weekly": "weekly|(by|per) week",
    "monthly": "monthly|(by|per) month",
}
_CUMULATIVE = re.compile(r"\b(cum|cumul\w*|kumul\w*|ac?cumul\w*|running|to date|ytd)\b")
_FILLER = re.compile(
    r"\b(covid( 19)?|number|num|no|n|of|counts?|reported|tests|by|per|day|week|month|all( ages)?"
    rf"|{'|'.join([*_KINDS, *(pattern for _, pattern in _MEASURE_WORDS)])})\b"
)


class Meaning(NamedTuple):
    measure: Measure | None
    counts: Counts | None
    rest: str
    """The other words, which narrow it: "0 39" in cases_0_39."""


def spaced(name: str) -> str:
    """A name as lower-case words and numbers: newCases0-4 is "new cases 0 4"."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("≥", ">")
    return " ".join(re.findall(r"[^\W\d_]+|\d+|[+<>%]", text))


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    folded, text = fold(name), spaced(name)
    if folded in VALUES:
        return Meaning(None, VALUES[folded], "")
    for known, names in COLUMNS.items():
        if folded in names and ("%" not in name or known == "positivity"):
            return Meaning(known, names[folded], "")
    measure = next((m for m, words in _MEASURE_WORDS if re.search(rf"\b({words})\b", text)), None)
    counts: Counts | None = None
    if says_cumulative(name):
        counts = "cumulative"
    elif periods := [k for k, words in _PERIODS.items() if re.search(rf"\b({words})\b", text)]:
        counts = periods[0]
    elif measure and re.search(r"\bnew\b", text):  # Alone, it may begin the name of a place.
        counts = "daily"
    elif measure and re.search(r"\btot(al)?\b", text):
        counts = "cumulative"
    if is_derived(name) or ("date" in text.split() and not re.search(r"\b(by|to)\b", text)):
        measure = None
    rest = " ".join(_FILLER.sub("", _CUMULATIVE.sub("", text)).split())
    return Meaning(measure, "active" if measure == "active" else counts, rest)


def measure_called(name: str) -> Measure | None:
    return meaning(name).measure


def says_cumulative(name: str) -> bool:
    """Whether it says so outright. A "total" may be over ages, not over time."""
    return bool(_CUMULATIVE.search(spaced(name)))


def is_derived(name: str) -> bool:
    """Whether it names a rate, an average or the like."""
    return bool(_NOT_A_COUNT.search(spaced(name)))


def measure_in_file_name(name: str) -> Measure | None:
    """The one measure that a file's name speaks of."""
    named = {measure_called(word) for word in spaced(name).split()} - {None}
    return named.pop() if len(named) == 1 else None
