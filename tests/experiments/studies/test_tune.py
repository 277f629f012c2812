import tomllib

import numpy as np
import pytest

from benchmarks.studies.tuning import on_unseen_seeds
from experiments import Runner, load_scenario, run, tune
from experiments.execution.journal import Journal
from experiments.scenario.policies import Adjusted, PolicySpec
from experiments.studies.tune.candidates import PLANNER, Candidate, Found
from experiments.studies.tune.search import Factors, Search, spec_of
from planner import Constant, Observation
from planner.registry import get_model
from planner.settings import InputError
from tests.experiments.made_up import made_up_runs

SMALL = {"population.agents": 3000, "simulation.replicates": 4, "params.horizon_weeks": 30}
USELESS_ORDERS = {"population.compliance": 0, "testing.compliance": 0}
"""Nobody obeys, so tests cost money and do nothing: there is a real gain to find."""


def small(values=None):
    return load_scenario("testing", SMALL | (values or {}))


@pytest.fixture(scope="module")
def result():
    return tune(small(USELESS_ORDERS), evaluations=15, runner=Runner(1))


def test_a_real_gain_is_found_and_confirmed(result):
    assert result.summary["accepted"]
    assert result.summary["judge"]["gain"]["ci95"][0] > 0
    assert len(result.tables["search"]) <= 15


def test_the_three_stages_share_no_random_stream(result):
    stages = result.summary["replicates"].values()
    numbers = [s["first"] + k for s in stages for k in range(s["count"])]
    assert len(set(numbers)) == len(numbers) == 4 + 12 + 12
    assert result.tables["replicates"].groupby("replicate")["stage"].nunique().max() == 1


def test_run_accepts_both_files_and_repeats_the_test_runs(result, tmp_path):
    result.save(tmp_path)
    tested = {"simulation.replicates": 12}
    listed = {"policies": ["optimal", str(tmp_path / "tuned.toml")]}
    for scenario in (
        load_scenario(tmp_path / "scenario.toml", tested),
        small(USELESS_ORDERS | tested | listed),
    ):
        again = run(scenario).summary["policies"]
        for name in ("optimal", "tuned"):
            loss = again[name]["simulated"]["welfare_loss_pct"]
            assert loss["ci95"] == pytest.approx(result.summary["judge"][name]["ci95"])


def test_validation_turns_down_a_winner_that_is_really_worse(monkeypatch, tmp_path):
    def overfitted(search, evaluations):
        factors = Factors(transmission=0.3)
        overfit = Candidate("candidate 1", spec_of(search.training.scenario, factors))
        search.training.run([PLANNER])
        search.training.runs[overfit] = made_up_runs(search.training.runs[PLANNER].table / 2)
        return Found([(overfit, factors._asdict())], [overfit])

    monkeypatch.setattr(Search, "run", overfitted)
    found = tune(small())
    assert found.summary["guard"]["gain"]["mean"] < 0
    assert tomllib.loads(found.texts["tuned.toml"]) == {"kind": "optimal"}
    assert "no real gain" in found.save(tmp_path).read_text("utf-8")


@pytest.mark.slow
def test_in_a_town_nothing_worse_than_no_policy_is_returned():
    """There the planner's tests and lockdowns cost more than they save."""
    town = {"population.contacts": "town", "population.agents": 2000, "simulation.replicates": 2}
    scenario = small(town | {"params.horizon_weeks": 20})
    found = tune(scenario, evaluations=13, runner=Runner(1))
    assert "worse on the agents than doing nothing" in found.findings[0]
    assert "households" in found.findings[0]
    assert found.summary["accepted"]
    values = {"policy.tuned": found.summary["policy"], "policies": ["none", "optimal", "tuned"]}
    fresh = scenario.with_values(values | {"simulation.seed": 2, "simulation.replicates": 12})
    runs = run(fresh, runner=Runner(1)).tables["replicates"]
    losses = runs.pivot(index="replicate", columns="policy", values="welfare_loss_pct")
    planner, tuned = (losses[name] - losses["none"] for name in ("optimal", "tuned"))
    assert planner.mean() > 4 * planner.sem()
    assert tuned.mean() <= 4 * tuned.sem()


def test_a_budget_holds_without_a_search_and_the_scenarios_own_policy_can_win():
    """Only an early lockdown keeps the attack so low, and the scenario's is the cheapest."""
    own = {"kind": "constant", "level": 0.8}
    scenario = small({"params.regime": "none", "params.horizon_weeks": 8, "policy.mine": own})
    scenario = scenario.with_values({"policies": ["mine"], "params.initial_unknown_infected": 0.02})
    levels = {"policy.half": own | {"level": 0.5}, "policies": ["half", "mine"]}
    known = run(scenario.with_values(levels), runner=Runner(1)).summary["policies"]
    most = np.mean([policy["simulated"]["attack_pct"]["mean"] for policy in known.values()])
    found = tune(scenario, budget={"attack_pct": most}, evaluations=13, runner=Runner(1))
    (limit,) = found.summary["budget"]
    assert tomllib.loads(found.texts["tuned.toml"]) == own
    assert limit["tuned"]["ci95"][1] < most < limit["optimal"]["ci95"][0]


@pytest.mark.slow
def test_a_search_resumes_from_its_journal(result, tmp_path, monkeypatch):
    def resumed():
        runner = Runner(1)
        runner.journal = Journal(tmp_path, "request")
        return tune(small(USELESS_ORDERS), evaluations=15, runner=runner).summary

    resumed()
    monkeypatch.setattr("experiments.execution.jobs._run", lambda *task: pytest.fail("ran again"))
    assert resumed() == result.summary


@pytest.mark.slow
def test_the_tail_objective_is_tested_on_the_worst_runs():
    found = tune(small(USELESS_ORDERS), objective="tail", evaluations=13, runner=Runner(1))
    tested = found.tables["replicates"].query("stage == 'judge'")
    worst = tested.groupby("policy")["welfare_loss_pct"].agg(lambda x: x.nlargest(5).mean())
    assert len(tested) == 200
    assert found.summary["judge"]["gain"]["mean"] == pytest.approx(
        worst["optimal"] - worst["tuned"]
    )
    assert worst["tuned"] < worst["optimal"]


@pytest.mark.parametrize("name", ["lockdown", "testing", "vaccine", "timing"])
@pytest.mark.parametrize(("scale", "depth"), [(0, 0.0), (0.5, 0.2), (100, None)])
def test_a_scaled_lockdown_is_the_models_own_at_that_depth(name, scale, depth):
    model = get_model(name)
    params = model.params()
    policy = Adjusted(Constant(0.4), name, params, 1.0, scale)
    expected = model.lockdown(params, model.max_lockdown(params) if depth is None else depth)
    assert policy(Observation(0, 0.9, 0.1, vaccine_available=True)) == pytest.approx(expected)


@pytest.mark.parametrize(("scale", "infected"), [(2, 0.2), (0.5, 0.05), (100, 0.95)])
def test_scaled_prevalence_is_still_a_possible_state(scale, infected):
    shown = []
    policy = Adjusted(
        lambda seen: shown.append(seen) or 0.0, "lockdown", get_model("lockdown").params(), scale, 1
    )
    policy(Observation(0, 0.6, 0.1, 0.25, 0.05, known_infected=0.05))
    (seen,) = shown
    assert (seen.infected, seen.known_infected) == pytest.approx((infected, infected / 2))
    assert sum(seen[1:5]) == pytest.approx(1)
    assert np.min(seen[1:7]) >= 0


def test_only_solved_policies_take_scales():
    with pytest.raises(InputError, match="takes no depth_scale"):
        PolicySpec.parse({"kind": "none", "depth_scale": 2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "tale"}, "did you mean 'tail'"),
        ({"evaluations": 3}, "at least 13"),
        ({"objective": "tail", "check_replicates": 20}, "between 100 and"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        tune(small(), **options)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lockdown", "testing", "vaccine", "timing"])
def test_on_unseen_seeds_a_policy_tuned_in_a_town_is_no_worse_than_none(model):
    town = {"population.contacts": "town", "population.agents": 3000, "simulation.replicates": 4}
    _, losses = on_unseen_seeds(load_scenario(model, town), 13, 16, Runner(1))
    gain = losses["none"] - losses["tuned"]
    assert gain.mean() >= -4 * gain.sem()


@pytest.mark.slow
def test_tuning_is_significantly_better_in_the_bundled_town():
    assert tune("town").summary["judge"]["gain"]["ci95"][0] > 0
