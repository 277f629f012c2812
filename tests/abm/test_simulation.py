"""What holds in every run: accounting, random streams, orders, observation and edge cases."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm import Simulation, World
from planner import Constant, InputError, Orders, Schedule, Threshold, solve
from tests.abm.tools import NO_POLICY, STATES, assert_mean, assert_share, runs, scores
from tests.papers import PAPERS

NATURAL_HISTORY = {
    "latent_days": 3,
    "presymptomatic_days": 4,
    "duration_shape": 3,
    "asymptomatic_share": 0.3,
    "dispersion": 0.5,
    "imports_per_day": 0.5,
}


def small(model="lockdown", params=None, *, agents=5000, days=150, population=None, **tables):
    population = {"agents": agents} | (population or {})
    return World(model, params, population=population, simulation={"days": days}, **tables)


class Spy:
    def __init__(self):
        self.seen = []

    def __call__(self, seen):
        self.seen.append(seen)
        return 0.0


@pytest.mark.parametrize("disease", [{}, NATURAL_HISTORY], ids=["plain", "natural history"])
@pytest.mark.parametrize("contacts", ["mixed", "town"])
@pytest.mark.parametrize("model", PAPERS)
def test_everybody_is_accounted_for_at_every_step(model, contacts, disease):
    world = small(model, agents=3001, days=420, population={"contacts": contacts}, disease=disease)
    run = Simulation(world, Threshold(0.3, on=0.05, off=0.02)).run()
    counts = run.counts()
    assert (counts >= 0).all().all()
    assert (counts[STATES].sum(axis=1) == 3001).all()
    placed = counts[["at_work", "at_home", "isolated"]].sum(axis=1)[:-1]
    assert (abs(placed + counts["dead"][:-1] - 3001) <= counts["new_deaths"][:-1] + 1).all()
    people = run.people()
    assert people["infections"].sum() == counts["infected"][0] + counts["new_infections"].sum()
    assert (people["state"] == "susceptible").sum() == counts["susceptible"].iloc[-1]
    assert np.isfinite(list(run.metrics().values())).all()


@pytest.mark.parametrize("contacts", ["mixed", "town"])
@pytest.mark.parametrize(
    ("params", "population", "orders"),
    [
        ({"effectiveness": 0}, {}, 0.6),
        ({}, {"compliance": 0}, 0.6),
        ({}, {}, Orders(home_recovered=0.9, test=1, isolate=1)),
    ],
    ids=["no effect", "nobody obeys", "nobody at risk is reached"],
)
def test_a_policy_that_changes_nothing_gives_the_same_infections(
    params, population, orders, contacts
):
    world = small(params=params, population=population | {"contacts": contacts})
    columns = ["state", "infected_day", "infected_by"]
    idle, none = (
        Simulation(world, p).run().people()[columns] for p in (Constant(orders), NO_POLICY)
    )
    assert idle.equals(none)
    assert none["infected_by"].count() > 2500


def test_two_policies_have_one_history_until_they_differ():
    early, late = (Simulation(small(), Schedule([d], [0.7])).run().counts() for d in (20, 30))
    assert early[STATES][:21].equals(late[STATES][:21])
    assert early["susceptible"][30] > late["susceptible"][30]


@pytest.mark.parametrize("model", ["lockdown", "testing"])
def test_common_random_numbers_sharpen_the_difference_between_policies(model):
    light, deep = (scores(small(model), Constant(x), 40)["attack_pct"] for x in (0.2, 0.22))
    assert (light - deep).var() < (light.var() + deep.var()) / 2


def test_stepping_equals_running_and_replicates_differ():
    world, policy = small(days=40), Constant(0.3)
    stepped = Simulation(world, policy, 2)
    while not stepped.finished:
        stepped.step()
    assert stepped.counts().equals(Simulation(world, policy, 2).run().counts())
    assert not stepped.counts().equals(Simulation(world, policy, 3).run().counts())
    with pytest.raises(InputError, match="ended on day 40"):
        stepped.step()


def two_group_attack_pct(home, exposure_at_home):
    """The same people stay home throughout: an SIR model with two kinds of people."""
    exposure = np.array([1, exposure_at_home])

    def change(_, y):
        new = 0.2 * exposure * y[:2] * (exposure @ y[2:])
        return [*-new, *(new - y[2:] / 18)]

    start = np.outer([0.98, 0.01], [1 - home, home]).ravel()
    return 100 * (1 - solve_ivp(change, (0, 150), start, rtol=1e-9, atol=1e-12).y[:2, -1].sum())


@pytest.mark.parametrize("agents", [30_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("population", "home", "exposure"),
    [
        ({"assignment": "rotating"}, 1, 1 - 0.5 * 0.7),
        ({"assignment": "persistent"}, 0.7, 0.5),
        ({"assignment": "rotating", "compliance": 0.6}, 0.6, 1 - 0.5 * 0.7),
        ({"assignment": "persistent", "compliance": 0.6}, 0.6 * 0.7, 0.5),
    ],
    ids=str,
)
def test_assignment_and_compliance_have_their_own_limits(population, home, exposure, agents):
    """Rotating once a day, and not continuously, is allowed a fifth of a point."""
    attack = scores(small(agents=agents, population=population), Constant(0.7), 12)["attack_pct"]
    slack = 0.2 if population["assignment"] == "rotating" else 0
    assert_mean(attack, two_group_attack_pct(home, exposure), slack)


@pytest.mark.parametrize(("assignment", "twice"), [("rotating", 0.16), ("persistent", 0.4)])
def test_who_is_at_home_on_two_days_running(assignment, twice):
    world = small(params={"initial_infected": 0}, population={"assignment": assignment})
    run, at_home = Simulation(world, Constant(0.4)), []
    for _ in range(2):
        run.step()
        at_home.append(run.people().query("state == 'susceptible'")["place"] == "home")
    assert at_home[1].sum() == run.counts()["at_home"][1]
    assert_share((at_home[0] & at_home[1]).sum(), 4900, twice)


@pytest.mark.parametrize("antibody_test", [True, False])
def test_the_recovered_are_spared_only_if_they_are_known(antibody_test):
    params = {"antibody_test": antibody_test, "max_lockdown": 1}
    people = Simulation(small(params=params, days=40), Constant(1.0)).run().people()
    places = people.query("state == 'recovered'")["place"]
    assert set(places) == {"work" if antibody_test else "home"}


def test_a_delayed_policy_sees_the_old_state_and_todays_date():
    spy = Spy()
    path = Simulation(small(days=30, observation={"delay_days": 5}), spy).run().path()
    assert [seen.day for seen in spy.seen] == list(range(30))
    assert [seen.infected for seen in spy.seen] == [path["infected"][0]] * 5 + [
        *path["infected"][:25]
    ]


def test_a_survey_is_unbiased_with_binomial_noise_and_leaves_the_epidemic_alone():
    spy, params = Spy(), {"infectious_days": 200, "transmission_per_day": 0.01, "fatality": 0}
    params |= {"initial_susceptible": 0.7, "initial_infected": 0.3, "fatality_slope": 0}
    surveyed = small(params=params, days=600, observation={"survey_size": 200})
    path = Simulation(surveyed, spy).run().path()
    truth = path["infected"][:-1]
    errors = ([seen.infected for seen in spy.seen] - truth) / np.sqrt(truth * (1 - truth) / 200)
    assert_mean(errors, 0)
    assert_mean(errors**2, 1)
    assert (path == Simulation(small(params=params, days=600), NO_POLICY).run().path()).all()


def test_the_testing_model_asks_for_orders_weekly_even_when_people_move_daily():
    spy = Spy()
    run = Simulation(small("testing", days=21, population={"contacts": "town"}), spy).run()
    assert [(seen.day, seen.hold_days) for seen in spy.seen] == [(0, 7), (7, 7), (14, 7)]
    assert len(run.path()) == 22


@pytest.mark.parametrize("model", PAPERS)
def test_without_cases_nothing_is_lost(model):
    params = {"initial_unknown_infected" if model == "testing" else "initial_infected": 0}
    world = small(model, params)
    metrics = Simulation(world, solve(model, params).policy).run().metrics()
    assert metrics["deaths_pct"] == metrics["peak_infected_pct"] == 0
    assert metrics[world.model.loss] == pytest.approx(0, abs=0.01)


def test_below_an_r0_of_one_each_case_leads_to_a_geometric_total():
    params = {"transmission_per_day": 0.1, "infectious_days": 5, "initial_susceptible": 0.999}
    world = small(params=params | {"initial_infected": 0.001}, agents=100_000)
    totals = [run.counts()["new_infections"].sum() for run in runs(world, replicates=60)]
    assert_mean(totals, 100 * 0.5 / (1 - 0.5))


def test_one_case_dies_out_with_chance_one_over_r0():
    world = small(params={"infectious_days": 2, "transmission_per_day": 1.25}, agents=2000, days=30)
    left = np.array(
        [run.state().susceptible for run in runs(world, replicates=600, first_cases=[0])]
    )
    assert_share(np.sum(left > 1900), 600, 1 / 2.5)


def test_the_optimal_lockdown_is_lifted_when_an_outbreak_dies_out():
    policy, world = solve("lockdown").policy, small(agents=100, days=365)
    run = next(run for run in runs(world, policy, 50) if run.state().susceptible > 95)
    counts = run.counts()
    assert counts["infected"].iloc[-1] == 0
    assert not counts.query("infected == 0")["at_home"].any()


@pytest.mark.parametrize("agents", [1, 2, 64, 65])
@pytest.mark.parametrize("model", PAPERS)
def test_a_tiny_population_has_a_case_and_finite_scores(model, agents):
    run = Simulation(small(model, agents=agents), Constant(0.2)).run()
    assert run.counts()["infected"][0] >= 1
    assert (run.counts()[STATES].sum(axis=1) == agents).all()
    assert np.isfinite(list(run.metrics().values())).all()


def test_first_cases_can_be_named_in_an_array():
    people = Simulation(small(), NO_POLICY, first_cases=np.array([0, 7, 7])).people()
    assert people.query("state == 'infectious'").index.tolist() == [0, 7]


def test_latent_and_infectious_periods_are_gamma_distributed():
    from scipy.stats import gamma

    params = {"transmission_per_day": 0, "initial_susceptible": 0, "initial_infected": 1}
    disease = {"latent_days": 18, "duration_shape": 2.5}
    run = Simulation(small(params=params, agents=40_000, days=25, disease=disease), NO_POLICY).run()
    states = run.people()["state"]
    assert_share(sum(states == "latent"), 40_000, gamma.sf(25, 2.5, scale=18 / 2.5))
    assert_share(run.state().infected, 40_000, gamma.sf(25, 5, scale=18 / 2.5))


def test_imports_arrive_at_their_rate():
    params = {"transmission_per_day": 0, "initial_susceptible": 1, "initial_infected": 0}
    world = small(params=params, agents=20_000, days=100, disease={"imports_per_day": 50})
    assert_share(Simulation(world, NO_POLICY).run().state().susceptible, 20_000, np.exp(-0.25))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"population": {"agents": 0}}, "population.agents is 0"),
        ({"population": {"agent": 5}}, "did you mean 'agents'"),
        ({"population": {"compliance": 80}}, r"did you mean 0\.8"),
        ({"population": {"agents": 2 * 10**9, "contacts": "town"}}, "population.agents is 2,000"),
        ({"population": {"layer_weights": {"work": 1}}}, "unknown layer 'work'"),
        ({"population": {"meetings_per_day": 0}}, "cannot carry the model's R0"),
        ({"disease": {"latent_days": float("nan")}}, "disease.latent_days is nan"),
        ({"simulation": {"step_days": 0.3}}, "must divide a day"),
        ({"town": {"fatality_by_age": True}}, "needs ages"),
    ],
)
def test_bad_settings_get_one_line(tables, message):
    with pytest.raises(InputError, match=message) as error:
        World("lockdown", **tables)
    assert "\n" not in str(error.value)
