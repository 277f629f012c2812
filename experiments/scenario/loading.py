"""Scenarios from files, from bundled names and from `KEY=VALUE` text."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from experiments.scenario.bundled import bundled_text
from experiments.scenario.keys import set_key
from experiments.scenario.linked import anchor_paths, read_toml
from experiments.scenario.own_code import Interventions, OwnCode, PluginFiles
from experiments.scenario.own_network import as_network
from experiments.scenario.schema import Scenario
from planner import Policy
from planner.declared.declaration import Declaration
from planner.settings import InputError

Source = str | Path | Mapping[str, Any] | Scenario | Declaration
TOKEN = re.compile(r"""(?<!\w)"[^"]*"|(?<!\w)'[^']*'|.""", re.DOTALL)
"""Quoted text, or else one character. An apostrophe inside a word is no quote."""


def load_scenario(
    source: Source,
    values: Mapping[str, Any] | None = None,
    *,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    plugin: PluginFiles | None = None,
) -> Scenario:
    """Read a scenario, and check all that can be checked without solving.

    Parameters
    ----------
    source : str, Path, dict, Scenario or Declaration
        A TOML file, a name from `epiplan scenarios`, or a dict with a file's keys; or a declared
        model, or its name in the plugin. The key `model` takes a declared model too.
    values : dict, optional
        Dotted keys to change. None removes a key.
    policies : dict of str to callable, optional
        Your own policies, by name. They come after the scenario's.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    plugin : str or Path, or a list of them, optional
        A Python file to run. Its policies, interventions and models are then known by their
        Python names.

    Returns
    -------
    Scenario
        What every study takes.

    Examples
    --------
    >>> epiplan.load_scenario("town", {"population.agents": 5000}).population.agents
    5000
    >>> epiplan.load_scenario({"model": "vaccine", "params": {"r0": 3}}).parameters().r0
    3.0
    """
    code = source.own_code if isinstance(source, Scenario) else OwnCode()
    code = code if policies is None else code.with_given(policies)
    code = code if plugin is None else code.with_plugins(plugin)
    code = (code if interventions is None else code.with_interventions(interventions)).renewed()
    like, is_bundled = source if isinstance(source, Scenario) else None, False
    if like and not values and code is like.own_code and network is None:
        return like
    if isinstance(source, Scenario):
        tables = copy.deepcopy(source._tables(exclude_unset=True))
    elif isinstance(source, Mapping):
        tables = copy.deepcopy(dict(source))
    elif isinstance(source, Declaration):
        tables = {"model": source}
    elif not isinstance(source, str | Path):
        raise InputError(
            f"the scenario is {repr(source)[:60]}; it must be a name, a path, a dict or a model "
            "from `declare`"
        )
    elif source in code.models:
        tables = {"model": source}
    elif Path(source).suffix == ".py":
        raise InputError(
            f"{source} is Python, and a scenario is TOML; give the name of a model in it, and add "
            f"--plugin {source} (in Python, plugin=)"
        )
    elif Path(source).is_file() or Path(source).suffix or len(Path(source).parts) > 1:
        tables = read_toml(Path(source))
        anchor_paths(tables, Path(source).parent)
    else:
        tables, is_bundled = tomllib.loads(bundled_text(str(source), code.models)), True
    values = dict(values or {})
    # A user's own list is a choice, but a bundled one cannot have meant to leave these out.
    if is_bundled and "policies" in tables and "policies" not in values:
        for key in [key for key in values if key.split(".")[0] == "policy"]:
            set_key(tables, key, values.pop(key))
        offered = code.unattached(code.offered, tables.get("policy"))
        tables["policies"] = list(dict.fromkeys([*tables["policies"], *offered]))
    name = values.get("model", tables.get("model"))
    if isinstance(name, str) and name in code.models and (is_bundled or "title" not in tables):
        tables["title"] = f"The model {name!r}"
    network = None if network is None else as_network(network)
    return Scenario.from_tables(tables, like, values=values, code=code, network=network)


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and paths need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(item) for item in _items(text[1:-1])]
    return text


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes: `gamma(2,3)` is one item."""
    items, depth = [""], 0
    for token in TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    return items


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(
            f"{flag} {text!r} must have the form KEY=VALUE, as in population.agents=1000"
        )
    return key.strip(), value


def parse_assignments(texts: Iterable[str]) -> dict[str, Any]:
    values = {
        key: parse_value(value) for key, value in (split_assignment(t, "--set") for t in texts)
    }
    if isinstance(values.get("policies"), str):
        values["policies"] = [
            name.strip(" '\"") for name in values["policies"].strip("[]").split(",")
        ]
    return values


def parse_grid(texts: Iterable[str]) -> dict[str, list[Any]]:
    """`KEY=A,B,C` texts as a dict of lists."""
    grid: dict[str, list[Any]] = {}
    for key, values in (split_assignment(text, "--vary") for text in texts):
        if key in grid:
            raise InputError(
                f"--vary names {key} twice; list all its values at once, as {key}=A,B,C"
            )
        grid[key] = parse_value(f"[{values}]")
    return grid
