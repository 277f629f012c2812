"""The user's declared model, however it is given, as `model = "declared"` and its `[params]`."""

from collections.abc import Mapping
from typing import Any

from experiments.scenario.bundled import suggest_own
from experiments.scenario.keys import flattened, overlaid, set_key
from experiments.scenario.own_code import OwnCode
from planner.declared.declaration import Declaration
from planner.registry import DECLARED, MODELS, by_name, get_model
from planner.settings import InputError

HOW_TO_DECLARE = 'write model = "declared", and put the keys in [params] and [params.stages.NAME]'


def _named(model: Any, code: OwnCode) -> Any:
    if isinstance(model, Mapping):
        raise InputError(f"model is a table, and must be a name; {HOW_TO_DECLARE}")
    known = (*MODELS, DECLARED)
    if isinstance(model, str) and model not in (*known, *code.models):
        raise InputError(f"unknown model {model!r}; {suggest_own(model, known, code.models)}")
    return code.models.get(model, model) if isinstance(model, str) else model


def set_keys(
    tables: dict[str, Any], values: Mapping[str, Any], code: OwnCode, since: Mapping[str, Any]
) -> dict[str, Any]:
    """Change `tables` in place, and spell out a declared model in them.

    `since` are the changes that have been made to the declaration in `tables`, which would carry
    over to another model. Returns them, with the new ones.
    """
    if tables.get("model") == DECLARED and values.get("model", DECLARED) != DECLARED:
        tables["params"] = dict(since)
    changes = {}
    for key, value in values.items():
        if key.startswith("params."):
            changes[key.removeprefix("params.")] = value
        else:
            set_key(tables, key, value)
    if "stages" in tables:
        raise InputError(f"unknown key stages; {HOW_TO_DECLARE}")
    model, params = _named(tables.get("model"), code), tables.get("params", {})
    if not (isinstance(model, str | Declaration) and isinstance(params, Mapping)):
        return {}  # The schema says what is wrong.
    if isinstance(model, Declaration):
        since = flattened(params)
        model, params = by_name(model, since)
    kind = get_model(model).params
    kept = {key: value for key, value in kind.merged({}, params).items() if key not in changes}
    given = {key: value for key, value in changes.items() if value is not None or "." in key}
    tables["model"] = model
    if params or changes:
        tables["params"] = kind.merged(kept, given)
    return overlaid(since, given) if model == DECLARED else {}
