"""What every command that makes a result shares: its options, its folder and its printing."""

import hashlib
import inspect
import itertools
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from experiments.result import Result

SCENARIO_HELP = "A TOML file, a name from `epiplan scenarios`, or a model in a plugin."
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only summary.json.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        help="Your own policies, interventions and models. Repeatable.",
    ),
]
Precision = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Add runs until the main comparison is known to ± this."),
]
MaxReplicates = Annotated[int, typer.Option(metavar="N", help="The cap on runs for --precision.")]


def _shared_options(
    scenario: Annotated[str, typer.Argument(help=SCENARIO_HELP)],
    assignments: Assignments = None,
    plugins: Plugins = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Result folder; by default a new one in results/."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier result in --out.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from an interrupted run.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Only the signature is used."""


def result_command(
    default_scenario: str | None = None,
) -> Callable[[Callable[..., "Result"]], Callable[..., None]]:
    """Turn a function that returns a `Result` into a command with the shared options.

    Three of its parameters are filled in here, if it has them: `scenario` (loaded, with `--set`
    applied), `values` (the `--set` keys, for a command that writes a scenario) and `runner`.
    """

    def decorate(study: Callable[..., "Result"]) -> Callable[..., None]:
        own = dict(inspect.signature(study).parameters)
        wants = {name for name in ("scenario", "values", "runner") if own.pop(name, None)}
        shared = dict(inspect.signature(_shared_options).parameters)
        if default_scenario:
            shared["scenario"] = shared["scenario"].replace(default=default_scenario)
        unused = {"scenario"} - wants | (set() if wants - {"runner"} else {"assignments"})
        unused |= set() if "runner" in wants else {"scheduler", "resume"}
        offered = [
            p.replace(kind=p.KEYWORD_ONLY)
            for name, p in (own | shared).items()
            if name not in unused
        ]

        @wraps(study)
        def command(**given: Any) -> None:
            _carry_out(study, wants, {name: given.pop(name) for name in own}, **given)

        command.__signature__ = inspect.Signature(offered)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in offered}
        return command

    return decorate


def _carry_out(
    study: Callable[..., "Result"],
    wants: set[str],
    options: dict[str, Any],
    *,
    out: Path | None,
    overwrite: bool,
    workers: int | None,
    as_json: bool,
    plugins: list[Path] | None,
    scenario: str | None = None,
    assignments: list[str] | None = None,
    scheduler: str | None = None,
    resume: bool = False,
) -> None:
    from experiments.execution.journal import FOLDER_NAME, Journal, discard_journal
    from experiments.execution.runner import Runner
    from experiments.result import check_free
    from experiments.scenario.loading import load_scenario, parse_assignments
    from planner.settings import InputError

    announce_compiling()
    values, runner = parse_assignments(assignments or ()), Runner(workers, scheduler, progress=True)
    # The user's code may print, and `--json` keeps standard output to itself.
    aside = redirect_stdout(sys.stderr if as_json else sys.stdout)
    if scenario is None:
        pass_over(plugins)
    with aside:
        loaded = None if scenario is None else load_scenario(scenario, values, plugin=plugins)
    folder = out or _default_folder(study.__name__, scenario, resume)
    check_free(folder, overwrite)
    if not resume and (folder / FOLDER_NAME).exists():
        if not overwrite:
            raise InputError(
                f"{folder} holds an unfinished run; add --resume to go on, or --overwrite"
            )
        discard_journal(folder)
    request: list[object] = [version("epiplan"), study.__name__]
    request.append(loaded.fingerprint() if loaded else values)
    request += [(name, _content(value)) for name, value in options.items()]
    runner.journal = Journal(folder, hashlib.sha256(repr(request).encode()).hexdigest())
    filled = {"scenario": loaded, "values": values, "runner": runner}
    with runner, aside:
        result = study(**options, **{name: filled[name] for name in wants})
    show(result, result.save(folder, overwrite=overwrite), as_json)


def pass_over(plugins: list[Path] | None) -> None:
    """For a command that runs no policy, so that a script can give every command the same flag."""
    for plugin in plugins or ():
        if not plugin.expanduser().is_file():
            raise FileNotFoundError(f"cannot read the plugin {plugin}: there is no such file")
        print(f"This command runs no policy of yours, so {plugin} is not run.", file=sys.stderr)


def _content(option: object) -> object:
    """A file counts as its size and age, so that resuming notices an edit."""
    if isinstance(option, Path) and option.is_file():
        return option.name, option.stat().st_size, option.stat().st_mtime_ns
    return option


def _default_folder(command: str, scenario: str | None, resume: bool) -> Path:
    """The first free name in results/, or, to resume, the last that holds unfinished work."""
    from experiments.execution.journal import FOLDER_NAME

    stem = f"{command}-{Path(scenario).stem}" if scenario else command
    names = (Path("results", f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    unfinished = None
    while (folder := next(names)).exists():
        unfinished = folder if (folder / FOLDER_NAME).exists() else unfinished
    return unfinished if resume and unfinished else folder


def announce_compiling() -> None:
    """Say so, once, if Numba has to compile."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            # Numba compiles small helpers of its own on every run; those take no time.
            module = started.data["dispatcher"].py_func.__module__
            if not self.said and module.startswith(("abm.", "planner.", "calibration.")):
                self.said = True
                print(
                    "Compiling. This takes a minute or two, and later runs reuse it.",
                    file=sys.stderr,
                )

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def show(result: "Result", report: Path, as_json: bool) -> None:
    """With `--json`, standard output holds the summary alone."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from experiments.views.report import cells, page_of

    console = Console(stderr=as_json, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    if as_json:
        sys.stdout.write(result.to_json())
    else:
        headline = page_of(result).headline
        table = Table(
            *(Column(str(name), overflow="fold") for name in headline), box=box.SIMPLE_HEAD
        )
        for row in cells(headline):
            table.add_row(*row)
        console.print("\n".join(result.findings), soft_wrap=True)
        console.print(table)
    for note in result.summary["notes"]:
        console.print(f"Note: {note}", soft_wrap=True)
    console.print(f"Report: {report}", soft_wrap=True)
