"""Keyed randomness: a draw is a hash of the replicate's key, a purpose, a subject and a counter.

Nothing is consumed, so no draw depends on any other having been made. Two policies therefore face
common random numbers, and the number of workers cannot matter. The hash is the SplitMix64 finaliser
(Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators").
"""

import math
from enum import IntEnum, auto

import numpy as np

from abm.kernels.bits import NOBODY, ONE, Word
from abm.kernels.machine import inlined, phase

LN_2 = math.log(2)
SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
GOLDEN = Word(0x9E3779B97F4A7C15)


class Purpose(IntEnum):
    """The purposes. Add new ones at the end, or every seed's results will change."""

    SEEDING = auto()
    NATURAL_HISTORY = auto()
    CONTACT = auto()
    DEATH = auto()
    IMPORT = auto()
    HOME = auto()
    HOME_AGAIN = auto()
    IGNORES_ORDERS = auto()
    IGNORES_ISOLATION = auto()
    APP = auto()
    WEEKLY_INFECTION = auto()
    WEEKLY_SOURCE = auto()
    VACCINE = auto()
    WANING = auto()
    SIGNAL = auto()
    TEST_ORDER = auto()
    ISOLATE_ORDER = auto()
    SCREENING = auto()
    TEST_QUEUE = auto()
    RESULT = auto()
    TRACER_QUEUE = auto()
    MEETING = auto()
    RECALL = auto()
    QUARANTINE = auto()
    DROPOUT = auto()
    EDGE_MEETING = auto()
    INTERVIEW = auto()
    WEEKLY_MOMENT = auto()
    CLOSURE = auto()
    CLOSED_OUT = auto()
    PROTECTION = auto()
    DOSE_QUEUE = auto()


@inlined
def _mix(x: Word) -> Word:
    x = (x ^ (x >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> Word(27))) * Word(0x94D049BB133111EB)
    return x ^ (x >> Word(31))


@inlined
def branch(parent: Word, counter: int) -> Word:
    """Random bits, which can also serve as a stream of their own."""
    return _mix(parent + Word(counter) * GOLDEN)


@inlined
def keyed_stream(key: Word, purpose: Purpose, subject: int) -> Word:
    """The draws for one purpose and one person, word or step."""
    return branch(key, (purpose.value << 40) + subject)


@inlined
def uniform(stream: Word, counter: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(branch(stream, counter) >> Word(12)) + 0.5) * 2.0**-52


@inlined
def pick(stream: Word, counter: int, choices: int) -> int:
    return int(uniform(stream, counter) * choices)


@inlined
def exponential(stream: Word, counter: int) -> float:
    """Minus the logarithm of a uniform draw, to nine digits.

    This is faster than calling the C library. With u = 2^power x m and m near 1, ln m is
    the series of 2 artanh((m - 1) / (m + 1)).
    """
    bits = np.float64(uniform(stream, counter)).view(np.int64)
    power = (bits - SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (power << 52)).view(np.float64)
    x = (m - 1) / (m + 1)
    y = x * x
    return float(-power * LN_2 - x * (2 + y * (2 / 3 + y * (2 / 5 + y * (2 / 7 + y * (2 / 9))))))


@phase
def _general_gamma(stream: Word, shape: float) -> float:
    """Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables"."""
    boost = uniform(stream, 0) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    counter = 1
    while True:
        radius = math.sqrt(2 * exponential(stream, counter))
        normal = radius * math.cos(2 * math.pi * uniform(stream, counter + 1))
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        # The paper's squeeze accepts most draws without a logarithm.
        if uniform(stream, counter + 2) < 1 - 0.0331 * normal**4 or (
            cube > 0
            and -exponential(stream, counter + 2) < normal**2 / 2 + d * (1 - cube + math.log(cube))
        ):
            return boost * d * cube / shape
        counter += 3


@inlined
def gamma(stream: Word, counter: int, shape: float) -> float:
    """A gamma draw with mean 1. An infinite shape gives exactly 1."""
    if shape == 1:
        return exponential(stream, counter)
    return 1.0 if shape == math.inf else _general_gamma(branch(stream, counter), shape)


@inlined
def bernoulli_mask(stream: Word, tick: int, chance: float, among: Word) -> Word:
    """Each person in a word, independently, with the given chance.

    All 64 uniform numbers are compared with `chance` at once, one binary digit at a time, until
    each is known to be below or above. Someone's number depends on neither `chance` nor `among`.
    """
    if chance >= 1:
        return among
    below, digits, counter = NOBODY, Word(chance * 2.0**64), tick << 6
    while among and digits:
        # Eight digits settle most words, and a test after each would cost more than it saved.
        for _ in range(8):
            drawn, digit = branch(stream, counter), NOBODY - (digits >> Word(63))
            below |= among & digit & ~drawn
            among &= ~(drawn ^ digit)
            digits <<= ONE
            counter += 1
    return below


@inlined
def at_moment(key: Word, purpose: Purpose, person: int, day: float) -> Word:
    """The draws for something that can happen to a person at any time, to a tenth of a second."""
    return branch(keyed_stream(key, purpose, person), int(day * 2.0**20))
