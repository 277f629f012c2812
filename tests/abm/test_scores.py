"""Outside the papers' worlds, a score charges for what happened."""

import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from planner import MODELS, Constant, Orders, Schedule
from tests.abm.tools import NO_POLICY, assert_mean, runs
from tests.planner import equations

SLOW = pytest.mark.slow
LOSS, COST = "welfare_loss_pct", "cost_per_person"
NOT_EVEN_A_VACCINE = Constant(Orders())
ONE_WAVE = {"waning_per_week": 0, "vaccine_week": 1000}
NO_ISOLATION = {"compliance": 0}
WHAT_HAPPENED = [
    *("susceptible", "infected", "recovered", "dead", "new_infections", "new_deaths"),
    *("at_work", "at_home", "isolated", "infected_at_work", "infected_at_home"),
]


def scores(world, policy=NO_POLICY, replicates=12):
    return pd.DataFrame(run.metrics(gains=False) for run in runs(world, policy, replicates))


def people(agents, contacts="mixed"):
    return {"agents": agents, "contacts": contacts}


def test_hiding_cases_does_not_lower_the_testing_loss():
    params = {"work_transmission_per_week": 1.8}
    losses = [
        scores(
            World(
                "testing",
                params,
                population=people(20_000),
                testing=NO_ISOLATION | {"reporting_share": share},
            )
        )[LOSS]
        for share in (1, 0.5, 0)
    ]
    assert_mean(losses[0], equations.weekly(**params, isolating=False)[LOSS])
    np.testing.assert_allclose(losses[1:], [losses[0]] * 2, rtol=1e-9)


def random_twins(model, seed):
    """Two worlds that differ only in what is reported, and a policy that is blind to it."""
    rng = np.random.default_rng([seed, MODELS.index(model)])

    def some(**options):
        return {key: value for key, value in options.items() if rng.random() < 0.5}

    onset = str(rng.choice(["incubation_days", "presymptomatic_days"]))
    disease = some(
        latent_days=rng.uniform(1, 8),
        asymptomatic_share=rng.uniform(0.1, 0.6),
        duration_shape=rng.uniform(1, 4),
        imports_per_day=rng.uniform(0, 0.5),
    )
    if model in ("lockdown", "timing") or rng.random() < 0.6:
        disease[onset] = rng.uniform(2, 8)
    # Under rotation a diagnosis draws afresh who stays home, so a lockdown has to be persistent.
    depth = rng.uniform(0.1, 0.4) * (rng.random() < 0.7)
    assignment = "persistent" if depth else "rotating"
    tables = {
        "disease": disease,
        "population": people(1000) | {"assignment": assignment} | some(contacts="town"),
        "simulation": {"days": 7 * int(rng.integers(6, 16)), "seed": seed, "continuous_time": True}
        | some(step_days=float(rng.choice([1, 0.5]))),
    }
    testing = NO_ISOLATION | some(screening_per_day=rng.uniform(0.01, 0.1))
    hidden = {"reporting_share": rng.uniform(0, 0.5)}
    if rng.random() < 0.5:
        # Both get a delay, since having one makes the engine put a step's events in order.
        testing["reporting_delay_days"] = rng.uniform(0.1, 1)
        hidden["reporting_delay_days"] = rng.uniform(2, 9)
    # The diagnosed are not screened, so the twins may use different numbers of tests.
    params = {"test_cost": 0} if model == "testing" else {"initial_infected": 0.01}
    params |= {"fatality": [0.1, 0.2, 0.3]} if model == "groups" else {}
    start = 7 * int(rng.integers(0, 4))
    policy = Schedule([0, start + 7, start + 28], [Orders(), Orders(depth, depth, depth), Orders()])
    return [World(model, params, testing=testing | more, **tables) for more in ({}, hidden)], policy


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 30), marks=SLOW)], ids=str)
@pytest.mark.parametrize("model", MODELS)
def test_the_same_epidemic_costs_the_same_whatever_is_reported(model, seeds):
    for seed in seeds:
        worlds, policy = random_twins(model, seed)
        twins = [Simulation(world, policy).run() for world in worlds]
        told, hidden = (run.counts() for run in twins)
        pd.testing.assert_frame_equal(told[WHAT_HAPPENED], hidden[WHAT_HAPPENED], obj=f"{seed=}")
        assert told["new_infections"].sum() > 20, seed
        assert not told["diagnoses"].equals(hidden["diagnoses"]), seed

        one, other = (run.metrics(gains=False) for run in twins)
        loss = worlds[0].model.loss
        assert one[loss] > 0 and one["illness_days_per_person"] > 0, seed
        assert one[loss] == pytest.approx(other[loss], rel=1e-9), seed
        more_tests = (hidden["tests"].sum() - told["tests"].sum()) / 1000
        assert one[COST] + 50 * more_tests == pytest.approx(other[COST], rel=1e-9), seed


@pytest.mark.parametrize(
    ("latent_days", "weight"),
    [pytest.param(0, 1, marks=SLOW), (7, 1), pytest.param(7, 0, marks=SLOW)],
)
def test_latent_people_add_nothing_to_the_vaccine_loss(latent_days, weight):
    """With a weight of 0, only the deaths beyond the hospitals' capacity are charged."""
    params = ONE_WAVE | {"infectious_days": 14, "weight_below_capacity": weight}
    world = World(
        "vaccine",
        params,
        population=people(20_000),
        disease={"latent_days": latent_days},
        simulation={"days": 300},
    )
    expected = equations.vaccine(**params, latent_days=latent_days, days=300)
    assert_mean(scores(world)["welfare_loss_utils"], expected["welfare_loss_utils"])


@pytest.mark.parametrize(
    "tables",
    [
        {"disease": {"infectious_days": 7}},
        pytest.param(
            {"disease": {"infectious_days": "gamma(4, 10)", "latent_days": 3}},
            marks=SLOW,
        ),
        pytest.param({"disease": {"duration_shape": 5, "asymptomatic_share": 0.5}}, marks=SLOW),
        pytest.param(
            {
                "disease": {
                    "incubation_days": 5,
                    "transmission_time_days": "skewnormal(0, 2, 1.95)",
                },
                "testing": NO_ISOLATION,
            },
            marks=SLOW,
        ),
        {
            "population": people(5000, "town"),
            "town": {"fatality_by_age": True},
            "disease": {"r0": 1.6},
        },
    ],
    ids=["short", "long", "even", "timed from onset", "by age"],
)
def test_the_deaths_that_vaccine_charges_are_those_that_happen(tables):
    """Deaths cost so much here that the rest of the loss is under a millionth of it."""
    params = ONE_WAVE | {"weight_below_capacity": 1, "deaths_per_diagnosed_week": 0.3}
    params |= {"death_cost": 1e9, "discount_per_week": 1e-6}
    tables = {"population": people(5000), "simulation": {"days": 300}} | tables
    ratios = [
        run.metrics(gains=False)["welfare_loss_utils"] / 1e9 / run.path()["new_deaths"].sum()
        for run in runs(World("vaccine", params, **tables), replicates=12)
    ]
    assert_mean(ratios, 1, slack=1e-4)


@pytest.mark.parametrize("latent_days", [pytest.param(0, marks=SLOW), 7])
def test_latent_people_lose_no_output_and_add_no_debt_in_timing(latent_days):
    params = {"initial_infected": 0.01}
    world = World(
        "timing",
        params,
        population=people(20_000),
        disease={"latent_days": latent_days},
        simulation={"days": 364},
    )
    simulated, expected = scores(world), equations.timing(**params, latent_days=latent_days)
    for name in ("debt_pp", "gdp_loss_pct", LOSS):
        assert_mean(simulated[name], expected[name])


def test_latent_people_fill_no_hospital():
    params = {"fatality": 0, "fatality_slope": 0.06}
    world = World("lockdown", params, population=people(20_000), disease={"latent_days": 9})
    simulated, expected = scores(world), equations.lockdown(**params, latent_days=9)
    assert expected["total_deaths_pct"] == pytest.approx(0.90, abs=0.005)
    assert_mean(simulated["deaths_pct"], expected["total_deaths_pct"])
    assert_mean(simulated[LOSS], expected[LOSS])


@pytest.mark.parametrize("days", [60, *(pytest.param(days, marks=SLOW) for days in (None, 3000))])
def test_isolation_and_imports_go_on_after_a_lockdown_run(days):
    """Isolation holds R at 0.5. Without it, the few cases left would start a whole epidemic."""
    params = {"initial_infected": 0.002}
    world = World(
        "lockdown",
        params,
        population=people(10_000),
        disease={"presymptomatic_days": 3, "imports_per_day": 0.2},
        simulation={"days": days},
    )
    expected = equations.lockdown(**params, onset_days=3, imports=0.2 / 10_000)
    assert_mean(scores(world)[LOSS], expected[LOSS])


def test_isolation_goes_on_after_a_timing_run():
    params = {"initial_infected": 0.05, "fit_to_work_share": 1}
    world = World(
        "timing",
        params,
        population=people(20_000),
        disease={"presymptomatic_days": 4},
        simulation={"days": 20},
    )
    simulated, expected = scores(world), equations.timing(**params, onset_days=4)
    for name in ("debt_pp", LOSS):
        assert_mean(simulated[name], expected[name])


@pytest.mark.parametrize("latent_days", [0, 3])
@pytest.mark.parametrize(
    ("days", "start", "end"),
    [(300, 298, 300), (300, 140, 300 + 160 - 14), (450, 80, np.inf)],
    ids=["two days", "second half", "over a year"],
)
@SLOW
def test_only_a_standing_lockdown_is_charged_after_the_run(latent_days, days, start, end):
    params = {"antibody_test": False}
    world = World(
        "lockdown",
        params,
        population=people(10_000),
        disease={"latent_days": latent_days},
        simulation={"days": days},
    )
    expected = equations.lockdown(0.7, (start, end), **params, latent_days=latent_days)
    assert_mean(scores(world, Schedule([start], [0.7]))[LOSS], expected[LOSS])


@pytest.mark.parametrize("latent_days", [0, pytest.param(3, marks=SLOW)])
def test_two_days_of_lockdown_earn_no_credit_for_ever_in_timing(latent_days):
    params = {"regime": "infected", "initial_infected": 0.005}
    world = World(
        "timing",
        params,
        population=people(20_000),
        disease={"latent_days": latent_days},
        simulation={"days": 20},
    )
    expected = equations.timing((18, 20), **params, latent_days=latent_days)
    assert_mean(scores(world, Schedule([18, 20], [1.0, 0.0]))[LOSS], expected[LOSS])


def test_a_lockdown_that_nobody_obeys_costs_no_output_after_the_run():
    """Nobody dies, as the paper charges for locking down the dead."""
    world = World(
        "lockdown",
        {"antibody_test": False, "fatality": 0, "fatality_slope": 0},
        population=people(1000) | {"compliance": 0},
        simulation={"days": 400},
    )
    run = Simulation(world, Constant(0.7)).run()
    assert not run.counts()["at_home"].any()
    assert run.metrics()["output_loss_pct"] == 0


def test_a_constant_lockdown_that_half_obey_is_charged_for_ever_after_a_short_run():
    """Nobody is infected, so the loss is the share at home times r / (r + nu)."""
    world = World(
        "lockdown",
        {"initial_infected": 0, "initial_susceptible": 1},
        population=people(2000) | {"compliance": 0.5},
        simulation={"days": 30},
    )
    assert_mean(scores(world, Constant(0.6))[LOSS], 100 * 0.3 * 0.05 / (0.05 + 0.667))


def test_ten_years_of_imports_after_a_timing_run_add_to_the_debt():
    short, long = (
        Simulation(
            World(
                "timing",
                {"fit_to_work_share": 1},
                population=people(2000),
                disease={"presymptomatic_days": 3, "imports_per_day": 0.2},
                simulation={"days": days},
            ),
            Constant(0.0),
        ).run()
        for days in (100, 100 + 3650)
    )
    years_away = long.path()["isolated"].sum() / (7 * 52)
    transfers_and_lost_revenue = 0.25 * 0.8 + 0.5 * 0.25 / 0.75
    expected = 100 * transfers_and_lost_revenue * years_away
    assert short.metrics()["debt_pp"] == pytest.approx(expected)


@SLOW
def test_the_length_of_a_run_in_a_town_does_not_change_the_loss():
    short, long = (
        scores(World("lockdown", population=people(5000, "town"), simulation={"days": days}))[LOSS]
        for days in (15, 400)
    )
    assert_mean(short - long, 0, slack=1e-3 * long.mean())


WORLDS = {
    "the paper's": {},
    "asymptomatic": {"disease": {"asymptomatic_share": 0.4}},
    "town": {"population": people(2000, "town"), "disease": {"latent_days": 3}},
    "imports": {"disease": {"r0": 1.5, "imports_per_day": 1}, "testing": {"compliance": 0.5}},
}


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize(
    ("model", "nothing", "policy", "gain", "harm"),
    [
        ("testing", NO_POLICY, Constant(Orders(0.2, 0.2, 0.2, test=1)), "welfare_gain_pct", LOSS),
        ("vaccine", NOT_EVEN_A_VACCINE, Constant(0.3), "deaths_averted_pct", "deaths_pct"),
    ],
    ids=["testing", "vaccine"],
)
def test_a_gain_is_against_no_policy_in_the_same_world(name, model, nothing, policy, gain, harm):
    params = {"vaccine_week": 2} if model == "vaccine" else {}
    tables = {"population": people(2000), "simulation": {"days": 140}} | WORLDS[name]
    world = World(model, params, **tables)
    without, under = (Simulation(world, each, 3).run().metrics() for each in (nothing, policy))
    assert without[gain] == 0
    assert under[harm] != without[harm]
    assert under[gain] == pytest.approx(without[harm] - under[harm], rel=1e-9)


def programme(model, **tables):
    """A run in which nobody acts on a diagnosis, so that no programme changes the epidemic."""
    world = World(
        model,
        population=people(1000),
        disease={"incubation_days": 5},
        testing=NO_ISOLATION | tables.pop("testing", {}),
        simulation={"days": 63},
        **tables,
    )
    return Simulation(world, NO_POLICY, first_cases=range(20)).run()


@pytest.mark.parametrize("model", MODELS)
def test_useless_tests_cost_money(model):
    useless = programme(model, testing={"screening_per_day": 1, "sensitivity": 0})
    tests = useless.counts()["tests"].sum() / 1000
    assert 10 < tests < 64
    assert useless.metrics()[COST] - programme(model).metrics()[COST] == pytest.approx(50 * tests)


@pytest.mark.parametrize("model", MODELS)
def test_useless_interviews_and_notices_cost_money(model):
    useless = programme(model, tracing={"compliance": 0, "coverage": 0.1})
    interviews = useless.line_list()["diagnosed_day"].count() / 1000
    notices = useless.counts()["traced"].sum() / 1000
    assert interviews > 0.1 and notices > 0.1
    extra = useless.metrics()[COST] - programme(model).metrics()[COST]
    assert extra == pytest.approx(100 * interviews + 10 * notices)
