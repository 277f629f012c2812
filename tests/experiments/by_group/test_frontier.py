"""The frontier of deaths against economic loss."""

import pytest

from experiments import Runner, load_result, load_scenario, reproduce, run, solve
from experiments.studies.frontier import frontier_of, standing
from experiments.views.report import redraw
from planner import InputError
from planner import solve as solve_afresh

SHORT = {"transmission_per_day": 0.4, "infectious_days": 8, "horizon_days": 56}


def scenario_with(**params):
    return load_scenario({"model": "groups", "params": SHORT | params})


def test_a_point_stands_only_if_no_plan_open_to_its_planner_beats_it():
    def plan(factor, deaths, economic):
        scores = {"deaths_pct": deaths, "economic_loss_pct": economic, "value_of_life": 10 * deaths}
        return scores | {"total_loss_pct": economic + factor * 10 * deaths}

    figures = {
        ("targeted", 0): (1.0, 4),
        ("targeted", 1): (0.9, 6),
        ("targeted", 3): (0.2, 12),
        ("uniform", 0): (1.2, 5),
        ("uniform", 3): (0.1, 11),
    }
    solved = {key: plan(key[1], *each) for key, each in figures.items()}
    assert [standing(key, solved) for key in (*solved, ("uniform", 1))] == [
        *("frontier", "local optimum", "dominated"),
        *("frontier", "frontier", "failed"),
    ]


def test_a_model_without_groups_has_no_frontier_to_ask_for():
    for study in (solve, run):
        with pytest.raises(InputError, match="needs a model with deaths and several groups"):
            study("lockdown", frontier=True)


def test_many_groups_get_a_note_in_place_of_a_frontier():
    alike = dict.fromkeys(("fatality", "max_lockdown", "wage", "working_years"), 0.1)
    scenario = scenario_with(population_share=[1] * 9, **alike)
    points, (note,) = frontier_of(scenario, None, Runner(1))
    assert not points and "--frontier" in note
    assert frontier_of(scenario, False, Runner(1)) == ([], [])


@pytest.mark.slow
def test_the_curves_lift_a_cap_on_deaths_and_agree_with_solving_afresh(tmp_path):
    scenario = scenario_with(value_of_life=0, max_deaths=0.0015, lockdown_class=[0, 0, 0])
    result = solve(scenario, runner=Runner(1))
    points = result.tables["frontier"].set_index(["curve", "value_of_life"])
    assert points["deaths_pct"]["own optimum", 0] == pytest.approx(0.15, rel=1e-3)
    assert points["deaths_pct"]["uniform", 0] > 0.16
    assert points["standing"]["no policy", 0] == "breaks a cap"
    assert "Doing nothing breaks the cap on deaths" in result.findings[0]
    for curve, life, classes in (("targeted", 8.75, None), ("uniform", 105, [0, 0, 0])):
        afresh = solve_afresh("groups", SHORT | {"value_of_life": life, "lockdown_class": classes})
        loss = afresh.metrics["total_loss_pct"]
        assert points["total_loss_pct"][curve, life] == pytest.approx(loss, rel=2e-3)
    targeted, uniform = points.loc["targeted"], points.loc["uniform"]
    assert (targeted["total_loss_pct"] <= 1.001 * uniform["total_loss_pct"]).all()
    assert targeted["deaths_pct"].is_monotonic_decreasing

    page = result.save(tmp_path).read_text("utf-8")
    assert (tmp_path / "figure-frontier.png").exists() and "policy_map" not in result.tables
    assert redraw(load_result(tmp_path), tmp_path).read_text("utf-8") == page


@pytest.mark.slow
def test_a_cap_that_only_targeting_can_meet_leaves_the_uniform_curve_empty(tmp_path):
    """A uniform lockdown is held to the lowest of the groups' caps."""
    scenario = scenario_with(max_lockdown=[0, 0.7, 1], max_hospital_load=0.12, horizon_days=42)
    result = solve(scenario, runner=Runner(1))
    points = result.tables["frontier"].set_index("curve")
    assert set(points["standing"]["uniform"]) == {"failed"}
    assert (points["peak_load_pct"]["targeted"] < 12.012).all()
    assert any("no uniform lockdown" in x and "infeasible" in x for x in result.summary["notes"])
    assert "no plan at 5" in result.save(tmp_path).read_text("utf-8")


@pytest.mark.slow
def test_the_printed_figures_are_called_second_hand_and_no_match(tmp_path):
    result = reproduce("groups")
    rows = result.tables["comparison"]
    assert rows["printed"].tolist() == ["37.3", "24.9"]
    # From an independent solution.
    assert rows["computed"].tolist() == pytest.approx([36.238, 23.959], rel=1e-3)
    assert "match" not in rows["verdict"].tolist()
    for words in ("second-hand", "June 2020", "not verified", "3% lower", "4% lower", "unknown"):
        assert words in result.findings[0]
    assert "This is not a match" in result.save(tmp_path).read_text("utf-8")
