"""Which columns date a case table's rows, and the dates of numbered days, weeks and months."""

import re
from calendar import monthrange
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import pandas as pd

from calibration.cases.names import Measure, measure_called, spaced
from calibration.tables.dates import full_year, is_date, is_serial, month_called
from calibration.tables.numbers import MISSING
from calibration.tables.options import DateOrder, WeekSystem
from calibration.tables.table import Table, fold
from planner.settings import InputError
from planner.units import WEEK_DAYS

# The date shown for day 0 of a file that numbers its days.
UNDATED_START = pd.Timestamp("2000-01-01")
YEAR_WEEKS = 52
SEASON_FIRST_WEEK = 27
"""In a season such as 2019/20, earlier weeks are in the second year."""

_DATES = (
    *("date", "daterep", "datereported", "reportdate", "submissiondate", "meldedatum"),
    *("berichtsdatum", "data", "datum", "fecha", "time", "timestamp"),
)
_YEARS = ("mmwryear", "epiyear", "isoyear", "year", "jahr", "meldejahr", "ano", "annee", "season")
_WEEKS = (
    *("yearweek", "epiweek", "mmwrweek", "isoweek", "week", "weeknumber", "weeknum", "weekno"),
    *("epidemiologicalweek", "cdcweek", "wk", "woche", "meldewoche", "kalenderwoche"),
    *("kw", "mw", "semana", "semaine", "settimana"),
)
_MONTHS = ("yearmonth", "month", "monat")
_DAYS = ("day", "days", "t")
_ONSETS = ("dateonset", "onsetdate", "dateofonset", "onset")
DATE_NAMES = (*_DATES, *_YEARS, *_WEEKS, *_MONTHS, *_DAYS, *_ONSETS, "weekstart", "weekending")

_START = re.compile(r"\b(week)?(start|begin|commenc)\w*|\b(from|wc|w c|w b)\b|^week ?of$")
_END = re.compile(r"\b(week)?end(s|ing|ed|date)?\b|\b(until|we|w e)\b|\bto$")
_UNDATED = re.compile(r"nat|unk(nown)?|missing|undated|not (known|stated)|(grand )?total:?")
_YEAR = r"((?:18|19|20|21)\d\d)"
_MARK = r"(?:(?:epi ?)?week|wk|[ekc]?w|m) "
_YEAR_FIRST = re.compile(rf"{_YEAR}(?: (?:{_MARK})?|(?=\d\d$))(\d\d?|[a-z]{{3,}})")
_YEAR_LAST = re.compile(rf"(?:{_MARK})?(\d\d?|[a-z]{{3,}}) {_YEAR}")
_SHORT_MONTH = re.compile(r"([^\W\d_]{3,})\.?[-/ ']+(\d\d)")
_NUMBERED = re.compile(r"(?:(?:day|week|wk|k?w) ?)?(\d{1,4})(?:\.0)?", re.I)
_RANGE = re.compile(r"(.{6,}?)(?:(?<=\d{4}-\d\d-\d\d)/| (?:to|-|\u2013) )(.{6,})")


def date_columns(table: Table, main: Measure) -> list[str]:
    """The column of dates; or those of the year and its week, its month, or its month and day."""
    year, week, month, day = map(table.find, (_YEARS, _WEEKS, _MONTHS, _DAYS))
    if table.options.date_column:
        column = table.require(table.options.date_column)
    elif dated := [column for column in table.columns if holds_dates(table, column)]:
        return [_best_dated(table, dated, main)]
    elif year and month and day:
        column = day
    else:
        periods = [c for c in table.columns if table.mostly(c, lambda x: bool(_year_and_part(x)))]
        named = table.find(_DATES) or (None if year else day) or week or month or day
        if not (named or len(periods) == 1):
            raise _no_date_column(table, "no column", table.columns)
        column = named or periods[0]
    if not table.mostly(column, lambda x: bool(_NUMBERED.fullmatch(x) or month_called(fold(x)))):
        return [column]
    if table.mostly(column, lambda x: _is_dated(x) or bool(_year_and_part(x))):
        return [column]
    if table.mostly(column, lambda x: bool(_short_month(x))):
        return [column]
    asked = _asked_unit(table, column, table.sample(column))
    if year and year != column and (column == month or _names_weeks(column) or asked):
        return [year, column]
    if year and month and column == day:
        return [year, month, column]
    of_month = month and column == day and not _counts_on(table.sample(column))
    if of_month or (column == month and not asked):
        raise InputError(f"{table.name} gives months without their year; add a column 'year'")
    return [column]


def holds_dates(table: Table, column: str) -> bool:
    """A spreadsheet's day numbers count only under a name that says so."""
    words = set(spaced(column).split())
    named = words & {"date", "onset"} or ("week" in words and named_end(column))
    of_counts = measure_called(column) or words & {"by", "to", "total", "cumulative"}
    serial = bool(named and not of_counts) and table.mostly(column, is_serial)
    return serial or table.mostly(column, _is_dated)


def is_undated(text: str) -> bool:
    return text.casefold() in MISSING or bool(_UNDATED.fullmatch(text.casefold()))


def read_dates(
    table: Table, cells: pd.DataFrame, order: DateOrder | None, series: np.ndarray
) -> tuple[pd.Series, bool]:
    """Each row's date, and whether that is known to be the last day of a period.

    `series` numbers the places and strata, each of which runs through the dates by itself.
    """
    last = cells.iloc[:, -1]
    name, texts = str(last.name), list(last.unique())
    if cells.shape[1] == 3:
        year, month, day = (cells.iloc[:, k].str.removesuffix(".0") for k in range(3))
        month = month.map(lambda text: str(month_called(fold(text)) or text))
        return table.dates((year + "-" + month + "-" + day).rename(name)), False
    asked = _asked_unit(table, name, texts)
    if cells.shape[1] == 2:
        joined = (cells.iloc[:, 0] + " | " + last).rename(name)
        weekly = _names_weeks(name) or asked == "week"
        first_week = _season_start(table, cells, series, weekly)
        return _periods(table, joined, lambda x: _split_period(x, first_week), weekly), True
    if (fold(name) in _MONTHS or asked == "month") and _mostly(texts, _SHORT_MONTH.fullmatch):
        table.note(f"{texts[0]!r} is read as a month and its year")
        return _periods(table, last, _short_month, weekly=False), True
    if _mostly(texts, _year_and_part):
        parts = [part for _, part in filter(None, map(_year_and_part, texts))]
        marked = _mostly(texts, lambda text: re.search(r"(?<![a-z])(week|wk|[ekc]?w)", text, re.I))
        weekly = marked or _names_weeks(name) or asked == "week"
        weekly = weekly or ("month" not in fold(name) and max(parts) > 12)
        return _periods(table, last, _year_and_part, weekly), True
    if _mostly(texts, _NUMBERED.fullmatch):
        return _numbered(table, last, series, asked), True
    if _mostly(texts, _range_end):
        table.note("each range of dates is dated by its last day")
        return table.dates(last.map({x: _range_end(x) or x for x in texts}), order), True
    return table.dates(last, order), False


def named_end(column: str) -> str | None:
    """Which end of a period a column's name says that its dates are: "start" or "end"."""
    text = spaced(column)
    return "start" if _START.search(text) else "end" if _END.search(text) else None


def _best_dated(table: Table, dated: list[str], main: Measure) -> str:
    if len(dated) == 1:
        return dated[0]
    # A line list has a date for each event.
    events = {c: {measure_called(word) for word in spaced(c).split()} for c in dated}
    if main != "cases" and len(own := [c for c in dated if main in events[c]]) == 1:
        return own[0]
    ends = [column for column in dated if named_end(column) == "end"]
    starts = [column for column in dated if named_end(column) == "start"]
    named = [table.find([name]) for name in (*_DATES, *_WEEKS, *_DAYS)]
    for column in (named[0], *ends[:1], *starts[:1], *named):
        if column in dated:
            return column
    if len(left := [c for c in dated if not events[c] & {"deaths", "recovered"}]) == 1:
        return left[0]
    raise _no_date_column(table, "several columns", dated)


def _no_date_column(table: Table, how_many: str, columns: list[str]) -> InputError:
    return InputError(
        f"{table.name} has {how_many} of dates among {', '.join(columns[:10])}; name one with "
        "--date-column"
    )


def _mostly(texts: list[str], test: Callable[[str], object]) -> bool:
    return sum(bool(test(text)) for text in texts[:200]) > len(texts[:200]) / 2


def _counts_on(texts: list[str]) -> bool:
    """Whether numbered days pass 31, and so are not days of a month."""
    return any(text.isdigit() and int(text) > 31 for text in texts)


def _is_dated(text: str) -> bool:
    return is_date(text) or bool(_range_end(text))


def _range_end(text: str) -> str | None:
    match = _RANGE.fullmatch(text)
    return match[2] if match and is_date(match[1]) and is_date(match[2]) else None


def _names_weeks(column: str) -> bool:
    return fold(column) in _WEEKS or "week" in fold(column)


def _asked_unit(table: Table, column: str, texts: list[str]) -> str | None:
    """What the options say that a column numbers, "week" or "month", if it could number them."""
    options, words = table.options, set(spaced(" ".join([column, *texts[:1]])).split())
    numbers = sorted({int(text) for text in texts if text.isdecimal() and len(text) < 5})
    # Weekly counts may also stand on days 7, 14, 21.
    if words & {"day", "days"} or (len(numbers) > 1 and np.diff(numbers).min() >= WEEK_DAYS):
        return None
    if options.counts == "monthly":
        return None if _names_weeks(column) else "month"
    monthly = "month" in fold(column) or fold(column) in _MONTHS
    monthly = monthly or any(month_called(fold(text)) for text in texts[:1])
    return "week" if (options.counts == "weekly" or options.weeks) and not monthly else None


def _short_month(text: str) -> tuple[int, int] | None:
    match = _SHORT_MONTH.fullmatch(text)
    return _year_and_part(f"{match[1]} {full_year(match[2])}") if match else None


def _year_and_part(text: str) -> tuple[int, int] | None:
    """The year and its week or month in 2021-W09, 202109, 2021-03, Mar 2021 and the like."""
    text = spaced(text.removesuffix(".0"))
    if match := _YEAR_FIRST.fullmatch(text):
        year, part = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        part, year = match.groups()
    else:
        return None
    number = int(part) if part.isdigit() else month_called(part)
    return (int(year), number) if number else None


def _split_period(text: str, first_week: int | None) -> tuple[int, int] | None:
    """`first_week` opens each season, if the rows show that a single year stands for one."""
    years, _, part = (cell.removesuffix(".0") for cell in text.partition(" | "))
    season = re.fullmatch(rf"(?:{_YEAR}|(\d\d)(?=\D))( ?[-/\u2013] ?\d{{2,4}})?", years)
    if not season or not (found := _year_and_part(f"{season[1] or full_year(season[2])} {part}")):
        return None
    year, week = found
    return year + (week < (first_week or (SEASON_FIRST_WEEK if season[3] else 0))), week


def _season_start(
    table: Table, cells: pd.DataFrame, series: np.ndarray, weekly: bool
) -> int | None:
    """The week that opens a season, if the rows of one year's label run on past the new year."""
    years, last = cells.iloc[:, 0], cells.iloc[:, 1]
    parts = last.map({x: (_year_and_part(f"2000 {x}") or (0, 0))[1] for x in last.unique()})
    numbers, period = parts.to_numpy(int), "week" if weekly else "month"
    for (_, year), rows in parts.groupby([series, years.to_numpy()]).indices.items():
        if not (wrap := _wrap(numbers[rows], YEAR_WEEKS if weekly else 12)):
            continue
        if not weekly or (fold(str(years.name)) != "season" and re.fullmatch(r"[\d.]+", year)):
            raise InputError(
                f"{table.name}: the {period}s of {year} run on past the new year; give each "
                f"{period} its own year"
                + (", or call the column of years 'season'" if weekly else "")
            )
        table.note("each season is taken to begin in the year that it names, and end in the next")
        return int(np.clip(SEASON_FIRST_WEEK, wrap[0] + 1, wrap[1]))
    return None


def _wrap(numbers: np.ndarray, per_year: int) -> tuple[int, int] | None:
    """The latest and the earliest of numbers that run like 51, 52, 1, 2, or the reverse."""
    for run in (numbers, numbers[::-1]):
        falls = np.diff(run)[np.diff(run) < 0]
        across = len(falls) == 1 and falls[0] + per_year <= per_year // 12
        if across and run[-1] < run[0] and len(set(run)) > 2:
            return int(run[-1]), int(run[0])
    return None


def _periods(
    table: Table, cells: pd.Series, parse: Callable[[str], tuple[int, int] | None], weekly: bool
) -> pd.Series:
    """The last day of each week or month."""
    codes, texts = pd.factorize(cells.to_numpy())
    parsed = [parse(text) for text in texts]
    days: list[date | None]
    if weekly:
        system = _week_system(table, str(cells.name), set(filter(None, parsed)))
        days = [period and _week_end(*period, system) for period in parsed]
        reason = f"is no {system.upper()} week; write it like 2020-W11, or give other --weeks"
        last_day = "Sunday" if system == "iso" else "Saturday"
        table.note(
            f"weeks are read as {system.upper()} weeks, each dated by its {last_day}; --weeks says "
            "otherwise"
        )
    else:
        months = [period if period and period[1] <= 12 else None for period in parsed]
        days = [month and date(*month, monthrange(*month)[1]) for month in months]
        reason = "is not a month; write it like 2020-03"
        if any(days) and "|" in texts[0] and re.search(r"\d ?[-/\u2013] ?\d", texts[0]):
            raise InputError(f"{table.name} gives months by season; give each its year")
        table.note("the dates are months, each dated by its last day; --weeks iso reads weeks")
    table.refuse(cells, np.array([day is None for day in days])[codes], reason)
    return pd.Series(np.array(days, "datetime64[ns]")[codes], index=cells.index)


def _week_system(table: Table, column: str, weeks: set[tuple[int, int]]) -> WeekSystem:
    """By the user's word, else which years have a week 53, else the column's name."""
    if table.options.weeks:
        return table.options.weeks

    def faults(system: WeekSystem) -> tuple[int, int]:
        crossed = {year for year, week in weeks if week == YEAR_WEEKS and (year + 1, 1) in weeks}
        return (
            sum(not _week_end(*week, system) for week in weeks),
            sum((year, 53) not in weeks and bool(_week_end(year, 53, system)) for year in crossed),
        )

    systems: list[WeekSystem] = ["iso", "cdc"]
    if re.search("epi|mmwr|cdc", fold(column)):
        systems.reverse()
    return min(systems, key=faults)


def _week_end(year: int, week: int, system: WeekSystem) -> date | None:
    """In both systems, week 1 holds 4 January, and a week is in the year of its middle day."""
    fourth = date(year, 1, 4)
    days_left = (6 if system == "iso" else 5) - fourth.weekday()
    end = fourth + timedelta(days=days_left % 7, weeks=week - 1)
    return end if (end - timedelta(days=3)).year == year else None


def _numbered(table: Table, cells: pd.Series, series: np.ndarray, asked: str | None) -> pd.Series:
    codes, texts = pd.factorize(cells.to_numpy())
    found = [_NUMBERED.fullmatch(text) for text in texts]
    numbers = np.array([int(match[1]) if match else -1 for match in found])[codes]
    table.refuse(cells, numbers < 0, "is not a whole number from 0 to 9999")
    weekly = _names_weeks(str(cells.name)) or "w" in texts[0].casefold() or asked == "week"
    if asked == "month" and not weekly:
        runs = pd.Series(series).groupby(series).indices.values()
        if any(_wrap(numbers[rows], 12) for rows in runs):
            raise InputError(f"{table.name} gives months without their year; add a column 'year'")
        table.refuse(cells, numbers > 2400, "is too high a number for a month")
        table.note(f"{cells.name!r} is taken to number months; 1 is shown as January 2000")
        months = UNDATED_START.to_datetime64().astype("datetime64[M]") + numbers
        return pd.Series(months.astype("datetime64[ns]"), cells.index) - pd.Timedelta(days=1)
    if weekly and not np.array_equal(numbers, ordered := _past_new_year(numbers, series)):
        table.note(f"the weeks run on past the new year, from week {numbers[ordered.argmin()]}")
        numbers = ordered
    unit = (
        "weeks" if weekly else "days (--weeks iso, or --counts weekly or monthly, says otherwise)"
    )
    if not weekly and "day" in f"{cells.name} {texts[0]}".casefold():
        unit = "days"
    table.note(
        f"{cells.name!r} holds numbers, not dates, which are taken as {unit}; 0 is shown as "
        f"{UNDATED_START.date()}"
    )
    days = pd.to_timedelta(numbers, unit="W" if weekly else "D")
    return pd.Series(UNDATED_START + days, index=cells.index)


def _past_new_year(weeks: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Week numbers that count on, where the file's start again at 1."""
    known = np.unique(weeks)
    if len(known) < 2 or known[0] < 1 or known[-1] > YEAR_WEEKS + 1:
        return weeks
    year, gaps = max(YEAR_WEEKS, known[-1]), np.diff(known)
    if gaps.max() > max(known[0] + year - known[-1], 4):
        # One season, which began after the longest gap, whatever the order of the rows.
        return weeks + year * (weeks <= known[gaps.argmax()])
    counted = weeks.copy()
    for rows in pd.Series(series).groupby(series).indices.values():
        own = weeks[rows]
        steps, years = np.diff(own), np.maximum(np.maximum(own[1:], own[:-1]), YEAR_WEEKS)
        steps = steps - np.sign(steps) * years * (abs(steps) > YEAR_WEEKS / 2)
        if (steps > 0).any() and (steps < 0).any():
            return weeks
        run = np.append(0, steps.cumsum())
        counted[rows] = run - run.min() + own[run.argmin()]
    return counted
