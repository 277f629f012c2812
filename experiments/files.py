"""The files of a result folder: naming them, writing them, and refusing damaged ones."""

import os
import re
from pathlib import Path

from planner.settings import InputError

FILE_NAME = re.compile(r"[\w-]+(\.\w+)?")


def write_atomically(path: Path, content: bytes | str) -> None:
    """A crash leaves either the old content or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def inside(folder: Path, name: str) -> Path:
    """A name read from a saved result must not lead out of its folder."""
    if not FILE_NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not a plain file name")
    return folder / name


def damaged(folder: Path, error: Exception) -> InputError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())
    return InputError(f"the result in {folder} is damaged or was edited: {cause}")
