"""Notes on policies that read the reports, and on reports that nobody reads."""

import pytest

from experiments import Runner, load_scenario, run, sweep
from experiments.analysis.cautions import policy_notes
from experiments.analysis.notes.idle import idle_notes
from experiments.execution.arms import make_arms
from experiments.execution.uses import trials_of
from planner import reports_only

SMALL = {"population.agents": 500, "simulation.replicates": 2, "simulation.days": 21}
RULE = {"kind": "threshold", "level": 0.5, "on": 100, "off": 50, "trigger": "cases"}
ON_CASES = {"policies": ["rule"], "policy.rule": RULE}
SHARE = {"surveillance.case_share": 0.3}
NO_CASES, UNREAD = "Set surveillance.case_share", "no policy reads the reports"
OBSERVATION, ROUGH, NOISE = "[observation] acts on", "only approximates", "does not shrink"
IDLE_SHARE = "diagnosis_share has no effect"
NO_TESTS, OTHER_TESTS = "Nobody is ever tested", "tests and positives leave out"
SCREENING, SYMPTOMS = {"testing.screening_per_day": 0.01}, {"disease.incubation_days": 5}


def topics(notes):
    every = (NO_CASES, UNREAD, OBSERVATION, ROUGH, NOISE, IDLE_SHARE, NO_TESTS, OTHER_TESTS)
    return [topic for topic in every for note in notes if topic in note]


def noted(values, model="lockdown", policies=None):
    scenario = load_scenario(model, SMALL | {"policies": ["none"]} | values, policies=policies)
    idle = idle_notes("run", [scenario], trials_of([scenario]))
    return topics(policy_notes(make_arms(scenario)) + idle)


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        ("lockdown", {}, []),
        ("lockdown", ON_CASES, [NO_CASES]),
        ("timing", ON_CASES, [NO_CASES]),
        ("testing", ON_CASES, []),
        ("lockdown", {"policies": ["estimated"]}, [NO_CASES]),
        ("lockdown", ON_CASES | SHARE, []),
        ("lockdown", ON_CASES | {"surveillance.case_share": 0}, [NO_CASES]),
        ("lockdown", SHARE | {"policies": ["none", "optimal", "planned"]}, [UNREAD]),
        ("lockdown", ON_CASES | SHARE | {"observation.delay_days": 7}, [OBSERVATION]),
        ("lockdown", {"observation.delay_days": 7}, []),
        ("lockdown", ON_CASES | {"disease.incubation_days": 5}, [ROUGH]),
        ("lockdown", ON_CASES | SCREENING, [ROUGH]),
        ("testing", ON_CASES | SCREENING, [ROUGH]),
        ("testing", ON_CASES | {"testing.confirm_symptoms": True}, [ROUGH]),
        ("lockdown", ON_CASES | SHARE | {"surveillance.dispersion": 5}, [NOISE]),
        ("lockdown", ON_CASES | SHARE | {"surveillance.diagnosis_share": 0.5}, [IDLE_SHARE]),
    ],
)
def test_each_note_comes_only_where_it_is_true(model, values, expected):
    assert noted(values, model) == expected


@pytest.mark.parametrize(
    ("rule", "values", "expected"),
    [
        (lambda seen: 0.5 * (seen.reports.weekly_cases_per_100k > 9), {}, [NO_CASES]),
        (reports_only(lambda seen: 0.5 * (seen.reports.cases.sum() > 9)), {}, [NO_CASES]),
        (reports_only(lambda seen: 0.5 * (seen.reports.deaths.sum() > 9)), {}, []),
        (lambda seen: 0.5 * (seen.reports.deaths.sum() > 9), SHARE, []),
        (lambda seen: 0.5 * (seen.infected > 0.1), SHARE, [UNREAD]),
    ],
)
def test_a_users_rule_is_judged_by_what_it_reads(rule, values, expected):
    assert noted(values, policies={"mine": rule}) == expected


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        ("lockdown", {}, [NO_TESTS]),
        ("lockdown", SCREENING, [OTHER_TESTS]),
        ("lockdown", SYMPTOMS | {"testing.confirm_symptoms": True}, [OTHER_TESTS]),
        ("lockdown", SYMPTOMS | {"tracing.action": "test"}, [OTHER_TESTS]),
        ("lockdown", SYMPTOMS | {"tracing.action": "quarantine"}, [NO_TESTS]),
        ("testing", {}, []),
    ],
)
def test_a_rule_on_positivity_is_told_which_tests_there_are(model, values, expected):
    def rule(seen):
        tests = seen.reports.tests.sum()
        return 0.3 if tests and seen.reports.positives.sum() / tests > 0.05 else 0.0

    assert noted(values, model, {"mine": rule}) == expected


def test_studies_give_them():
    scenario = load_scenario("lockdown", SMALL | ON_CASES)
    assert topics(run(scenario, workers=1).summary["notes"]) == [NO_CASES]
    swept = sweep(scenario, {"surveillance.case_share": [0.5, 0, 0.2]}, runner=Runner(1))
    assert topics(swept.summary["notes"]) == [NO_CASES]
