"""Both theories follow the measures that a mean field does."""

import numpy as np
import pytest

from abm.theory.branching import extinction_chance
from abm.theory.noise import infected_spread
from planner import Constant
from tests.abm.interventions.worlds import policy, world
from tests.abm.tools import assert_share, runs

NO_CASES = {"lockdown": {"initial_infected": 0}, "testing": {"initial_unknown_infected": 0}}


@pytest.mark.parametrize("model", NO_CASES)
def test_the_noise_is_that_of_the_same_epidemic_without_measures(model):
    place = world(model, params={"antibody_test": False})
    problem, params = place.model, place.params
    slower = params.replace(**{key: 0.7 * getattr(params, key) for key in problem.transmission})
    paths = (
        problem.mean_field(params, policy({"transmission": 0.7}, {"stay_home": 0.2}), days=56),
        problem.mean_field(slower, Constant(0.2), days=56),
    )
    epidemics = place.epidemic, world(model, params=dict(slower)).epidemic
    one, other = (
        infected_spread(e, p, place.weekly) for e, p in zip(epidemics, paths, strict=True)
    )
    assert one == pytest.approx(other, rel=1e-5)
    assert np.all(one[1:] > 0)


@pytest.mark.slow
@pytest.mark.parametrize("model", NO_CASES)
def test_extinction(model):
    rule = policy({"transmission": 0.8, "from_day": 7}, {"doses_per_day": 0.01, "to_day": 21})
    place = world(model, 5000, 42, NO_CASES[model])
    healthy = place.model.mean_field(place.params, rule, days=42)
    died_out = [not run.state().infected for run in runs(place, rule, 1000, first_cases=[0])]
    assert_share(sum(died_out), 1000, extinction_chance(place.epidemic, healthy, place.weekly))
