"""What a policy reads of the reports, and whether its world has any cases or tests to report."""

from contextlib import suppress
from typing import Any

from experiments.execution.arms import Arm, watching
from experiments.scenario.policies import Adjusted
from experiments.scenario.schema import Scenario
from planner import Constant, Observation, Orders, Policy, Reports, Schedule, Threshold
from planner.control import Named
from planner.copies import fresh
from planner.copies.reach import Reach
from planner.estimation.estimated import Estimated
from planner.policy import Answer
from planner.surveillance.reporting import Events

HISTORIES = ("cases", "deaths", "tests", "positives")


class _NotedReports(Reports):
    __slots__ = ("read",)
    read: set[str]

    def __getattribute__(self, name: str) -> Any:
        if name in HISTORIES and hasattr(self, "read"):
            self.read.add(name)
        return super().__getattribute__(name)


class Listener:
    """Stands in for a policy in one run. It keeps the last reports, and notes which were read."""

    def __init__(self, policy: Policy) -> None:
        self.policy = fresh(policy, strictly=True)
        self.read: set[str] = set()
        self.reports = Reports((), ())

    def __call__(self, seen: Observation) -> Answer:
        self.reports = given = seen.reports
        noted = _NotedReports(*(getattr(given, n) for n in HISTORIES), population=given.population)
        noted.read = self.read
        return self.policy(seen._replace(reports=noted))


def has_trigger(arm: Arm) -> bool:
    return any(measure.on is not None for measure in arm.carried.measures)


def _unread_by(arm: Arm) -> set[str]:
    rule = arm.rule.policy if isinstance(arm.rule, Adjusted) else arm.rule
    if isinstance(rule, Constant | Schedule):
        return {"observation", "surveillance"}
    if isinstance(rule, Estimated) or (isinstance(rule, Threshold) and rule.trigger == "cases"):
        return {"observation"}
    return {"surveillance"} if arm.solution or isinstance(rule, Threshold) else set()


def unread_tables(arm: Arm) -> set[str]:
    """Of `[observation]` and `[surveillance]`, those that surely cannot sway this policy."""
    may_read = has_trigger(arm) or arm.interventions
    return _unread_by(arm) - ({"surveillance"} if may_read else set())


def _read_by_interventions(arm: Arm) -> set[str]:
    """No mean field runs them, so this goes by the attributes that their code names."""
    named = Reach(arm.interventions).uses.read
    if "reports" not in named:
        return set()
    of_reports = named & set(dir(Reports))
    return {each for each in HISTORIES if any(each in name for name in of_reports)} or {"cases"}


def reports_read(arm: Arm) -> set[str]:
    """The histories that anything in an arm reads. A user's rule is watched on the mean field."""
    read = _read_by_interventions(arm) | ({"cases"} if has_trigger(arm) else set())
    if isinstance(arm.rule, Estimated):
        return read | {"cases", "deaths"}  # It heeds the tests only where they are the model's own.
    if unread := _unread_by(arm):
        return read if "surveillance" in unread else read | {"cases"}
    listener = Listener(arm.rule)
    # This serves only to word notes, so a rule that fails here must not lose a study its runs.
    with suppress(Exception):
        arm.with_rule(Named(arm.name, listener)).mean_field()
    return read | listener.read


def reports_cases(scenario: Scenario) -> bool:
    """Whether a case can ever be reported, if the policy orders all the tests that it may."""
    expected = watching(scenario).surveillance
    if expected.case_share is not None or expected.counted_share == 0:
        return expected.counted_share > 0
    return _at_full_testing(scenario).diagnoses > 0


def _at_full_testing(scenario: Scenario) -> Events:
    model, params = scenario.problem, scenario.parameters()
    state, orders = model.start(params)._replace(susceptible=0.9, infected=0.1), Orders(test=1.0)
    _, activity = model.advance(params, state, orders, model.period_days or 1.0)
    return model.events(params, state, orders, activity, first=False)


def has_models_tests(scenario: Scenario) -> bool:
    """Whether a policy can order tests of those with the model's own signals."""
    return scenario.testing.model_signals and _at_full_testing(scenario).tests > 0


def tests_beyond_model(scenario: Scenario) -> list[str]:
    """The sources of tests that the agents have, and the mean field lacks."""
    world, testing = scenario.world(), scenario.testing
    tracing, confirms = world.tracing, testing.confirm_symptoms and testing.reporting_share > 0
    sources = {
        "screening": testing.screening_per_day > 0,
        "confirming symptoms": confirms and world.stages.has_symptoms,
        "tracing": tracing is not None
        and (
            tracing.action in ("test", "daily_tests")
            or tracing.release_test_day is not None
            or _at_full_testing(scenario).tests > 0  # To be traced is a signal.
        ),
    }
    return [name for name, found in sources.items() if found]
