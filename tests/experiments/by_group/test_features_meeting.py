"""Declared models with a mistaken planner, another run length, a natural history or a town."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from abm import Simulation, World
from experiments import Runner, load_scenario, run
from planner import Constant, GroupOrders, InputError, declare, mean_field, solve

ILL = {"ill": {"days": 6, "infectiousness": 1, "then": {"dead": 0.01, "recovered": 0.99}}}
AT_WORK = declare(
    r0=2.5,
    horizon_days=40,
    contacts={"home": [[2]], "work": [[8]]},
    output_by_setting={"work": 0.8},
    stages=ILL,
)
BY_ROUTE = declare(
    r0=2,
    population_share=[0.9, 0.1],
    contacts={"all": [[2, 1], [9, 20]]},
    stages={
        "latent": {"days": 2, "then": {"mild": [0.9, 0.1], "severe": [0.1, 0.9]}},
        "mild": {"days": 3, "infectiousness": 0.5},
        "severe": {"days": 8, "infectiousness": 1, "load": 1},
    },
)
FEW = {"agents": 2000}


@pytest.mark.parametrize(
    "belief",
    [
        {"output_by_setting": {"work": 0.08}},
        {"output_by_setting": {"work": 0.8, "home": 0}},
        {"contacts": None},
    ],
    ids=["cheaper", "homes can close", "in another order"],
)
def test_a_plan_is_carried_out_and_charged_as_the_world_is(belief):
    keys = AT_WORK.model_dump() | belief
    keys["contacts"] = keys["contacts"] or {"work": [[8]], "home": [[2]]}
    solution = solve(declare(**keys))
    depths = solution.path["lockdown:work:everyone"]
    assert depths.max() > 0.5
    _, by_hand = mean_field(AT_WORK, lambda seen: GroupOrders([{"work": depths[int(seen.day)]}]))
    assert mean_field(AT_WORK, solution.plan)[1] == pytest.approx(by_hand)


def test_deaths_count_up_to_the_horizon_however_long_the_run():
    scenario = load_scenario(AT_WORK)
    paths = (
        scenario.problem.mean_field(scenario.parameters(), Constant(), days=d) for d in (40, 60)
    )
    within, beyond = map(scenario.score, paths)
    assert beyond["deaths_pct"] == pytest.approx(within["deaths_pct"])


def test_a_rising_fatality_takes_from_every_other_branch():
    stages = {
        "ill": {"days": 5, "infectiousness": 1, "then": {"ward": 0.05, "recovered": 0.95}},
        "ward": {"days": 8, "hospital": True, "then": {"dead": 0.2, "resting": 0.8}},
        "resting": {"days": 4, "withdrawn": True},
    }
    model = declare(
        r0=2.5, horizon_days=150, fatality_rise=100, initial_stages="ill", stages=stages
    )

    def change(_, state):
        s, i, ward, _ = state
        dying = 0.2 * (1 + 100 * ward) * ward / 8
        return -0.5 * s * i, 0.5 * s * i - i / 5, 0.01 * i - ward / 8, dying

    dead = solve_ivp(change, (0, 150), [0.995, 0.005, 0, 0], rtol=1e-9, atol=1e-12).y[-1, -1]
    assert mean_field(model, Constant())[1]["deaths_pct"] == pytest.approx(100 * dead, rel=1e-4)
    stages["ward"]["then"] = {"dying": 0.2, "resting": 0.8}
    stages["dying"] = {"days": 2, "hospital": True, "then": "dead"}
    with pytest.raises(InputError, match="death is certain"):
        declare(r0=2.5, fatality_rise=100, stages=stages)


def test_an_illness_that_never_infects_is_not_latent():
    stages = {
        "exposed": {"days": 2, "then": {"ill": 0.8, "sick": 0.2}},
        "ill": {"days": 5, "infectiousness": 1},
        "sick": {"days": 14, "load": 1},
    }
    model = declare(r0=2.5, horizon_days=300, initial_stages="exposed", stages=stages)
    path, metrics = mean_field(model, Constant())
    days = metrics["attack_pct"] / 100 * (0.8 * 5 + 0.2 * 14)
    assert path["illness_days"].sum() == pytest.approx(days, rel=1e-4)
    world = World(model, population=FEW, disease={"latent_days": 2})
    peak = Simulation(world, Constant()).run().metrics()["peak_load_pct"]
    assert peak > metrics["peak_load_pct"] / 2


def test_the_growth_rate_allows_for_routes_that_differ_by_group():
    path, _ = mean_field(BY_ROUTE, Constant(), {"initial_infected": 1e-12, "horizon_days": 100})
    growth = np.log(path["infected"].iloc[-1] / path["infected"].iloc[-2])
    assert World(BY_ROUTE, population=FEW).course.growth_per_day == pytest.approx(growth, rel=0.002)


@pytest.mark.parametrize(("days", "load"), [(8, 1), (5, 1.6)])
def test_another_infectious_period_keeps_each_cases_days_of_load(days, load):
    tables = {"population": FEW, "disease": {"infectious_days": days}, "simulation": {"days": 20}}
    path = Simulation(World(BY_ROUTE, {"initial_infected": 0.1}, **tables), Constant()).run().path()
    severe = path["stage:severe:group 1"] + path["stage:severe:group 2"]
    assert severe.min() > 0
    assert path["hospital_load"] == pytest.approx(load * severe)


def test_in_a_town_the_loss_is_a_share_of_its_own_output():
    params = {"population_share": [1, 1], "lowest_age": [0, 65], "wage": [1, 0], "r0": 0}
    params |= {"initial_infected": 0, "interest_per_year": 0, "cure_per_year": 0}
    model = declare(stages=ILL, horizon_days=60, **params)
    world = World(model, population=FEW | {"contacts": "town"}, warn=False)
    loss = Simulation(world, Constant(0.7)).run().metrics()["economic_loss_pct"]
    assert loss == pytest.approx(100 * 0.7 * 0.6 * 60 / 365, rel=0.01)


def test_settings_cannot_cost_more_than_a_whole_lockdown():
    with pytest.raises(InputError, match="adds up to 2"):
        AT_WORK.replace(output_by_setting={"work": 1, "home": 1})


def test_labels_that_name_no_group_are_not_read_by_position():
    wage = pd.Series({"Old": 0.1, "Young": 1})
    with pytest.raises(InputError, match="a table of young, old"):
        declare(r0=2, stages=ILL, population_share={"young": 3, "old": 1}, wage=wage)


def test_a_short_run_says_so_of_its_caps_and_counts_a_measures_doses():
    dosed = {"kind": "none", "measures": [{"doses_per_day": 0.005}]}
    values = {"policies": ["dosed"], "policy.dosed": dosed, "params.max_deaths": 0.004}
    values |= {"population.agents": 2000, "simulation.replicates": 2, "simulation.days": 20}
    result = run(load_scenario(AT_WORK, values), runner=Runner(1))
    assert any("judged on the 20 days" in note for note in result.summary["notes"])
    row = result.tables["by_group"].set_index("metric").loc["vaccinated_pct_in_group"]
    assert [row["mean_field"], row["mean"]] == pytest.approx([10, 10], abs=0.1)
