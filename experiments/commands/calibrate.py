"""`calibrate growth`, `calibrate fit` and `calibrate signals`."""

import inspect
from collections.abc import Callable
from datetime import date
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer
from typer.core import TyperGroup

import experiments
from experiments.commands.shared import result_command

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from calibration import FitSettings, GrowthSettings, ReadOptions, SignalSettings
    from experiments.execution.runner import Runner
    from experiments.result import Result
    from planner.settings import Settings

CaseFile = Annotated[Path, typer.Argument(help="A table of counts by date.")]


def growth(
    file: CaseFile,
    settings: "GrowthSettings",
    options: "ReadOptions",
    values: dict[str, Any],
    deaths: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Deaths, to take off the cases.")
    ] = None,
    recovered: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Recoveries, to take off the cases.")
    ] = None,
) -> "Result":
    """Estimate transmission from the early growth of active cases."""
    return experiments.calibrate_growth(
        file, deaths, recovered, options=options, settings=settings, values=values
    )


def fit(
    file: CaseFile,
    settings: "FitSettings",
    options: "ReadOptions",
    values: dict[str, Any],
    runner: "Runner",
    deaths: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Deaths to fit as well. It may be the same file."),
    ] = None,
) -> "Result":
    """Fit transmission and its changes, with intervals; write the history and today's state."""
    return experiments.calibrate_fit(
        file, deaths, options=options, settings=settings, values=values, runner=runner
    )


def signals(
    settings: "SignalSettings",
    options: "ReadOptions",
    values: dict[str, Any],
    file: Annotated[
        Path | None, typer.Argument(help="Cases and tests by date, for figures not typed in.")
    ] = None,
) -> "Result":
    """Find the two signal probabilities from positivity, prevalence and the share tested."""
    return experiments.calibrate_signals(file, options=options, settings=settings, values=values)


def _inner_types(annotation: Any) -> list[Any]:
    return [annotation, *(inner for part in get_args(annotation) for inner in _inner_types(part))]


def _flag(name: str, field: "FieldInfo") -> inspect.Parameter:
    """A flag that takes text, which the settings then check like any other value."""
    types = _inner_types(field.annotation)
    repeats = any(get_origin(each) is tuple for each in types)
    choices = [choice for t in types if get_origin(t) is Literal for choice in get_args(t)]
    text = " ".join((field.description or "").split())
    if choices:
        text += f" {'Any' if repeats else 'One'} of: {', '.join(choices)}."
    if repeats:
        text += " Repeatable."
    elif field.default is not None:
        text += f"  [default: {field.default}]"
    metavar = "YYYY-MM-DD" if date in types else "N" if int in types or float in types else "NAME"
    option = typer.Option(metavar=metavar, help=text)
    taken: Any = list[str] if repeats else str
    annotation: Any = Annotated[taken | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _parse_flags(kind: "type[Settings]", given: dict[str, Any]) -> "Settings":
    from planner.settings import InputError

    flags = {name: given.pop(name) for name in kind.model_fields}
    try:
        return kind.parse({name: text for name, text in flags.items() if text is not None})
    except InputError as error:
        key, _, reason = str(error).partition(" ")
        raise InputError(f"--{key.split('.')[0].replace('_', '-')} {reason}") from None


def _with_flags(study: Callable[..., "Result"], **kinds: "type[Settings]") -> Callable[..., Any]:
    """Replace each parameter named in `kinds` by a flag for every field of its class."""
    own = inspect.signature(study).parameters.values()
    kept = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name not in kinds]
    flags = [_flag(*field) for kind in kinds.values() for field in kind.model_fields.items()]

    @wraps(study)
    def flagged(**given: Any) -> "Result":
        parsed = {name: _parse_flags(kind, given) for name, kind in kinds.items()}
        return study(**given, **parsed)

    flagged.__signature__ = inspect.Signature(kept + flags)  # type: ignore[attr-defined]
    return flagged


@cache
def _commands() -> dict[str, Any]:
    from calibration import FitSettings, GrowthSettings, ReadOptions, SignalSettings

    group = typer.Typer(add_completion=False, rich_markup_mode=None)
    studies: dict[Any, Any] = {growth: GrowthSettings, fit: FitSettings, signals: SignalSettings}
    for study, kind in studies.items():
        group.command()(result_command()(_with_flags(study, settings=kind, options=ReadOptions)))
    return dict(typer.main.get_group(group).commands)


class _BuiltOnUse(TyperGroup):
    """The flags come from classes that import pandas, which other commands need not wait for."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_commands())

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _commands().get(cmd_name)


app = typer.Typer(cls=_BuiltOnUse, help="Turn your data into a scenario.", no_args_is_help=True)
