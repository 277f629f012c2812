"""What the user can say about a network's file."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from planner.settings import Positive, Settings

SECONDS_PER_DAY = 86_400

_UNITS = {
    "ms|milliseconds?": 0.001,
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": SECONDS_PER_DAY,
}


def seconds_in(unit: str) -> float:
    for names, seconds in _UNITS.items():
        match = re.fullmatch(rf"(\d{{1,9}}(?:\.\d+)?)?[ -]?(?:{names})", unit.strip(), re.I)
        if match and float(match[1] or 1) > 0:
            return float(match[1] or 1) * seconds
    raise ValueError('it must be a length of time, such as "seconds", "5 minutes" or "days"')


def _checked_unit(unit: str) -> str:
    seconds_in(unit)
    return unit


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class NetworkLayout(Settings):
    """What the columns of a network's file hold."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    layout: Literal["edges", "matrix"] | None = None
    """Whether a table lists contacts or is an adjacency matrix. If unset, its cells tell."""
    person_column: Names | None = None
    """The column that names a person, or a list of those that do so together, such as a household
    and a member. Without a header, columns are numbered from 1."""
    contact_column: Names | None = None
    """The same for the person whom they meet."""
    group_column: Names | None = None
    """In place of `contact_column`: a column of groups, whose members all meet, or a list of such
    columns. Each is a layer."""
    weight_column: str | None = None
    """The column or attribute that holds weights. If unset, one called `weight` is used."""
    layer_column: str | None = None
    """The column or attribute that holds layers. If unset, one called `layer` is used."""
    time_column: str | None = None
    """The column of times or dates. If unset, one called `date`, `day`, `t` or the like is used."""
    time_unit: Annotated[str, AfterValidator(_checked_unit)] | None = None
    """The unit of times that count from a midnight, such as `"seconds"` or `"5 minutes"`."""
    steps_per_day: Annotated[int, Field(ge=1)] | None = None
    """In place of `time_unit`, for numbered steps that may skip the nights. They count from 1,
    unless there is a step 0."""
    distance_column: str | None = None
    """The column of distances. If unset, one called `distance` or the like is used."""
    max_distance: Positive | None = None
    """People who are further apart than this, in the file's unit, are not in contact."""
    not_people: Names | None = None
    """Labels that stand for nobody. If unset, these are the negative numbers and missing values in
    a file that numbers its people."""
