"""Whether a user's policy or intervention gives the same run twice, as every comparison assumes."""

import copy
import random
from collections.abc import Callable
from types import FunctionType
from weakref import WeakKeyDictionary

import numpy as np

from abm import Simulation, World
from experiments.scenario.objects.arguments import arguments_of, unwrapped
from planner import Constant, Policy
from planner.control import intervention_name
from planner.measures.attached import Intervention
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
UNKEYED = (
    "so its runs cannot be repeated. Draw from people.rng, and keep its memory in its own "
    "attributes"
)
MOST_PERSON_STEPS, FEWEST_STEPS = 10_000_000, 20

_caught: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()
"""By function or class. Once a shared budget is spent, its runs agree, and are all wrong."""


def _global_streams() -> str:
    numpy = np.random.get_state(legacy=False)  # noqa: NPY002
    with np.printoptions(threshold=10_000):
        return repr((random.getstate(), numpy))


def _twice(run: Callable[[], Trajectory]) -> tuple[bytes | None, bytes | None, bool]:
    """Both paths, and whether they drew from the caller's streams, which stay where they were."""
    python, numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        first, after_first = _orders(run), _global_streams()
        second, after_second = _orders(run), _global_streams()
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
    return first, second, after_first != after_second


def why_unrepeatable_on_agents(intervention: Intervention, world: World) -> str | None:
    """Try an intervention twice by itself. In a large population, only the first steps are run."""
    alone = copy.copy(world)
    alone.interventions = ()
    steps = min(world.steps, max(FEWEST_STEPS, MOST_PERSON_STEPS // world.agents))

    def run() -> Trajectory:
        simulation = Simulation(alone, Constant(), interventions=[intervention])
        for _ in range(steps):
            simulation.step()
        return simulation.path()

    first, second, drew = _twice(run)
    named = f"the intervention {intervention_name(intervention)!r}"
    if drew:
        return f"{named} draws from `random` or `np.random`, {UNKEYED}"
    if first != second:
        return f"{named} has random numbers of its own, or memory that its runs share, {UNKEYED}"
    return None


def why_unrepeatable(policy: Policy, mean_field: Callable[[], Trajectory]) -> str | None:
    """Follow the policy's mean field twice."""
    first, second, drew = _twice(mean_field)
    if drew:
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


def _orders(run: Callable[[], Trajectory]) -> bytes | None:
    try:
        return run().tobytes()
    except Exception:  # The study reports it, if it meets it too.
        return None
