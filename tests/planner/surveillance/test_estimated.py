"""The policy that sees only reports, against planners who see the truth."""

import copy
import pickle

import numpy as np
import pytest

from abm import Simulation
from benchmarks.studies import estimation
from benchmarks.studies.estimation import REPORTS
from experiments import Runner, load_scenario
from experiments.execution.arms import make_arm
from experiments.scenario.policies import PolicySpec
from planner import Observation, Reports
from tests.papers import PAPERS


def arm(model, values=(), **keys):
    tables = {"model": model, "surveillance": REPORTS, "population": {"agents": 20_000}}
    scenario = load_scenario(tables, {"simulation.days": 70, **dict(values)})
    return make_arm("blind", PolicySpec(kind="estimated", **keys), scenario)


def simulate(chosen, policy=None):
    return Simulation(chosen.scenario.world(), policy or chosen.policy).run()


@pytest.mark.parametrize(
    "model", [pytest.param(m, marks=[pytest.mark.slow] * (m == "vaccine")) for m in PAPERS]
)
def test_the_true_state_never_changes_its_orders(model):
    chosen = arm(model, {"simulation.days": 100 if model == "timing" else 42}, depth_scale=0.9)

    def misled(seen):
        s, i, r, d = seen.rng.dirichlet(np.ones(4))
        stocks = {"recovered": r, "dead": d, "known_infected": i / 2, "unknown_recovered": r / 2}
        return chosen.policy(seen._replace(susceptible=s, infected=i, **stocks))

    path = simulate(chosen).path()
    assert simulate(chosen, misled).path().tobytes() == path.tobytes()
    assert np.ptp(path["home_unknown"][:-1]) + np.ptp(path["home_infected"][:-1]) > 0


@pytest.mark.parametrize("values", [{}, {"simulation.step_days": 0.5}])
def test_on_the_mean_field_it_matches_the_planner(values):
    chosen = arm("lockdown", {"simulation.days": 365, **values})
    loss = chosen.scenario.score(chosen.mean_field())["welfare_loss_pct"]
    assert loss == pytest.approx(chosen.solution.metrics["welfare_loss_pct"], abs=0.002)


def test_it_learns_transmission_and_the_share_from_where_its_beliefs_put_them():
    believes = {"transmission_per_day": 0.25, "case_share": 0.5}
    last = simulate(
        arm("lockdown", {"population.agents": 200_000, "simulation.days": 150}, believes=believes)
    ).policy.estimates[-1]
    assert 0.25 * last.transmission == pytest.approx(0.2, rel=0.1)
    assert 0.5 * last.case_share == pytest.approx(0.3, rel=0.1)


def test_it_follows_transmission_that_drifts():
    """An epidemic and its reports made here, in which transmission falls by half and returns."""
    policy, rng = (
        arm("lockdown", {"surveillance.case_delay_days": 0}, depth_scale=0).policy,
        np.random.default_rng(1),
    )
    s, i, cases, deaths, errors = 0.98, 0.01, [], [], []
    for day in range(160):
        policy(Observation(day, 0, 0, reports=Reports(cases, deaths, population=10**6)))
        errors.append(np.log(policy.estimates[-1].infected / i))
        new = dead = 0.0
        for _ in range(20):
            flow = 0.2 * (1 - 0.5 * np.sin(np.pi * min(day / 80, 1))) * s * i / 20
            dead += (0.01 + 0.05 * i) * i / 18 / 20
            s, i, new = s - flow, i + flow - i / 18 / 20, new + flow
        cases.append(rng.poisson(0.3e6 * new * rng.gamma(20, 1 / 20)))
        deaths.append(rng.poisson(1e6 * dead * rng.gamma(20, 1 / 20)))
    assert np.abs(errors[10:]).mean() < 0.15
    assert min(each.transmission for each in policy.estimates) < 0.7


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("lockdown", {"surveillance": {}}),
        ("lockdown", {"surveillance": {"death_share": 0}}),
        ("lockdown", {"surveillance.weekday_pattern": [1, 1, 1, 1, 1, 0, 0]}),
        ("lockdown", {"params.initial_infected": 0, "disease.imports_per_day": 5}),
        ("lockdown", {"disease.incubation_days": 5, "tracing.coverage": 0.5, "surveillance": {}}),
        ("lockdown", {"population.contacts": "town", "disease.latent_days": 3}),
        ("testing", {"population.contacts": "town", "surveillance": {}, "simulation.days": 105}),
    ],
)
def test_it_keeps_track_in_worlds_that_its_model_does_not_describe(model, values):
    simulation = simulate(arm(model, values))
    last, path = simulation.policy.estimates[-1], simulation.path()
    assert 1 / 3 < last.infected / path["infected"][path["day"] == last.day].item() < 3


@pytest.mark.parametrize("untold", [{"death_delay_days": 21}, {"death_share": 0}])
def test_late_or_missing_deaths_do_not_hide_the_epidemic(untold):
    values = {f"surveillance.{key}": value for key, value in untold.items()}
    chosen = arm("lockdown", {"population.agents": 100_000, "simulation.days": 200}).under(values)
    loss = chosen.scenario.score(chosen.mean_field())["welfare_loss_pct"]
    late_feedback_regret = 0.176  # From an independent trial.
    assert loss - chosen.solution.metrics["welfare_loss_pct"] < late_feedback_regret / 2


def test_a_little_screening_changes_little_of_what_it_expects():
    plain, screened = (
        arm("testing", {"surveillance": {}, "testing.screening_per_day": rate}).policy
        for rate in (0, 1e-9)
    )
    assert screened.surveillance.case_share is plain.surveillance.case_share is None
    assert screened.surveillance.diagnosis_share == pytest.approx(1)


def test_a_run_can_be_copied_and_pickled_halfway():
    chosen = arm("lockdown")
    halfway = Simulation(chosen.scenario.world(), chosen.policy)
    for _ in range(30):
        halfway.step()
    for each in (copy.deepcopy(halfway), pickle.loads(pickle.dumps(halfway)), halfway):
        assert each.run().path().tobytes() == simulate(chosen).path().tobytes()
    assert chosen.policy.estimates == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transmission", "share", "most"),
    [(0.16, 0.3, 0.02), (0.2, 0.3, 0.02), (0.25, 0.3, 0.02), (0.25, 0.2, 0.03), (0.16, 0.45, 0.03)],
)
def test_its_regret_is_small_and_its_band_holds(transmission, share, most):
    row = estimation.lockdown_row(transmission, share, 16, Runner(1))
    assert row.estimated.value < most < row.late.value
    margin = 4 * row.coverage.error
    assert 0.8 - margin < row.coverage.value < 0.97 + margin


@pytest.mark.slow
@pytest.mark.parametrize("model", ["testing", "timing", "vaccine"])
def test_it_beats_late_feedback_or_ties(model):
    saving = estimation.measure(model, {}, 8, Runner(1), days=364).saving
    assert saving.value > -4 * saving.error
