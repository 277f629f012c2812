"""The user's policies in `robustness`, the stresses on the reports, and information's worth."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from abm import Simulation
from experiments import load_result, load_scenario, robustness, run
from experiments.execution import jobs
from experiments.studies.robustness.stresses import named_stresses, usual_stresses
from planner import Constant, InputError, reports_only
from planner.surveillance.settings import lag_weights

SMALL = {"population.agents": 2000, "simulation.replicates": 3, "simulation.days": 60}
REPORTS = {"case_share": 0.3, "case_delay_days": "gamma(4, 3.5)", "dispersion": 20}
LOSS = "welfare_loss_pct"


class Budget:
    def __init__(self):
        self.spent = 0

    def __call__(self, seen):
        if seen.infected > 0.02 and self.spent < 40:
            self.spent += seen.hold_days
            return 0.5
        return 0.0


@reports_only
def on_cases(seen):
    return 0.6 if seen.reports.weekly_cases_per_100k > 300 else 0.0


def small(values=None, **more):
    return load_scenario("lockdown", SMALL | (values or {}), **more)


def losses(result, **where):
    table = result.tables["replicates"]
    return table.loc[(table[list(where)] == list(where.values())).all(axis=1), LOSS].tolist()


def by_hand(scenario, make):
    return [Simulation(scenario.world(), make(), k).run().metrics()[LOSS] for k in range(3)]


@pytest.fixture(scope="module")
def budget():
    return Budget()


@pytest.fixture(scope="module")
def result(budget):
    mine = {"budget": budget, "optimal": on_cases, "own optimal": Constant(0.1)}
    stresses = {"late": [14], "fewer": [0.5]}
    return robustness(small(), policies=mine, stresses=stresses, estimated=False, workers=1)


def test_a_rule_with_memory_equals_objects_made_by_hand(result, budget):
    for stress, values in (("unstressed", {}), ("late=14", {"observation.delay_days": 14})):
        assert losses(result, stress=stress, policy="budget") == by_hand(small(values), Budget)
    assert result.tables["replicates"].query("policy == 'budget'")["output_loss_pct"].min() > 0
    assert budget.spent == 0


def test_a_name_that_clashes_is_kept_under_another(result):
    own = [each["policy"] for each in result.summary["own_policies"]]
    assert set(own) == {"budget", "own own optimal", "own optimal"}
    mild = by_hand(small(), lambda: Constant(0.1))
    assert losses(result, stress="unstressed", policy="own optimal") == mild
    assert "yours is called 'own own optimal'" in " ".join(result.summary["notes"])


def test_a_world_without_cases_gets_the_stated_reports(result):
    for stress, share in (("unstressed", 0.3), ("fewer=0.5", 0.15)):
        world = small({"surveillance": REPORTS | {"case_share": share}})
        found = losses(result, stress=stress, policy="own own optimal")
        assert found == by_hand(world, lambda: on_cases)
    assert 'case_share = 0.3; case_delay_days = "gamma(4, 3.5)"' in result.summary["notes"][0]


def test_a_stress_that_a_policy_cannot_feel_is_not_among_its_findings(result, tmp_path):
    stresses = result.summary["stresses"]
    assert losses(result, stress="late=14", policy="none") == by_hand(
        small({"observation.delay_days": 14}), Constant
    )
    assert set(stresses["fewer=0.5"]["policies"]) - set(stresses["fewer=0.5"]["unaffected"]) == {
        "own own optimal"
    }
    assert "own own optimal" in stresses["late=14"]["unaffected"]
    assert [finding.split("'")[1] for finding in result.findings] == [
        each["policy"] for each in result.summary["own_policies"]
    ]
    assert "cases reported" not in " ".join([*result.summary["planner_findings"]])
    assert "no effect" in result.save(tmp_path).read_text("utf-8")


@pytest.mark.slow
def test_runs_that_must_repeat_are_not_simulated_again(monkeypatch):
    tried = []

    def counted(world, policy, replicate=0):
        tried.append(world.conditions.surveillance.case_share)
        return Simulation(world, policy, replicate)

    monkeypatch.setattr(jobs, "Simulation", counted)
    scenario = small({"surveillance": REPORTS})
    found = robustness(scenario, stresses={"fewer": []}, estimated=False, workers=1)
    assert 0.3 in tried and 0.15 not in tried
    really = run(scenario.with_values({"surveillance.case_share": 0.15}), workers=1)
    assert losses(found, stress="fewer=0.5", policy="optimal") == losses(really, policy="optimal")


def test_stresses_that_do_not_suit_a_network_are_left_out():
    scenario, notes = small(network=nx.gnm_random_graph(1500, 6000, seed=1)), []
    names = [each.stress.name for each in usual_stresses(scenario, [], notes)]
    assert not {"town", "small=1000"} & set(names) and "late=14" in names
    assert [note.split("'")[1] for note in notes if "network" in note] == ["small", "town"]
    with pytest.raises(InputError, match="a network fixes the number of people"):
        named_stresses(scenario, {"small": []})


@pytest.mark.slow
def test_a_graph_in_memory_is_the_population():
    graph = nx.gnm_random_graph(1500, 6000, seed=1)
    options = {"stresses": {}, "estimated": False, "workers": 1}
    found = robustness(small(), policies={"budget": Budget()}, network=graph, **options)
    assert losses(found, policy="budget") == by_hand(small(network=graph), Budget)


@pytest.mark.parametrize(("delay", "mean"), [(3, 3), ("gamma(4, 3.5)", 14), ([0, 1, 3], 1.75)])
@pytest.mark.parametrize("days", [7, 2.5])
def test_later_reports_add_to_any_kind_of_delay(delay, mean, days):
    scenario = small({"surveillance": {"case_share": 0.3, "case_delay_days": delay}})
    later = named_stresses(scenario, {"later": [days]})[0].scenarios[0].surveillance
    for given, expected in ((later.case_delay_days, mean), (later.death_delay_days, 0)):
        weights = lag_weights(given, 1)
        assert weights @ np.arange(weights.size) == pytest.approx(expected + days, abs=0.01)


def test_fewer_reports_thin_the_diagnoses_and_leave_the_epidemic_alone():
    scenario = load_scenario("testing", {"population.agents": 20_000, "params.horizon_weeks": 20})
    (fewer,) = named_stresses(scenario, {"fewer": [0.25]})[0].scenarios
    totals = []

    def logging(seen):
        totals.append(seen.reports.cases.sum())
        return 0.0

    before = Simulation(scenario.world(), logging).run().metrics()
    diagnosed = totals[-1]
    assert Simulation(fewer.world(), logging).run().metrics() == before
    assert diagnosed > 1000
    assert totals[-1] == pytest.approx(diagnosed / 4, abs=4 * (diagnosed * 0.25 * 0.75) ** 0.5)


@pytest.mark.parametrize(
    ("stresses", "message"),
    [
        ({"fewer": [2]}, "'fewer=2'.*from 0 to below 1"),
        ({"later": [-3]}, "'later=-3'.*days added"),
        ({"noisier": [50]}, "a k below surveillance.dispersion, 20"),
        ({"noisier": [0]}, "'noisier=0'.*dispersion"),
    ],
)
def test_a_size_that_makes_nothing_worse_is_refused(stresses, message):
    with pytest.raises(InputError, match=message):
        named_stresses(small({"surveillance": REPORTS}), stresses)


@pytest.mark.slow
def test_the_estimator_is_told_of_other_information_but_not_of_a_stress(tmp_path):
    def alone(reports, believes=None, kind="estimated"):
        policy = {"policies": ["it"], "policy.it": {"kind": kind, "believes": believes or {}}}
        found = run(small({"surveillance": REPORTS | reports} | policy), workers=1)
        return np.array(losses(found, policy="it"))

    misled = {"kind": "estimated", "believes": {"case_share": 0.9}}
    values = {"surveillance": REPORTS, "policy.estimated": misled, "observation.delay_days": 20}
    found = robustness(small(values), stresses={"fewer": [0.2]}, workers=1)
    present, fewer = alone({}), {"case_share": 0.06}
    untold, told = alone(fewer, {"case_share": 0.3}), alone(fewer)
    assert losses(found, stress="fewer=0.2", policy="estimated") == list(untold) != list(told)
    own = losses(found, stress="unstressed", policy="own estimated")
    assert own == list(alone({}, {"case_share": 0.9}))
    expected = {
        "true state": alone({}, kind="optimal"),
        "all cases": alone({"case_share": 1}),
        "no delay": alone({"case_delay_days": 0}),
        "no noise": alone({"dispersion": None}),
        "fewer=0.2": told,
    }
    savings = found.tables["information"].query("measure == 'saving'").set_index("information")
    assert list(savings.index) == list(expected)
    for name, other in expected.items():
        low, high = stats.ttest_rel(present, other).confidence_interval()
        assert savings.loc[name, "mean"] == pytest.approx((present - other).mean())
        assert savings.loc[name, "low"] <= low + 1e-9 and high - 1e-9 <= savings.loc[name, "high"]
    without = robustness(small(values), stresses={"fewer": [0.2]}, estimated=False, workers=1)
    for policy in ("optimal", "planned", "threshold", "none"):
        assert losses(found, policy=policy) == losses(without, policy=policy)
    assert "What information is worth" in found.save(tmp_path).read_text("utf-8")
    assert load_result(tmp_path).summary == found.summary
