"""Sets of people as bits, 64 to a word, and the decorators for the engine's inner functions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])

Word = np.uint64
Words = NDArray[np.uint64]
NOBODY, ONE, EVERYBODY = Word(0), Word(1), ~Word(0)


def phase(function: F) -> F:
    """A function that only kernels call. It allocates nothing, so it needs no reference counts."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def inlined(function: F) -> F:
    """Like `phase`, for a function that runs once for each event."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


@intrinsic
def _count_bits(_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


size = cast(Callable[[Word], int], _count_bits)
"""How many people a word holds."""


@inlined
def bit(person: int) -> Word:
    return ONE << Word(person & 63)


@inlined
def first(index: int, word: Word) -> int:
    """The lowest-numbered person in the word at `index`."""
    return 64 * index + size(~word & (word - ONE))


@inlined
def has(sets: Words, row: int, person: int) -> bool:
    return bool(sets[row, Word(person >> 6)] & bit(person))


@inlined
def add(sets: Words, row: int, person: int) -> None:
    sets[row, Word(person >> 6)] |= bit(person)


@inlined
def remove(sets: Words, row: int, person: int) -> None:
    sets[row, Word(person >> 6)] &= ~bit(person)
