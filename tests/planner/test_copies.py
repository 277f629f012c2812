"""Wherever a policy keeps its memory, each run starts afresh."""

import copy
import functools
import pickle
import threading
import traceback
from collections import deque
from dataclasses import dataclass, field
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from planner import InputError, mean_field, reports_only
from planner.control import Named
from planner.copies import fresh

WORLD = World("lockdown", population={"agents": 500}, simulation={"days": 12})
SPENT, ORDERS_GIVEN = 0, []


@dataclass
class Budget:
    spent: int = 0

    def __call__(self, seen):
        self.spent += 1
        return 0.5 * (self.spent <= 5)


@dataclass(slots=True)
class Slotted:
    days: list = field(default_factory=list)

    def decide(self, seen):
        self.days.append(seen.day)
        return 0.5 * (len(self.days) <= 5)


class ListInTheClass:
    days = []  # noqa: RUF012

    @property
    def spent(self):
        return len(self.days)

    def __call__(self, seen):
        self.days.append(seen.day)
        return 0.5 * (self.spent <= 5)


def by_global(seen):
    global SPENT
    SPENT += 1
    return 0.5 * (SPENT <= 5)


def _count():
    return len(ORDERS_GIVEN)


def by_global_list_and_helper(seen):
    ORDERS_GIVEN.append(seen.day)
    return 0.5 * (_count() <= 5)


def by_default(seen, days=[]):  # noqa: B006
    days.append(seen.day)
    return 0.5 * (len(days) <= 5)


def by_attribute(seen):
    by_attribute.spent = getattr(by_attribute, "spent", 0) + 1
    return 0.5 * (by_attribute.spent <= 5)


def closure():
    spent = 0

    def spend():
        nonlocal spent
        spent += 1

    return lambda seen: spend() or 0.5 * (spent <= 5)


def in_box(box):
    def policy(seen):
        box[0] += 1
        return 0.5 * (box[0] <= 5)

    return policy


def under_two_names():
    written = read = deque()
    return lambda seen: written.append(seen) or 0.5 * (len(read) <= 5)


def with_lock():
    lock, held = threading.Lock(), SimpleNamespace(rule=closure())

    def policy(seen):
        with lock:
            return held.rule(seen)

    return policy


class CountsInItsClass(Budget):
    total = 0

    def __call__(self, seen):
        type(self).total += 1
        return super().__call__(seen) * (self.total <= 5)


class Tier:
    def __init__(self, depth):
        self.depth = depth


LOCKED, OPEN, UNSET = Tier(0.5), Tier(0.0), object()


class Tiers:
    """Knows its state by identity with global objects."""

    def __init__(self, cap=UNSET):
        self.tier, self.cap, self.spent = LOCKED, cap, 0

    def __call__(self, seen):
        self.spent += 1
        self.tier = self.tier if self.spent <= 5 else OPEN
        return 0.5 * (self.tier is LOCKED and self.cap is UNSET)


class Ledger:
    @staticmethod
    def left():
        return 5 - SPENT


@functools.cache
def _left_on(day):
    return Ledger.left()


def by_global_that_others_read(seen):
    global SPENT
    SPENT += 1
    return 0.5 * (_left_on(seen.day) >= 0)


class Views:
    def __init__(self):
        self.counts, self.days = np.zeros(3), []
        self.part, self.note = self.counts[1:], self.days.append

    def __call__(self, seen):
        self.part[1] += 1
        self.note(seen.day)
        return 0.5 * (self.counts[2] == len(self.days) <= 5)


class Proxy:
    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def __call__(self, seen):
        return self.inner(seen)


class Attributes(dict):
    __getattr__ = dict.__getitem__


def in_module():
    module = ModuleType("settings_of_mine")
    module.spent = 0

    def policy(seen):
        module.spent += 1
        return 0.5 * (module.spent <= 5)

    return policy


POLICIES = {
    "counter in the class": CountsInItsClass(),
    "identity": Tiers(),
    "global that a method reads": by_global_that_others_read,
    "views": Views(),
    "proxy": Proxy(Budget()),
    "attribute dict": in_box(Attributes({0: 0})),
    "module": in_module(),
    "object": Budget(),
    "method": Slotted().decide,
    "list in the class": ListInTheClass(),
    "global": by_global,
    "global list": by_global_list_and_helper,
    "default": by_default,
    "attribute": by_attribute,
    "closure": closure(),
    "dict": in_box({0: 0}),
    "array": in_box(np.zeros(1)),
    "series": in_box(pd.Series([0])),
    "two names": under_two_names(),
    "lock": with_lock(),
    "partial": functools.partial(lambda rule, seen: rule(seen), closure()),
    "reports only": reports_only(closure()),
}
EXPECTED = [0.5] * 5 + [0.0] * 7


@pytest.mark.parametrize("name", POLICIES)
def test_each_run_and_each_mean_field_has_the_whole_budget(name):
    for _ in range(2):
        assert (
            Simulation(WORLD, POLICIES[name]).run().path()["home_unknown"][:12].tolist() == EXPECTED
        )
        assert mean_field("lockdown", POLICIES[name])[0]["home_unknown"][:12].tolist() == EXPECTED
    assert (SPENT, ORDERS_GIVEN, ListInTheClass.days, POLICIES["object"]) == (0, [], [], Budget())


@pytest.mark.parametrize("name", ["object", "global", "closure"])
def test_a_copy_of_a_run_takes_the_memory_along(name):
    simulation = Simulation(WORLD, POLICIES[name])
    for _ in range(3):
        simulation.step()
    for each in (copy.deepcopy(simulation), pickle.loads(pickle.dumps(simulation)), simulation):
        assert each.run().path()["home_unknown"][:12].tolist() == EXPECTED


def test_a_function_without_memory_is_not_copied():
    depth = 0.3

    def rule(seen):
        return float(np.clip(depth, 0, WORLD.params.max_lockdown))

    assert fresh(rule) is rule


def test_a_policy_that_changes_nothing_can_be_steered_between_steps():
    class Knob:
        def __init__(self):
            self.depth = 0.5

        def __call__(self, seen):
            return self.depth * limits["scale"]

    limits, knob = {"scale": 1}, Knob()
    simulation = Simulation(WORLD, knob)
    for _ in range(5):
        simulation.step()
    knob.depth, limits["scale"] = 0.1, 2
    assert simulation.run().path()["home_unknown"][:12].tolist() == [0.5] * 5 + [0.2] * 7


def test_a_copy_keeps_its_class_unless_that_holds_memory():
    assert Simulation(WORLD, Budget()).run().policy == Budget(spent=12)
    assert Simulation(WORLD, CountsInItsClass()).run().policy.total == 12
    assert CountsInItsClass.total == 0


def test_a_log_fills_but_a_study_leaves_an_object_as_it_was():
    days, by_day = [], {}

    class Logging(Budget):
        def __init__(self):
            self.log = []

        def __call__(self, seen):
            self.log.append(seen.day)
            return super().__call__(seen)

    def rule(seen):
        days.append(seen.day)
        by_day[round(seen.day)] = seen.infected
        return own(seen)

    own = Logging()
    Simulation(WORLD, rule).run()
    Simulation(WORLD, Named("own", own)).run()
    assert days == list(by_day) == own.log == list(range(12))
    assert own.spent == 0


def test_a_generator_is_refused():
    depths = (0.1 for _ in range(99))
    with pytest.raises(InputError, match="generator"):
        Simulation(WORLD, lambda seen: next(depths))


def test_random_numbers_are_keyed_by_the_replicate_and_the_day():
    def depths(replicate, draws_before_day_5):
        def rule(seen):
            return seen.rng.random(draws_before_day_5 if seen.day < 5 else 1)[-1] / 2

        return Simulation(WORLD, rule, replicate).run().path()["home_unknown"][5:12].tolist()

    assert depths(0, 1) == depths(0, 3)
    assert len({*depths(0, 1), *depths(1, 1)}) == 14


@pytest.mark.parametrize("error", [KeyError("x"), OSError(2, "gone"), ZeroDivisionError()])
def test_an_error_names_the_policy_and_the_day_and_keeps_its_type_and_traceback(error):
    def fragile(seen):
        if seen.day == 4:
            raise error
        return 0.0

    with pytest.raises(type(error), match="the policy 'fragile' failed on day 4") as caught:
        Simulation(WORLD, fragile).run()
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"
