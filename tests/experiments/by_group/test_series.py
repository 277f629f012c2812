"""The reproduction number of a model with several stages and groups."""

import numpy as np
import pytest

from abm import Simulation, World
from experiments.analysis.series import series, simulated_series
from planner import Constant, declare
from planner.registry import with_params

STAGES = {
    "exposed": {"days": 3, "then": "mild"},
    "mild": {
        "days": 2,
        "infectiousness": 0.5,
        "then": {"ill": [0.3, 0.9], "recovered": [0.7, 0.1]},
    },
    "ill": {"days": 6, "shape": 2, "infectiousness": 1, "then": {"bed": 0.4, "recovered": 0.6}},
    "bed": {"days": 30, "hospital": True},
}
TWO_GROUPS = {"stages": STAGES, "population_share": [0.7, 0.3]}


@pytest.mark.parametrize("r0", [0.6, 2.5])
def test_with_even_mixing_r_is_r0_times_the_susceptible_share(r0):
    """A head count would include the long stay in hospital, where nobody is infected."""
    stages = STAGES | {"mild": STAGES["mild"] | {"then": "ill"}}
    model, params = with_params(declare(r0=r0, **TWO_GROUPS | {"stages": stages}), None)
    path = model.mean_field(params, Constant())
    shown = series(model, params, path)["reproduction_number"]
    susceptible = (path["susceptible"][1:] + path["susceptible"][:-1]) / 2
    known = ~np.isnan(shown)
    assert known[:150].all()
    assert shown[known] == pytest.approx(r0 * susceptible[known], rel=5e-3)


def test_at_the_threshold_r_is_the_next_generation_eigenvalue():
    contacts, shares = np.array([[9, 0.6], [1.4, 2]]), np.array([0.7, 0.3])
    assert shares[0] * contacts[0, 1] == pytest.approx(shares[1] * contacts[1, 0])
    exposure = 2 * 0.5 + 6 * np.array([0.3, 0.9])
    mixing = contacts / np.linalg.eigvals(contacts).max()
    rate = 1 / np.linalg.eigvals(exposure[:, None] * mixing).max()
    keys = {"contacts": {"all": contacts.tolist()}, "initial_infected": 1e-9, "horizon_days": 200}
    model, params = with_params(declare(transmission_per_day=rate, **TWO_GROUPS, **keys), None)
    shown = series(model, params, model.mean_field(params, Constant()))
    assert shown["reproduction_number"][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("disease", [{}, {"infectious_days": 12, "latent_days": 4, "r0": 2.5}])
def test_the_agents_r_follows_their_own_natural_history(disease):
    stages = {"ill": STAGES["ill"] | {"shape": 1}, "bed": STAGES["bed"]}
    model = declare(r0=2.5, stages=stages, horizon_days=40, initial_infected=0.01)
    run = Simulation(World(model, population={"agents": 50_000}, disease=disease), Constant()).run()
    path, shown = run.path(), simulated_series(run)["series:reproduction_number"]
    expected = 2.5 * (path["susceptible"][1:] + path["susceptible"][:-1]) / 2
    # Each day's R is a Poisson count over its expectation.
    error = np.sqrt(np.sum(expected[3:] ** 2 / (50_000 * path["new_infections"][3:-1]))) / 37
    assert shown[3:].mean() == pytest.approx(expected[3:].mean(), abs=4 * error)
