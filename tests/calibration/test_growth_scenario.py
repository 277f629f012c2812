import tomllib

import numpy as np
import pandas as pd
import pytest

from calibration import GrowthSettings
from experiments import calibrate_growth, calibrate_signals, load_scenario

RATE = 0.15
EARLY = {"params.initial_infected": 0, "params.initial_susceptible": 1}
CASES = pd.Series(
    100 * np.exp(RATE * np.arange(30)), pd.date_range("2021-03-01", periods=30), name="total_cases"
)


@pytest.mark.parametrize(
    ("settings", "values", "latent", "expected"),
    [
        ({}, {}, 0, RATE + 1 / 18),
        ({"latent_days": 4, "infectious_days": 5}, {}, 4, (1 + 4 * RATE) * (RATE + 1 / 5)),
        ({}, {"disease.latent_days": 4, "params.infectious_days": 5}, 4, 1.6 * 0.35),
        ({"infectious_days": 5}, {"disease.latent_days": "gamma(2, 2)"}, "gamma(2, 2)", 1.6 * 0.35),
        ({"infectious_days": 5}, {"disease.latent_days": [0, 0, 1]}, [0, 0, 1], 1.3 * 0.35),
        ({"infectious_days": 5}, {"disease.infectious_days": 10}, 0, 0.35),
    ],
)
def test_transmission_suits_the_periods_of_the_scenario(settings, values, latent, expected):
    result = calibrate_growth(CASES, settings=GrowthSettings(**settings), values=values)
    scenario = tomllib.loads(result.texts["scenario.toml"])
    assert scenario["params"]["transmission_per_day"] == pytest.approx(expected, rel=1e-3)
    assert result.summary["transmission_per_day"] == scenario["params"]["transmission_per_day"]
    assert scenario["disease"]["latent_days"] == latent
    assert load_scenario(scenario, EARLY).world().course.growth_per_day == pytest.approx(
        RATE, rel=1e-3
    )


def test_transmission_that_is_set_by_hand_is_named():
    result = calibrate_growth(CASES, values={"params.transmission_per_day": 0.5})
    assert "does not keep this growth" in " ".join(result.summary["notes"])


def test_signals_take_a_data_frame():
    frame = CASES.to_frame().assign(total_tests=10 * CASES, population=1e7)
    summary = calibrate_signals(frame).summary
    assert (summary["place"], summary["positivity"]) == ("the DataFrame", pytest.approx(0.1))
