"""Validated, frozen settings, and the one-line messages that bad input gets."""

import inspect
import textwrap
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

S = TypeVar("S", bound="Settings")

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line and names the cause.

    Examples
    --------
    >>> try:
    ...     epiplan.planner.solve("lockdown", {"fatality": 2})
    ... except epiplan.InputError as error:
    ...     print(error)
    params.fatality is 2; it is a share between 0 and 1 (did you mean 0.02?)
    """


def suggest(name: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = name.casefold()
    near = get_close_matches(folded, by_folded, n=1) or [c for c in by_folded if folded in c]
    if near:
        return f"did you mean {by_folded[near[0]]!r}?"
    listed = list(by_folded.values())
    return "choose from " + ", ".join(listed[:25]) + (", ..." if len(listed) > 25 else "")


class Settings(BaseModel):
    """A frozen group of named values. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_switch_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation in (
            int,
            float,
        ):
            raise ValueError("it must be a number")
        return value

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Validate `values`, or raise an `InputError` that names the key as `where.key`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_explain(cls, error.errors()[0], where)) from None

    @classmethod
    def merged(cls, values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keys to parse, where `changes` win."""
        return {**values, **changes}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return self.parse(self.merged(given, changes))


def scaled(params: Settings, names: Iterable[str], factor: float) -> dict[str, Any]:
    """Those of the named parameters that are set, times `factor`. Each may be a list."""
    values = {name: getattr(params, name) for name in names}
    return {
        name: tuple(factor * x for x in value) if isinstance(value, tuple) else factor * value
        for name, value in values.items()
        if value is not None
    }


def check_initial_shares(susceptible: float, infected: float) -> None:
    """For the validator of a model that has `initial_susceptible` and `initial_infected`."""
    if susceptible + infected > 1 + 1e-12:
        raise ValueError(
            f"initial_susceptible ({susceptible:g}) and initial_infected ({infected:g}) "
            "add up to more than 1"
        )


def with_parameters(settings: type[S]) -> type[S]:
    """Put a Parameters section, made from the fields' own docstrings, before the Examples."""
    lines = ["Parameters", "----------"]
    for name, field in settings.model_fields.items():
        optional = "" if field.is_required() else ", optional"
        if isinstance(field.default, bool | int | float | str):
            optional = f", default {field.default!r}"
        lines.append(f"{name} : {_type_name(field.annotation)}{optional}")
        lines.append(textwrap.indent(field.description or "", "    "))
    summary, heading, examples = inspect.cleandoc(settings.__doc__ or "").partition("Examples\n")
    settings.__doc__ = "\n".join([summary.rstrip(), "", *lines, "", heading + examples])
    return settings


def _type_name(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return "{" + ", ".join(map(repr, parts)) + "}"
    if origin is Annotated:
        return _type_name(parts[0])
    if origin in (Union, UnionType):
        return " or ".join(_type_name(part) for part in parts if part is not NoneType)
    return str((origin or annotation).__name__)


def _explain(root: type[Settings], error: ErrorDetails, where: str) -> str:
    owner = root
    for part in error["loc"][:-1]:
        if part in owner.model_fields:
            owner = _nested(owner.model_fields[str(part)].annotation) or owner
    parts = [where, *map(str, error["loc"])]
    key = ".".join(part for part in parts if part and "[" not in part)
    name, value = parts[-1], error["input"]
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if error["type"] == "extra_forbidden":
        # The right key in the wrong table is a better guess than a similar key in this one.
        tables = {table: _nested(field.annotation) for table, field in root.model_fields.items()}
        homes = [f"{t}.{name}" for t, kind in tables.items() if kind and name in kind.model_fields]
        hint = f"did you mean {homes[0]!r}?" if homes else suggest(name, owner.model_fields)
        return f"unknown key {key}; {hint}"
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "model_type":
        reason = "it must be a table of keys"
    elif isinstance(value, Mapping | BaseModel) and error["type"] == "value_error":
        return f"{key}: {reason}" if key else reason
    elif error["type"] == "less_than_equal" and error["ctx"]["le"] == 1 and "days" not in str(name):
        reason = "it is a share between 0 and 1"
        if isinstance(value, int | float) and value <= 100:
            reason += f" (did you mean {value / 100:g}?)"
    return f"{key} is {repr(value)[:60]}; {reason}"


def _nested(annotation: Any) -> type[Settings] | None:
    """The settings class inside an annotation such as `Tracing | None`, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)
