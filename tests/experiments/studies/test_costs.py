"""The account of costs in the studies: ranking by it, and what the reports say of it."""

import re

import numpy as np
import pytest

import epiplan
from abm import Simulation, World
from experiments import Runner, load_scenario, robustness, run, solve, sweep, trace, validate
from experiments.analysis.risks import Risks
from experiments.execution.arms import planner_arm
from experiments.studies.robustness.threshold import best_threshold
from planner import Constant
from planner.costs import QUANTITIES

COST = "cost_per_person"
SMALL = {"population.agents": 2000, "simulation.replicates": 4}
BY_COST = {"rank_by": "costs"}
SHORT = {"params.horizon_weeks": 20, "params.initial_unknown_infected": 0.01}
WORSE = "does worse on the agents than doing nothing"


def small(name, *tables):
    return load_scenario(name, SMALL | {key: v for table in tables for key, v in table.items()})


def lockdown(values):
    """With no planner, which would have to be solved."""
    half = {"policies": ["none", "half"], "policy.half": {"kind": "constant", "level": 0.5}}
    return run(small("lockdown", half, values), runner=Runner(1))


def notes(result):
    return " ".join(result.summary["notes"])


def report(result, folder):
    return re.sub(r'src="[^"]*"', "", result.save(folder).read_text().split("<h2>Notes")[0])


def means(result, metric):
    return result.tables["replicates"].groupby("policy")[metric].mean()


def test_the_ranking_by_cost_turns_at_the_value_of_a_life_that_is_reported():
    prices = BY_COST | {"costs.discount_per_year": 0.5, "simulation.days": 150}
    first = lockdown(prices | {"policies": ["half", "none"]})
    found = first.summary["trade_offs"]
    assert (first.summary["baseline"], found["baseline"]) == ("half", "none")
    turn = found["cheapest"][1]["from_value_of_life"]["mean"]
    for factor, best in ((0.99, "none"), (1.01, "half")):
        again = lockdown(prices | {"costs.death": factor * turn})
        assert again.summary["lowest"][0] == best
        assert f"tie for the lowest cost. That of '{best}' is" in again.findings[0]
    deaths, money = (means(first, m) for m in ("deaths_pct", "economic_cost_per_person"))
    each = (money["half"] - money["none"]) / (deaths["none"] - deaths["half"]) * 100
    assert found["policies"]["half"]["cost_per_death_averted"]["mean"] == pytest.approx(each)
    assert "illustrative default for costs.illness_day;" in notes(first)


def test_a_plan_that_backfires_in_a_town_is_the_first_finding_even_without_none():
    town = {"population.contacts": "town", "population.agents": 4000}
    listed, unlisted = (
        run(small("testing", town, {"policies": names}), runner=Runner(1))
        for names in (["none", "planned"], ["planned"])
    )
    losses = means(listed, "welfare_loss_pct")
    assert unlisted.findings[0] == listed.findings[0]
    assert list(unlisted.summary["policies"]) == ["planned"]
    for words in (
        f"'planned' {WORSE}",
        f"{losses['planned']:.3g} against {losses['none']:.3g}",
        "more days confined",
        "forecast a gain of 3.09",  # The paper's 3.1.
        "ignores a town",
    ):
        assert words in listed.findings[0]


@pytest.mark.slow
def test_a_policy_is_held_against_no_policy_in_its_own_world():
    deadlier = {"kind": "optimal", "params": {"fatality": 0.05, "regime": "lockdown"}}
    own = {"policies": ["none", "deadlier"], "policy.deadlier": deadlier}
    result = run(small("testing", SHORT, own), runner=Runner(1))
    against = result.summary["policies"]["deadlier"]["against_baseline"]
    assert against["welfare_loss_pct"]["ci95"][0] > 0
    assert WORSE not in " ".join(result.findings)


@pytest.mark.slow
def test_a_sweep_opens_with_where_the_planner_costs_more_and_why():
    vary = {"costs.test": [50, 10_000_000]}
    result = sweep(small("testing", SHORT, BY_COST), vary, runner=Runner(1))
    assert result.findings[0].startswith("At costs.test = 10000000, the planner's policy")
    for words in ("more tests a person", "minimises the paper's welfare loss", "1 of the 2"):
        assert words in result.findings[0]
    assert set(result.tables["trade_offs"]["costs.test"]) == {50, 1e7}


@pytest.mark.slow
def test_a_sweep_across_models_compares_costs_if_asked_and_else_deaths():
    scenario = {"model": "lockdown", "policies": ["none"], "simulation": {"days": 14}}
    metrics = [
        sweep(small(scenario, by), {"model": ["lockdown", "testing"]}).summary["metric"]
        for by in (BY_COST, {})
    ]
    assert metrics == [COST, "deaths_pct"]


@pytest.mark.slow
def test_the_threshold_rule_is_chosen_by_cost():
    def level(value_of_life):
        scenario = small("testing", SHORT, BY_COST, {"costs.death": value_of_life})
        free_illness = {"costs.illness_day": 0}
        return best_threshold(planner_arm("optimal", scenario.with_values(free_illness))).level

    assert level(0) < 0.1 < 0.5 < level(1e10)


@pytest.mark.slow
def test_robustness_opens_with_the_stress_under_which_the_planner_backfires():
    result = robustness(small("testing"), stresses={"town": []}, estimated=False, runner=Runner(1))
    assert result.findings[0].startswith("With a town, the planner's policy")
    assert "ignores this stress; a town" in result.findings[0]
    assert set(result.tables["trade_offs"]["against"]) == {"none"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "table", "column"),
    [
        (run, "metrics", "metric"),
        (lambda s: robustness(s, stresses={"late": [14]}), "outcomes", "measure"),
        (lambda s: trace(s, {"tracing.coverage": [0.3, 0.9]}, outbreaks=2), "grid", "metric"),
        (lambda s: validate(s, smallest=1000, largest=10_000, runs=4), "account", "metric"),
    ],
    ids=["run", "robustness", "trace", "validate"],
)
def test_a_study_by_cost_has_the_account_and_speaks_of_cost(study, table, column, tmp_path):
    result = study(small("testing", SHORT, BY_COST, {"population.agents": 1000}))
    assert {*QUANTITIES, COST} <= set(result.tables[table][column])
    page = report(result, tmp_path)
    assert "currency units a person" in " ".join(result.findings)
    assert "welfare" not in " ".join(result.findings).lower()
    assert "Most default prices are illustrative" in page


def test_trace_ranks_by_cost_against_no_tracing():
    by_cost = BY_COST | {"simulation.days": 40}
    summary = trace(small("lockdown", by_cost), {"tracing.coverage": [0.9]}, outbreaks=1).summary
    traced, untraced = (summary[key][0]["metrics"] for key in ("grid", "no_tracing"))
    assert traced["loss_saved"]["mean"] == pytest.approx(
        untraced[COST]["mean"] - traced[COST]["mean"]
    )
    bought = summary["trade_offs"][0]["policies"]["coverage = 0.9"]["deaths_averted_per_100k"]
    averted = untraced["deaths_pct"]["mean"] - traced["deaths_pct"]["mean"]
    assert bought["mean"] == pytest.approx(1000 * averted)
    assert "still infected. The cost leaves out what follows" in " ".join(summary["notes"])


@pytest.mark.parametrize(
    ("model", "values", "ignored"),
    [
        ("vaccine", {"population.contacts": "town"}, "a town"),
        ("timing", {"disease.latent_days": 3}, "a latent period"),
        ("timing", {"population.compliance": 0.5}, "people who ignore orders"),
        ("timing", {"tracing.coverage": 0.5, "testing.screening_per_day": 0.1}, "contact tracing"),
        ("timing", {"tracing.coverage": 0.5}, "settings for its agents"),
    ],
)
def test_solve_says_what_the_planner_ignored(model, values, ignored):
    result = solve(load_scenario(model, values))
    assert ignored in result.findings[1] and "`run` gives" in result.findings[1]


@pytest.mark.slow
def test_solve_by_cost_says_what_the_planner_minimises():
    result = solve(load_scenario("testing", SHORT | BY_COST))
    assert "has a cost of" in result.findings[0] and "still minimises" in result.findings[0]
    assert result.summary["ignored"] == [] and "ignored" not in " ".join(result.findings)
    own = result.summary["metrics"]
    assert own["tests_per_person"] == pytest.approx(own["tests_per_100"] / 100)


@pytest.mark.slow
def test_notes_name_what_the_loss_leaves_out_and_the_prices_that_do_nothing():
    values = {"testing.screening_per_day": 0.1, "simulation.days": 20, "costs.test": 9}
    said = notes(lockdown(values | {"costs.school_day": 9, "costs.hospital_day": 9}))
    assert "charges nothing for tests (up to " in said
    assert re.findall(r"costs\.(\w+) has no effect", said) == ["hospital_day", "school_day"]
    assert "charges nothing" not in notes(lockdown(values | BY_COST))
    assert "charges nothing" not in notes(run(small("testing", SHORT), runner=Runner(1)))


def test_what_follows_a_run_is_what_a_longer_run_adds():
    """A lockdown to the last day only postpones the wave, so it wins by cost until that counts."""
    until_60 = {"kind": "schedule", "days": [0, 60], "levels": [0.7, 0]}
    values = BY_COST | {"policy.half": until_60}
    short, long = (lockdown(values | {"simulation.days": days}) for days in (60, 790))
    for name, entry in short.summary["policies"].items():
        added = means(long, COST)[name] - means(short, COST)[name]
        assert entry["afterwards"][COST] == pytest.approx(added) and added > 0
        assert long.summary["policies"][name]["afterwards"]["runs_followed"] == 0
    assert means(short, COST).idxmin() == "half" and means(long, COST).idxmin() == "none"
    assert "would change to 'none', 'half'" in notes(short)
    assert "outlasts" not in notes(long) and "after the run" not in notes(long)


def test_the_share_of_an_endless_loss_that_comes_after_the_run():
    scenario = small("lockdown", {"policies": ["none"], "simulation.days": 30})
    result, p = run(scenario, runner=Runner(1)), scenario.parameters()
    weights = np.exp(-(p.interest_per_year + p.cure_per_year) * (np.arange(30) + 0.5) / 365)
    runs = (epiplan.Simulation(scenario.world(), epiplan.Constant(), k).run() for k in range(4))
    deaths = np.mean([weights @ each.path()["new_deaths"][:-1] for each in runs])
    in_run = 100 * p.interest_per_year * p.value_of_life * deaths
    later = 1 - in_run / means(result, "welfare_loss_pct")["none"]
    assert f"{later:.0%} under 'none' comes after the run" in notes(result)


def test_the_latent_take_up_no_capacity():
    """Half are infected on day 0. They become infectious in day 5, and recover 4 days later."""
    world = World(
        "lockdown",
        {"initial_infected": 0.5, "initial_susceptible": 0.5, "transmission_per_day": 0},
        population={"agents": 100},
        disease={"latent_days": 5.5, "infectious_days": 4, "duration_shape": 1e6},
        simulation={"days": 20},
    )
    run = Simulation(world, Constant(0.0)).run()
    assert Risks(capacity=0.25)(run)["days_over_capacity"] == 4


def has_note(result, words):
    return any(words in note for note in result.summary["notes"])


def test_a_short_run_does_not_make_the_planners_first_lockdown_permanent():
    start = {"params.initial_infected": 0.1, "params.initial_susceptible": 0.89}
    short = start | {"params.antibody_test": False, "simulation.days": 60}
    result = run(small("lockdown", short))
    none, optimal = (result.summary["policies"][name]["mean_field"] for name in ("none", "optimal"))
    assert optimal["welfare_loss_pct"] < none["welfare_loss_pct"]
    assert WORSE not in result.findings[0]


def test_a_cost_that_depends_on_the_length_of_the_run_says_so():
    steady = {"policy.steady": {"kind": "constant", "level": 0.3}, "policies": ["steady"]}
    scenario = small("lockdown", steady, {"population.agents": 200})
    assert has_note(run(scenario), "with the lockdown of 'steady' still in force")
    swept = sweep(scenario, {"params.transmission_per_day": [0.08, 0.4]})
    assert has_note(swept, "To compare it between points, set simulation.days")


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("testing", {"testing.screening_per_day": 1}, "almost nothing to consume"),
        ("testing", {"simulation.days": 29, "disease.latent_days": 1}, "runs to day 35"),
        ("lockdown", {"costs.discount_per_year": 0.1}, "counts of deaths are not"),
        (
            "lockdown",
            {"policy.none": {"kind": "none", "params": {"value_of_life": 5}}},
            "its own value_of_life",
        ),
    ],
)
def test_a_score_that_could_mislead_gets_a_note(name, values, words):
    few = {"population.agents": 200, "policies": ["none"]}
    assert has_note(run(small(name, few, values)), words)
    assert not has_note(run(small(name, few)), words)


def test_the_ranking_cannot_be_swept():
    with pytest.raises(epiplan.InputError, match="rank_by"):
        sweep(small("lockdown"), {"rank_by": ["paper", "costs"]})
