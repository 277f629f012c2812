"""The scenarios that come with the package."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent / "files"
DEFAULT_SCENARIO = "hammer-and-scalpel"


def bundled_titles() -> dict[str, str]:
    files = sorted(FOLDER.glob("*.toml"))
    return {file.stem: tomllib.loads(file.read_text("utf-8"))["title"] for file in files}


def bundled_text(name: str) -> str:
    titles = bundled_titles()
    if name not in titles:
        from planner.settings import InputError, suggest

        raise InputError(f"there is no file or bundled scenario {name!r}; {suggest(name, titles)}")
    return (FOLDER / f"{name}.toml").read_text("utf-8")
