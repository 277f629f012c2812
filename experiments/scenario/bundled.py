"""The scenarios that come with the package."""

import tomllib
from collections.abc import Collection
from pathlib import Path

FOLDER = Path(__file__).parent / "files"
DEFAULT_SCENARIO = "hammer-and-scalpel"


def bundled_titles() -> dict[str, str]:
    files = sorted(FOLDER.glob("*.toml"))
    return {file.stem: tomllib.loads(file.read_text("utf-8"))["title"] for file in files}


def bundled_text(name: str, models: Collection[str] = ()) -> str:
    """`models` are the plugins', which could have been meant."""
    titles = bundled_titles()
    if name not in titles:
        from planner.settings import InputError, suggest

        hint = suggest(name, [*models, *titles])
        if not (models or hint.endswith("?")):
            hint += " (a model of your own needs --plugin FILE.py, or plugin=)"
        also = ", and no such model in a plugin" if models else ""
        raise InputError(f"there is no file or bundled scenario {name!r}{also}; {hint}")
    return (FOLDER / f"{name}.toml").read_text("utf-8")
