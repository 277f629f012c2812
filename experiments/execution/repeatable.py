"""Whether a user's policy gives the same run twice, as every comparison assumes."""

import random
from collections.abc import Callable

import numpy as np

from planner.trajectory import Trajectory

GLOBAL_RANDOM = (
    "it draws from `random` or `np.random`, so its runs cannot be repeated, and depend on the "
    "workers. Draw from seen.rng"
)
SHARED_MEMORY = (
    "two runs from fresh copies of it, on the same epidemic, gave different orders. Either it has "
    "memory that all its runs share (in a class, a global variable or a file), or random numbers "
    "that are not from seen.rng. Keep its memory in its own attributes, and draw from seen.rng"
)


def _global_streams() -> str:
    numpy = np.random.get_state(legacy=False)  # noqa: NPY002
    with np.printoptions(threshold=10_000):
        return repr((random.getstate(), numpy))


def why_unrepeatable(mean_field: Callable[[], Trajectory]) -> str | None:
    """Follow the policy's mean field twice. The caller's random streams stay where they were."""
    python, numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        first, after_first = _orders(mean_field), _global_streams()
        second, after_second = _orders(mean_field), _global_streams()
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
    if after_first != after_second:
        return GLOBAL_RANDOM
    return None if first == second else SHARED_MEMORY


def _orders(mean_field: Callable[[], Trajectory]) -> bytes | None:
    try:
        return mean_field().tobytes()
    except Exception:  # The study reports it, if it meets it too.
        return None
