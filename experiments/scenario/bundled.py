"""The scenarios that come with the package."""

import tomllib
from collections.abc import Collection
from pathlib import Path

FOLDER = Path(__file__).parent / "files"
DEFAULT_SCENARIO = "hammer-and-scalpel"


def bundled_titles() -> dict[str, str]:
    files = sorted(FOLDER.glob("*.toml"))
    return {file.stem: tomllib.loads(file.read_text("utf-8"))["title"] for file in files}


def suggest_own(name: str, bundled: Collection[str], models: Collection[str]) -> str:
    """The end of a message about an unknown name, which may be meant for a plugin's model."""
    from planner.settings import suggest

    hint = suggest(name, [*models, *bundled])
    is_settled = models or hint.endswith("?")
    return (
        hint if is_settled else f"{hint} (a model of your own needs --plugin FILE.py, or plugin=)"
    )


def bundled_text(name: str, models: Collection[str] = ()) -> str:
    """`models` are the plugins', which could have been meant."""
    titles = bundled_titles()
    if name not in titles:
        from planner.settings import InputError

        hint = suggest_own(name, titles, models)
        also = ", and no such model in a plugin" if models else ""
        raise InputError(f"there is no file or bundled scenario {name!r}{also}; {hint}")
    return (FOLDER / f"{name}.toml").read_text("utf-8")
