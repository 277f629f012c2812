"""The tables of keys in docs/scenarios.md, made from the settings classes: `make reference`."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from abm.settings import Conditions
from experiments.scenario.linked import FileKeys, NetworkFile, ScheduleFile, TownFile
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Outbreaks, Scenario
from planner import MODELS
from planner.declared.declaration import Stage
from planner.durations import Duration, LongDuration, Offset
from planner.measures.settings import Measure
from planner.needs import needs_of
from planner.registry import DECLARED, get_model
from planner.settings import Settings

PAGE = Path(__file__).parents[1] / "docs" / "scenarios.md"
MARK = "<!-- The rest of this page is written by `make reference`. -->\n"
TABLES = {*Conditions.model_fields, "params", "policy", "network", "draws", "outbreaks"}
"""The fields of a scenario that are tables of keys, and not keys themselves."""
SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
NUMBERS_OF_DAYS = ((Duration, "≥ 0, ≤ 365"), (LongDuration, "≥ 0"), (Offset, "≥ -365, ≤ 365"))
"""Their validators hide these bounds."""


def _parts(annotation):
    yield annotation
    for inner in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from _parts(inner)


def _allowed(field):
    parts = [*field.metadata, *_parts(field.annotation)]
    for kind, bounds in NUMBERS_OF_DAYS:
        if any(part is check for part in parts for check in kind.__metadata__):
            return f"{bounds}, or a [distribution](#durations)"
    words = [f"`{w}`" for part in parts if get_origin(part) is Literal for w in get_args(part)]
    bounds = [f"{s} {getattr(p, k):g}" for p in parts for k, s in SIGNS.items() if hasattr(p, k)]
    return ", ".join(dict.fromkeys(words or bounds))


def _default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), {}, ""):
        return "unset"
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def _meaning(field):
    return " ".join(field.description.split() + _needs(field, "Needs"))


def _needs(field, lead):
    needs = dict.fromkeys(need.what for need in needs_of(field) if need.what)
    return [f"{lead} {'; '.join(needs)}."] if needs else []


def _table(heading, settings):
    rows = [
        f"| `{name}` | {_default(field)} | {_allowed(field)} | {_meaning(field)} |"
        for name, field in settings.model_fields.items()
        if settings is not Scenario or name not in TABLES
    ]
    table = Scenario.model_fields.get(heading.strip("`[]"))
    shared = (
        [line for said in _needs(table, "Each key needs") for line in (said, "")] if table else []
    )
    head = [
        "",
        f"### {heading}",
        "",
        *shared,
        "| Key | Default | Allowed | Meaning |",
        "|---|---|---|---|",
    ]
    return "\n".join([*head, *rows, ""])


def settings_class(field):
    return next(
        p for p in _parts(field.annotation) if isinstance(p, type) and issubclass(p, Settings)
    )


def current_page():
    tables = {"Top level": Scenario, "`[policy.NAME]`": PolicySpec, "A policy's measures": Measure}
    tables |= {f"`[{name}]`": settings_class(f) for name, f in Conditions.model_fields.items()}
    tables |= {"`[outbreaks]`": Outbreaks, "`[network]`": NetworkFile, "`[draws]`": FileKeys}
    tables |= {"Beside a policy's `file`": ScheduleFile, "After the key of a town's file": TownFile}
    tables |= {f"`[params]` of `{model}`": get_model(model).params for model in (*MODELS, DECLARED)}
    tables |= {"`[params.stages.NAME]`": Stage}
    prose = PAGE.read_text("utf-8").split(MARK)[0]
    return prose + MARK + "".join(_table(*item) for item in tables.items())


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
