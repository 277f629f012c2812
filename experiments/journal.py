"""Finished work, saved as it arrives, so that an interrupted study can go on."""

import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from experiments.files import write_atomically
from planner.settings import InputError

FOLDER_NAME = ".progress"

Arrays = dict[str, NDArray[np.floating]]


class Journal:
    """Plain arrays in a hidden folder inside the result folder.

    `request` identifies the scenario and the options. Work is reused only for the same request.
    """

    def __init__(self, result_folder: Path, request: str) -> None:
        self.folder, self.request = result_folder / FOLDER_NAME, request
        stamp = self.folder / "request"
        if stamp.is_file() and stamp.read_text() != request:
            raise InputError(
                f"cannot resume {result_folder}: it was started with a different scenario, options "
                "or version; repeat that command, or start afresh with --overwrite"
            )

    def get(self, name: str) -> Arrays | None:
        """The saved arrays, or None if there are none or they were damaged."""
        try:
            with np.load(self.folder / f"{name}.npz", allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, name: str, arrays: Arrays) -> None:
        if not (self.folder / "request").is_file():
            self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self.folder / "request", self.request)
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        write_atomically(self.folder / f"{name}.npz", content.getvalue())


def discard_journal(result_folder: Path) -> None:
    shutil.rmtree(result_folder / FOLDER_NAME, ignore_errors=True)
