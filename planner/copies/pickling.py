"""A policy as bytes, for another process or a saved run."""

import io
from types import CellType, FunctionType
from typing import IO, Any

import cloudpickle


class Pickler(cloudpickle.Pickler):
    """Keeps a variable that two closures share as one, where cloudpickle gives each its own."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._cells: dict[int, CellType] = {}

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not (isinstance(value, FunctionType) and value.__closure__):
            return reduced
        make, (*arguments, _), *rest = reduced
        cells = tuple(self._cells.setdefault(id(cell), CellType()) for cell in value.__closure__)
        return make, (*arguments, cells), *rest


def pickled(value: object) -> bytes:
    Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
