"""Whether a user's policy gives the same run twice, as every comparison assumes."""

import random
from collections.abc import Callable
from types import FunctionType
from weakref import WeakKeyDictionary

import numpy as np

from experiments.scenario.arguments import arguments_of, unwrapped
from planner import Policy
from planner.trajectory import Trajectory

GLOBAL_RANDOM = (
    "it draws from `random` or `np.random`, so its runs cannot be repeated, and depend on the "
    "workers. Draw from seen.rng"
)
SHARED_MEMORY = (
    "two runs from fresh copies of it, on the same epidemic, gave different orders. Either it has "
    "memory that all its runs share (in a file or a library, say), or random numbers "
    "that are not from seen.rng. Keep its memory in its own attributes, and draw from seen.rng"
)

_caught: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()
"""By function or class. Once a shared budget is spent, its runs agree, and are all wrong."""


def _global_streams() -> str:
    numpy = np.random.get_state(legacy=False)  # noqa: NPY002
    with np.printoptions(threshold=10_000):
        return repr((random.getstate(), numpy))


def why_unrepeatable(policy: Policy, mean_field: Callable[[], Trajectory]) -> str | None:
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
    own = unwrapped(policy)
    own = getattr(own, "__self__", own)
    code = own if isinstance(own, FunctionType) else type(own)
    if first == second and code not in _caught:
        return None
    settings = repr([each for each in arguments_of(policy).items() if not hasattr(code, each[0])])
    if first != second:
        _caught.setdefault(code, set()).add(settings)
        return SHARED_MEMORY
    return f"in an earlier study, {SHARED_MEMORY}" if settings in _caught.get(code, ()) else None


def _orders(mean_field: Callable[[], Trajectory]) -> bytes | None:
    try:
        return mean_field().tobytes()
    except Exception:  # The study reports it, if it meets it too.
        return None
