"""Arguments reach a user's policy in whatever form it has."""

from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace

import pytest

from experiments.scenario.loading import load_scenario
from planner import InputError
from planner.control import Reported, reports_only

SEEN = SimpleNamespace(**dict.fromkeys(Reported.__slots__, 0))


def function(seen, on=200, depth=0.6):
    return depth / 2


@dataclass(frozen=True)
class Record:
    on: float = 200
    depth: float = 0.6
    half: float = field(init=False)

    def __post_init__(self):
        object.__setattr__(self, "half", self.depth / 2)

    def __call__(self, seen):
        return self.half


class Derives:
    extra = 0

    def __init__(self, on=200, depth=0.6):
        self.on, self._depth, self.half = on, depth, depth / 2

    def __call__(self, seen):
        return self.half + self.extra


class Forgets:
    def __init__(self, weeks, depth):
        self.on, self.depth = 100 * weeks, depth

    def __call__(self, seen):
        return self.depth / 2


class ForgetsAndDerives(Forgets):
    def __init__(self, weeks, depth):
        self.on, self.depth, self.half = 100 * weeks, depth, depth / 2


class InPercent:
    def __init__(self, on, depth):
        self.on, self.depth = on, depth / 100

    def __call__(self, seen):
        return self.depth / 2


class Resets:
    def __init__(self, on=200, depth=0.6, scale=0.5):
        self.on, self.depth, self.scaled = on, depth, lambda x: scale * x
        self.reset()

    def reset(self):
        self.half = self.scaled(self.depth)

    def __call__(self, seen):
        return self.half


class PassesOn(Resets):
    def __init__(self, **keywords):
        super().__init__(**keywords)


class Chains:
    def __init__(self, on=200, depth=0.6, verbose=False):
        self.on = on
        self.depth = self.left = depth

    def __call__(self, seen):
        return self.left / 2


class Renames(Chains):
    def __init__(self, level=0.6):
        self.depth = level
        self.left = level


class StoresMethod(Forgets):
    def __call__(self, seen):
        return self.step(seen)

    def order(self, seen):
        return self.depth / 2


@dataclass
class FillsIn:
    on: float = 200
    depth: float = 0.6
    half: float | None = None

    def __post_init__(self):
        self.half = self.depth / 2 if self.half is None else self.half
        self.step = self.order

    def order(self):
        return self.half

    def __call__(self, seen):
        return self.step()


def built(policy, **arguments):
    values = {f"policy.mine.arguments.{key}": value for key, value in arguments.items()}
    scenario = load_scenario("lockdown", policies={"mine": policy}).with_values(values)
    return scenario, scenario.own_code.made("mine", scenario.policy_specs()["mine"], ())[0]


@pytest.mark.parametrize("wrap", [lambda policy: policy, reports_only])
@pytest.mark.parametrize(
    "policy",
    [
        function,
        partial(function, depth=0.6),
        Record(),
        Record,
        partial(Record, on=200),
        Derives(),
        Derives,
        Forgets(2, 0.6),
        InPercent(200, 60),
        Resets(),
        PassesOn(on=200),
        Chains(verbose=True),
        FillsIn(),
    ],
)
def test_an_argument_changes_a_copy_and_all_that_follows_from_it(policy, wrap):
    scenario, changed = built(wrap(policy), depth=0.2)
    assert changed(SEEN) == 0.1
    assert scenario.own_arguments("mine").items() >= {"on": 200, "depth": 0.2}.items()
    scenario, unchanged = built(wrap(policy))
    assert unchanged(SEEN) == 0.3 and scenario.own_arguments("mine")["depth"] == 0.6
    with pytest.raises(InputError, match="'mine' has no argument 'dept'; did you mean 'depth'"):
        built(wrap(policy), dept=0.2)


def test_an_attribute_that_was_set_by_hand_is_kept():
    policy = Derives()
    policy.extra = 0.25
    assert built(policy, depth=0.5)[1](SEEN) == 0.5
    policy.half = 0.05
    with pytest.raises(InputError, match="give the class itself"):
        built(policy, depth=0.5)


def test_a_stored_method_sees_the_new_value():
    policy = StoresMethod(2, 0.6)
    policy.step = policy.order
    assert built(policy, depth=0.2)[1](SEEN) == 0.1 and policy(SEEN) == 0.3


def test_the_other_arguments_stay_as_they_were_given():
    assert built(FillsIn(half=0.05), depth=0.2)[1](SEEN) == 0.05
    assert built(Renames(), level=0.2)[1](SEEN) == 0.1


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        (ForgetsAndDerives(2, 0.6), {"depth": 0.2}, "give the class itself"),
        (Resets(scale=0.25), {"depth": 0.2}, "give the class itself or a function"),
        (Resets(scale=0.25), {"scale": 0.2}, "keep each argument"),
        (Renames(), {"depth": 0.2}, "give the class itself"),
        (Forgets, {"depth": 0.2}, "needs a value for 'weeks'"),
        (Derives, {"depth": [1]}, r"cannot be made with depth = \[1\]: TypeError"),
        (function, {"depth": "0,2"}, "it must be a number"),
        (lambda seen: 0, {"depth": 0.2}, "it has no keyword parameter"),
    ],
)
def test_arguments_that_cannot_work_are_one_message(policy, arguments, message):
    with pytest.raises(InputError, match=message):
        built(policy, **arguments)
