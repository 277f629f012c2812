"""What a key needs in order to have an effect, declared as `Annotated[Share, TESTS]`.

A need on a table holds for each of its keys. `abm.idle` judges them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic.fields import FieldInfo

from planner.settings import Settings


@dataclass(frozen=True, eq=False)
class Need:
    what: str
    """For the reference of keys. Empty if it goes without saying, or is too rare to list."""
    why: str
    """What is lacking, and what would supply it."""
    met: Callable[[Any], object]
    """Asked of an `abm.needs.Situation`. Where in doubt, it is met."""
    sentence: str = "{keys} {has} no effect here, as {why}."


Needs = tuple[Need, ...]


def needs_of(field: FieldInfo) -> Needs:
    return tuple(each for each in field.metadata if isinstance(each, Need))


def keys_set(
    settings: Settings, prefix: str = "", inherited: Needs = ()
) -> Iterator[tuple[str, Needs]]:
    """The dotted keys that are set, with their needs. One at its default counts as unset."""
    for name, field in type(settings).model_fields.items():
        if name not in settings.model_fields_set:
            continue
        value, needs = getattr(settings, name), inherited + needs_of(field)
        if isinstance(value, Settings):
            yield from keys_set(value, f"{prefix}{name}.", needs)
        elif value != field.get_default(call_default_factory=True):
            yield prefix + name, needs


ORDERS = Need(
    "a lockdown",
    "no policy sends anyone home; run one that does",
    lambda here: here.use.locks_down or here.confines,
)
PLANNER = Need(
    "a planner",
    "no planner runs; run the policy 'optimal', 'planned' or 'estimated'",
    lambda here: here.use.plans,
)
DEATHS = Need(
    "",
    "nobody dies; raise the model's fatality",
    lambda here: (
        here.believed or here.world.epidemic.fatality or here.world.epidemic.fatality_slope
    ),
)
HEEDED = Need(
    "a policy that acts on signals",
    'no policy acts on signals; run a planner with params.regime "test" or "isolate"',
    # `trace` reports the signals themselves.
    lambda here: here.use.tests_signals or here.use.isolates_signals or here.use.study == "trace",
)
TESTS = Need(
    "tests",
    "nobody is tested; tests come from testing.screening_per_day, testing.confirm_symptoms, "
    "tracing.action, a policy that tests on signals, a measure or an intervention",
    lambda here: here.tests,
)
TOWN = Need(
    "a town",
    'the people are not a town; set population.contacts = "town"',
    lambda here: here.town,
)
TRACING = Need(
    "",
    "nobody is traced; that takes a [tracing] table with a depth above 0, and some coverage, "
    "app_uptake or household_quarantine",
    lambda here: here.world.tracing,
)
INTERVIEWS = Need(
    "interviews",
    "no interview is held; raise tracing.interview_share or tracing.capacity_per_day above 0",
    lambda here: here.interviews,
)
