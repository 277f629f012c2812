from datetime import date

import pytest

from calibration import ReadOptions, SignalSettings, estimate_signals
from planner import InputError

DATA = """date,total_cases,total_tests,active,population
2020-03-01,10,100,10,100000
2020-03-08,30,500,25,100000
2020-03-15,50,1100,20,100000
2020-03-22,90,,40,100000
"""


def typed(positivity, prevalence, tested):
    settings = SignalSettings(positivity=positivity, prevalence=prevalence, tested_share=tested)
    return estimate_signals(settings)


@pytest.mark.parametrize(
    ("figures", "susceptible", "infected"),
    [
        ((0.018, 0.00021, 0.012), 0.00440, 0.384),
        ((0.0302, 0.00088, 0.0048), 0.00285, 0.101),
        ((0.0047, 0.00029, 0.0088), 0.00674, 0.110),
    ],
    ids=["South Korea", "Germany", "Australia"],
)
def test_the_three_countries(figures, susceptible, infected):
    signals = typed(*figures)
    assert round(signals.signal_if_susceptible, 5) == susceptible
    assert round(signals.signal_if_infected, 3) == infected


def test_the_probabilities_give_back_the_figures():
    signals = typed(0.1, 0.004, 0.01)
    infected, susceptible = signals.signal_if_infected, signals.signal_if_susceptible
    assert 0.004 * infected / (0.004 * infected + 0.996 * susceptible) == pytest.approx(0.1)
    assert 0.02 * infected + 0.98 * susceptible == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (50 / 1100, 40e-5, 0.011)),
        ({"first_date": date(2020, 3, 2), "last_date": date(2020, 3, 15)}, (0.04, 25e-5, 0.01)),
        ({"tested_per": "week", "prevalence": 0.001}, (50 / 1100, 0.001, 0.005)),
    ],
)
def test_figures_from_a_file(save, settings, expected):
    signals = estimate_signals(SignalSettings(**settings), save(DATA))
    assert (signals.positivity, signals.prevalence, signals.tested_share) == pytest.approx(expected)


def test_impossible_or_missing_figures(save):
    with pytest.raises(InputError, match="above 1"):
        typed(0.03, 0.001, 0.5)
    with pytest.raises(InputError, match="--prevalence is missing"):
        typed(0.03, None, 0.01)
    with pytest.raises(InputError, match="give --population"):
        estimate_signals(SignalSettings(), save(DATA.replace("population", "beds")))


def test_south_korea_from_public_data_has_the_papers_testing_figures(public_data):
    signals = estimate_signals(
        SignalSettings(last_date=date(2020, 4, 30)),
        public_data / "owid-covid-data_12countries_2020.csv",
        ReadOptions(region="South Korea"),
    )
    assert (round(signals.positivity, 3), round(signals.tested_share, 3)) == (0.018, 0.012)


def test_a_first_total_from_long_ago_is_not_all_active(save):
    rows = "".join(f"\n2021-03-{day:02},{90_000 + 10 * day}" for day in range(1, 29))
    settings = SignalSettings(positivity=0.1, tested_share=0.001, population=1e6)
    assert estimate_signals(settings, save("date,total_cases" + rows)).prevalence == 180 / 1e6
