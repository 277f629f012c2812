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
        self.folder = result_folder / FOLDER_NAME
        self._stamps: dict[str, str] = {}
        self.require("request", request)

    def require(self, name: str, fingerprint: str) -> None:
        """Refuse work saved with another fingerprint of this name. Call it before any `put`."""
        stamp = self.folder / name
        if stamp.is_file() and stamp.read_bytes() != fingerprint.encode():
            raise InputError(
                f"cannot resume {self.folder.parent}: it was started with a different scenario, "
                "options, plugin or version; repeat that command, or start afresh with --overwrite"
            )
        self._stamps[name] = fingerprint

    def get(self, name: str) -> Arrays | None:
        """The saved arrays, or None if there are none or they were damaged."""
        if not (self.folder / "request").is_file():
            return None
        try:
            content = io.BytesIO((self.folder / f"{name}.npz").read_bytes())
            with np.lib.npyio.NpzFile(content, allow_pickle=False) as saved:
                return dict(saved) or None
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def put(self, name: str, arrays: Arrays) -> None:
        if not (self.folder / "request").is_file():
            # Anything here without its request is of unknown origin.
            discard_journal(self.folder.parent)
            self.folder.mkdir(parents=True, exist_ok=True)
            for stamp, fingerprint in reversed(self._stamps.items()):
                write_atomically(self.folder / stamp, fingerprint)
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        write_atomically(self.folder / f"{name}.npz", content.getvalue())


def discard_journal(result_folder: Path) -> None:
    shutil.rmtree(result_folder / FOLDER_NAME, ignore_errors=True)
