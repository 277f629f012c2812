"""Notes on the keys that have no effect in anything that a study ran."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain

from abm.idle import Idle, find_idle, sentences
from abm.needs import Situation
from experiments.analysis.account import BOUGHT
from experiments.execution.uses import Trial, situations_of
from experiments.scenario.schema import Scenario, replaced_keys
from planner.measures.settings import Measure
from planner.needs import Need, Needs, keys_set

PARAMS = {"params", "believes"}
POLICY_RUNS = Need(
    "",
    "that policy is not run; list it in policies, or choose it with --policy",
    lambda here: False,
)


def idle_notes(
    study: str,
    given: Sequence[Scenario],
    tried: Iterable[Trial],
    *,
    varied: Collection[str] = (),
    besides: Iterable[Trial] = (),
    own: Collection[str] = (),
) -> list[str]:
    """On the keys that are set in any of `given`, and have no effect in anything that was `tried`.

    A key that is not `varied` may also serve the trials `besides`, such as the scenario's other
    policies. The study sets its `own` keys itself.
    """
    found = (pair for scenario in given for pair in _keys_set(scenario))
    keys = {key: needs for key, needs in found if needs and key not in own}
    if len({scenario.model for scenario in given}) > 1:
        # Two models may share a parameter's name, but not its needs.
        keys = {key: needs for key, needs in keys.items() if not PARAMS & set(key.split("."))}
    fixed = [key for key in keys if not any(_overlap(key, other) for other in varied)]
    tried = list(tried)
    idle = find_idle(keys, chain(_with_keys(study, tried, keys), _with_keys(study, besides, fixed)))
    run = {trial.name for trial in tried}
    for key in varied:
        if key.startswith("policy.") and key.split(".")[1] not in run:
            idle.append(Idle(key, (POLICY_RUNS,), False))
    return sentences(idle)


def _overlap(key: str, other: str) -> bool:
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")


def _keys_set(scenario: Scenario) -> Iterator[tuple[str, Needs]]:
    """Prices are left to the account of costs, which knows what was bought."""
    prices = {f"costs.{key}" for key in BOUGHT}
    yield from ((key, needs) for key, needs in keys_set(scenario) if key not in prices)
    yield from replaced_keys(scenario).items()
    params, specs = scenario.parameters(), scenario.policy_specs()
    for name, needs in keys_set(params):
        replaced = any(name in spec.params for spec in specs.values())
        yield f"params.{name}", (_not_replaced(name),) * replaced + needs
    for name, spec in specs.items():
        yield from keys_set(spec, f"policy.{name}.")
        for number, measure in enumerate(spec.measures):
            yield from _keys_changed(scenario, measure, f"policy.{name}.measures.{number}.")
        for table, values in (("params", spec.params), ("believes", spec.planner_params)):
            own = getattr(spec, table)
            for key, needs in keys_set(scenario.parameters(values)) if own else ():
                if key in own and own[key] != getattr(params, key):
                    yield f"policy.{name}.{table}.{key}", needs


def _keys_changed(scenario: Scenario, measure: Measure, prefix: str) -> Iterator[tuple[str, Needs]]:
    """Those in which a measure's programme differs from the scenario's."""
    for table, values in measure.programme.items():
        usual, changed = getattr(scenario, table), getattr(scenario.under([measure], prefix), table)
        for key, needs in keys_set(changed):
            if key in values and getattr(changed, key) != getattr(usual, key, None):
                yield f"{prefix}{table}.{key}", needs


def _not_replaced(name: str) -> Need:
    why = "a policy's own params replace it; set it there"
    return Need("", why, lambda here: name not in here.use.own_params)


def _with_keys(
    study: str, trials: Iterable[Trial], keys: Collection[str]
) -> Iterator[tuple[Situation, list[str]]]:
    for trial in trials:
        for here in situations_of(trial, study):
            yield here, [key for key in keys if _is_in_force(key, trial, here)]


def _is_in_force(key: str, trial: Trial, here: Situation) -> bool:
    """A policy's keys act in its own runs alone, and only parameters act on a planner's beliefs."""
    if not key.startswith("policy."):
        return key.startswith("params.") or not here.believed
    if not key.startswith(mine := f"policy.{trial.name}."):
        return False
    table, *rest = key.removeprefix(mine).split(".")
    if table == "measures":
        return any(each in here.in_force for each in trial.spec.measures[int(rest[0]) :][:1])
    return table != "believes" or bool(here.believed)
