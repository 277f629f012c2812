"""`validate` under a user's policy, and under policies that read reports."""

import random

import networkx as nx
import numpy as np
import pytest

import epiplan
from experiments.execution.runner import Runner
from experiments.studies.validate import verdict
from experiments.studies.validate.convergence import design, simulate_sizes, summarise_sizes
from experiments.studies.validate.decomposition import features_of
from experiments.studies.validate.study import gather, make_pairs
from planner import InputError
from tests.experiments.own_policies import Budget
from tests.experiments.own_policy.by_hand import ON_CASES, by_hand, small

OUTPUT = "output_loss_pct"
TINY = {"largest": 10_000, "runs": 4, "accuracy": 0.9, "workers": 1}


def pairs_of(values=None, policy=None, name="mine"):
    scenario = epiplan.load_scenario(small(values), policies=policy and {name: policy})
    notes = []
    return make_pairs(scenario, name, {}, 1000, notes), notes


def gaps_across_sizes(pair, largest=100_000):
    return summarise_sizes(simulate_sizes(pair, design(1000, largest, 12), Runner(1), 2), 0.05)


def test_the_one_given_policy_is_validated_as_by_hand():
    """With so few first cases, convergence needs another start, and the same policy there."""
    rule, values = Budget(), {"params.initial_infected": 0.005}
    result = epiplan.validate(small(values), policies={"budget": rule}, **TINY)
    summary, own = result.summary, result.summary["scenario"]
    assert (summary["policy"], summary["feedback"], rule.spent) == ("budget", True, 0)
    assert "'budget'" in result.findings[0]
    losses = by_hand(small(values), Budget, range(own["runs"]))
    assert own["loss"]["mean"] == pytest.approx(losses.mean())
    scenario = small(values)
    forecast = scenario.score(scenario.problem.mean_field(scenario.parameters(), Budget(), days=70))
    assert summary["mean_field"]["output_loss_pct"] == pytest.approx(forecast["output_loss_pct"])
    assert forecast["output_loss_pct"] > 0


def test_several_policies_need_a_choice():
    with pytest.raises(InputError, match="'a' and 'b'; choose with --policy a"):
        epiplan.validate(small(), policies={"a": Budget(), "b": Budget()})
    with pytest.raises(InputError, match="policy must be a name"):
        epiplan.validate(small(), policy=Budget())


@pytest.mark.slow
def test_a_network_is_a_step_and_an_unused_policy_is_named():
    graph, two = nx.gnm_random_graph(600, 6000, seed=1), {"a": Budget(), "b": Budget(days=10)}
    summary = epiplan.validate(small(), policy="b", policies=two, network=graph, **TINY).summary
    own, scenario = summary["scenario"], epiplan.load_scenario(small(), network=graph)
    assert (own["agents"], own["departures"]) == (600, ["contact structure"])
    losses = by_hand(scenario, lambda: Budget(days=10), range(own["runs"]))
    assert own["loss"]["mean"] == pytest.approx(losses.mean())
    assert any("not under your 'a'" in note for note in summary["notes"])


def test_each_population_has_the_mean_field_of_its_own_reports():
    def on_a_count(seen):
        return 0.6 * (seen.reports.cases.sum() > 300)

    pair = pairs_of({"surveillance.case_share": 0.5}, on_a_count)[0].seeded
    for people in (1000, 30_000):
        path = pair.among(people).path
        reported = 0.5 * people * np.cumsum(path["new_infections"])
        assert np.argmax(path["home_unknown"] > 0) == np.argmax(reported > 300) + 1


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (
            {"surveillance": {"case_share": 0.3, "case_delay_days": 5, "dispersion": 0.5}},
            "noise in",
        ),
        ({"disease.incubation_days": 5, "testing.reporting_share": 0.4}, "of diagnoses"),
    ],
)
def test_convergence_keeps_the_share_and_delay_of_reports_and_drops_their_noise(values, step):
    pairs, _ = pairs_of(values | {"policy.mine": ON_CASES})
    assert step in [each.name for each in features_of(pairs.own) if each.present][-1]
    assert pairs.plain.agents.scenario.surveillance.dispersion is None
    assert pairs.plain.path["home_unknown"].max() == 0.6
    np.testing.assert_allclose(pairs.plain.path["infected"], pairs.own.path["infected"])
    assert by_hand(pairs.plain.agents.scenario, lambda: pairs.plain.agents.policy, [0], OUTPUT) > 0


def test_a_late_view_of_the_state_is_a_departure_only_under_feedback():
    late = {"observation.delay_days": 14}
    feedback, plan = (pairs_of(late, name=name)[0] for name in ("optimal", "planned"))
    assert feedback.plain.agents.scenario.observation.delay_days == 0
    assert not any(each.present for each in features_of(plan.own))


def test_a_random_policy_has_the_mean_fields_draws_in_every_run():
    def coin(seen):
        return 0.6 * (seen.rng.random() < 0.5)

    pairs, notes = pairs_of(policy=coin)
    assert any("seen.rng" in note for note in notes)
    assert not pairs_of(policy=Budget())[1]
    forecast = small().problem.mean_field(small().parameters(), coin, days=70)
    arm = pairs.own.agents
    run = epiplan.Simulation(arm.scenario.world(), arm.policy, replicate=3).run()
    for path in (pairs.own.path, run.path()):
        np.testing.assert_array_equal(path["home_unknown"] > 0, forecast["home_unknown"] > 0)


def test_a_policy_that_cannot_be_repeated_is_refused():
    with pytest.raises(InputError, match=r"'mine' gave different orders.*seen\.rng"):
        pairs_of(policy=lambda seen: 0.5 * random.random())


@pytest.mark.slow
def test_a_knife_edge_is_undecided_and_says_why():
    """The rule locks down for good if the runs are above the mean field on day 10: half of them."""
    fine = small({"simulation.step_days": 0.25, "simulation.days": 40})
    edge = make_pairs(fine, "none", {}, 1000, []).own.path["infected"][40]

    def rule(seen):
        began = seen.previous.home_unknown > 0 or (seen.day == 10 and seen.infected > edge)
        return 0.7 * began

    scenario = epiplan.load_scenario(fine, policies={"r": rule})
    evidence = gather(scenario, "r", 0.9, {}, 1000, 30_000, 40, Runner(1)).evidence
    assert verdict.across_sizes(evidence, feedback=True) == "fail"
    slope = verdict.checks(evidence)["slope"]
    assert slope["outcome"] == "undecided" and "not by date" in slope["measured"]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mine", "estimated"])
def test_gaps_fall_with_population_under_noisy_reports(policy):
    reports = {"case_share": 0.3, "case_delay_days": 5, "dispersion": 1}
    values = {"surveillance": reports, "policy.mine": ON_CASES, "simulation.days": 50}
    pair = pairs_of(values, name=policy)[0].seeded
    assert pair.feedback and pair.path["home_unknown"].max() > 0
    fit = gaps_across_sizes(pair)["convergence"]
    assert fit["slope"] < verdict.FEEDBACK_SLOPE + 4 * fit["slope_se"]
    assert fit["gap_pct"][-1]["mean"] < fit["gap_pct"][0]["mean"]
