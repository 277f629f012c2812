from datetime import date

import numpy as np
import pytest

from abm import Simulation, World
from calibration import FitSettings
from calibration.fit.dynamics import INFECTIOUS, LATENT, Disease, simulate
from calibration.fit.outbreak import delay_weights
from calibration.fit.periods import lockdowns, periods_of
from planner import Constant, InputError, with_measures


@pytest.mark.parametrize("mean_days", [0, 0.3, 5, 60])
def test_a_delay_loses_nobody_and_has_its_mean(mean_days):
    weights = delay_weights(mean_days)
    assert weights.sum() == pytest.approx(1, abs=1e-5)
    assert weights @ np.arange(len(weights)) == pytest.approx(mean_days, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("first_cases", "latent_days"), [(100, 0.0), (200, 2.0), (1200, 2.0)])
def test_an_outbreak_varies_as_it_does_on_agents(first_cases, latent_days):
    """Two starts pass from single events to their diffusion limit, and one begins there."""
    people, runs, rates = 100_000, 200, np.where(np.arange(20) < 12, 0.6, 0.15)
    disease, rng = Disease(float(people), latent_days, 5.0, 0.01, 0.05), np.random.default_rng(1)
    latent = float(first_cases if latent_days else 0)
    stocks = float(people - first_cases), latent, first_cases - latent
    ends = [simulate(disease, stocks, rates, rng)[-1] for _ in range(runs)]
    quick = np.log([end[LATENT] + end[INFECTIOUS] for end in ends])

    share = first_cases / people
    start = {"initial_infected": share, "initial_susceptible": 1 - share}
    world = World(
        "lockdown",
        {"transmission_per_day": 0.6, "infectious_days": 5.0} | start,
        population={"agents": people},
        disease={"latent_days": latent_days},
        simulation={"days": 19, "step_days": 0.25, "seed": 2},
    )
    policy = with_measures(Constant(0), [{"transmission": 0.25, "from_day": 12}])
    full = np.log([Simulation(world, policy, k).run().state().infected for k in range(runs)])
    assert quick.mean() == pytest.approx(full.mean(), abs=3.5 * full.std() * np.sqrt(2 / runs))
    assert np.log(quick.std() / full.std()) == pytest.approx(0, abs=3.5 / np.sqrt(runs))


def march(*days):
    return [date(2020, 3, day) for day in days]


@pytest.mark.parametrize(
    ("starts", "ends", "changes", "expected"),
    [
        ([5], [9], [], [(4, True, "effectiveness"), (8, False, None)]),
        ([5], [9], [9], [(4, True, "effectiveness"), (8, False, "3")]),
        ([9, 5], [], [], [(4, True, "effectiveness"), (8, True, "3")]),
        ([5], [25], [3], [(2, False, "2"), (4, True, "effectiveness"), (24, False, None)]),
        ([5, 15], [9], [], [(4, True, "effectiveness"), (8, False, "3"), (14, True, "4")]),
    ],
)
def test_each_date_begins_a_period(starts, ends, changes, expected):
    settings = FitSettings(
        lockdown_start=march(*starts), lockdown_end=march(*ends), change=march(*changes)
    )
    found = [
        (p.first_day, p.locked, p.parameter and p.parameter.removeprefix("transmission_per_day_"))
        for p in periods_of(settings, *march(1, 20))[1:]
    ]
    assert found == expected


def test_a_lockdown_ends_once():
    with pytest.raises(InputError, match="ends on both 2020-03-08 and 2020-03-09"):
        lockdowns(FitSettings(lockdown_start="2020-03-05", lockdown_end=march(8, 9)))
