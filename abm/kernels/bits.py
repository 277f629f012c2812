"""Sets of people as bits, 64 to a word."""

import numpy as np
from numpy.typing import NDArray

from abm.kernels.machine import inlined, popcount

Word = np.uint64
Words = NDArray[np.uint64]
NOBODY, ONE, EVERYBODY = Word(0), Word(1), ~Word(0)


def packed(flags: NDArray[np.bool_]) -> Words:
    """The last axis, which has a flag for each person, as words."""
    data = np.packbits(flags, axis=-1, bitorder="little")
    words = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64)), Word)
    words.view(np.uint8)[..., : data.shape[-1]] = data
    return words


def unpacked(words: Words, people: int) -> NDArray[np.bool_]:
    return np.unpackbits(words.view(np.uint8), count=people, bitorder="little").view(bool)


@inlined
def bit(person: int) -> Word:
    return ONE << Word(person & 63)


@inlined
def lowest_set_bit(index: int, word: Word) -> int:
    """The lowest-numbered person in the word at `index`."""
    return 64 * index + popcount(~word & (word - ONE))


@inlined
def has(sets: Words, row: int, person: int) -> bool:
    return bool(sets[row, Word(person >> 6)] & bit(person))


@inlined
def add(sets: Words, row: int, person: int) -> None:
    sets[row, Word(person >> 6)] |= bit(person)


@inlined
def remove(sets: Words, row: int, person: int) -> None:
    sets[row, Word(person >> 6)] &= ~bit(person)
