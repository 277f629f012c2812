import math
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import linregress

from calibration import GrowthSettings, ReadOptions, estimate_growth
from planner import InputError

START = date(2020, 3, 1)


def table(header, rows, first=0):
    lines = (f"{START + timedelta(day)},{row}" for day, row in enumerate(rows, first))
    return "\n".join([header, *lines])


def doubling(days, every=4):
    return [25 * 2 ** (day / every) for day in range(days)]


def test_exponential_growth_is_recovered(save):
    growth = estimate_growth(save(table("date,cases", doubling(60))))
    assert growth.growth_per_day == pytest.approx(math.log(2) / 4)
    assert growth.transmission_per_day == pytest.approx(math.log(2) / 4 + 1 / 18)
    assert (growth.first_date, growth.first_active) == (date(2020, 3, 9), 100)
    assert growth.window["day"].tolist() == list(range(25))
    assert growth.window["fitted"].tolist() == pytest.approx(doubling(33)[8:])


def test_slope_and_error_match_scipy_despite_missing_days(save):
    cases = np.cumsum(np.random.default_rng(1).poisson(doubling(25))) + 100
    days = [day for day in range(25) if day not in (3, 4, 11)]
    rows = [value if day in days else "" for day, value in enumerate(cases)]
    growth = estimate_growth(save(table("date,total_cases", rows)))
    line = linregress(days, np.log(cases[days]))
    assert (growth.growth_per_day, growth.standard_error) == pytest.approx(
        (line.slope, line.stderr)
    )


def test_separate_files_are_joined_on_dates(save):
    active = doubling(40)
    cases = save(table("date,cases", [a + 30 * day for day, a in enumerate(active)]))
    deaths = save(table("date,deaths", [10 * day for day in range(2, 50)], 2), "deaths.csv")
    cured = save(table("date,recovered", [max(0, 20 * d) for d in range(-5, 40)], -5), "cured.csv")
    rows = [f"{a + 30 * day},{10 * day},{20 * day}" for day, a in enumerate(active)]
    together = save(table("date,cases,deaths,recovered", rows), "together.csv")
    for growth in (estimate_growth(cases, deaths, cured), estimate_growth(together)):
        assert growth.window["active"].tolist() == pytest.approx(active[8:33])


def test_weekly_counts_give_a_daily_rate(save):
    new = np.diff([0, 100, 200, 400, 800, 1600])
    rows = "".join(f"\n{START + timedelta(7 * k)},{count}" for k, count in enumerate(new))
    growth = estimate_growth(save("date,new_cases" + rows))
    assert growth.growth_per_day == pytest.approx(math.log(2) / 7)


def test_pooling_averages_countries_and_leaves_out_the_world(save):
    series = {"A": doubling(60, 2), "=1+1": doubling(60, 4), "Few": [1] * 60}
    series["World"] = np.sum(list(series.values()), axis=0)
    rows = [table("", [f"{name},{v}" for v in values]) for name, values in series.items()]
    path = save("date,country,cases" + "".join(rows))
    growth = estimate_growth(path)
    assert growth.by_region["region"].tolist() == ["=1+1", "A"]
    assert growth.growth_per_day == pytest.approx(math.log(2) * 3 / 8)
    # With equal windows, the clustered error is that of the mean of the two slopes.
    assert growth.standard_error == pytest.approx(math.log(2) / 8)
    early = estimate_growth(path, settings=GrowthSettings(last_date=date(2020, 3, 9)))
    assert early.by_region["region"].tolist() == ["A"]


@pytest.mark.parametrize(
    ("rows", "message"), [([1, 2, 3], "never reach 100"), ([1, 100, 200], "only 2 report")]
)
def test_too_little_data(save, rows, message):
    with pytest.raises(InputError, match=message):
        estimate_growth(save(table("date,cases", rows)))


@pytest.mark.parametrize(
    ("region", "expected"), [("Italy", 0.2135), ("US", 0.2908), ("Korea, South", 0.1313)]
)
def test_johns_hopkins_growth(public_data, region, expected):
    words = ("confirmed", "deaths", "recovered")
    paths = [public_data / f"time_series_covid19_{word}_global.csv" for word in words]
    growth = estimate_growth(*paths, ReadOptions(region=region))
    assert growth.growth_per_day == pytest.approx(expected, abs=5e-5)
    assert region != "Italy" or growth.first_date == date(2020, 2, 23)


@pytest.mark.parametrize("rate", [-0.04, 0.0, 0.03, 0.15])
@pytest.mark.parametrize("form", ["new", "low", "total", "weekly", "recovered"])
def test_a_series_may_start_mid_outbreak(save, rate, form):
    new = (30 if form == "low" else 500) * np.exp(rate * np.arange(70))
    text = table("date,new_cases", new)
    if form == "total":
        text = table("date,total_cases", 50_000 + new.cumsum())
    elif form == "weekly":
        weeks = enumerate(new.reshape(-1, 7).sum(axis=1))
        text = "date,new_cases" + "".join(f"\n{START + timedelta(7 * k)},{n}" for k, n in weeks)
    elif form == "recovered":
        text = table("date,new_cases,new_recovered", [f"{n},{0.9 * n}" for n in new])
    growth = estimate_growth(save(text))
    assert growth.growth_per_day == pytest.approx(rate, abs=1e-6)
    assert any("mid-outbreak" in note for note in growth.notes)


def test_an_outbreak_that_is_ending_at_the_threshold_does_not_grow(save):
    new = [1, 1, 2, 4, 8, 16, 30, 30, 20, 10, 6, 4, 3, 2, 1, 1, *[0] * 20]
    settings = GrowthSettings(infectious_days=3)
    growth = estimate_growth(save(table("date,new_cases", new)), settings=settings)
    assert -1 / 3 < growth.growth_per_day < -0.2


def test_a_latent_period_gives_the_seir_rate(save):
    settings = GrowthSettings(infectious_days=5, latent_days=4)
    growth = estimate_growth(save(table("date,cases", doubling(60))), settings=settings)
    linearised = [[-1 / 4, growth.transmission_per_day], [1 / 4, -1 / 5]]
    assert np.linalg.eigvals(linearised).max() == pytest.approx(math.log(2) / 4)


def test_prevalence_as_a_share_gives_way_to_the_cases(save):
    rows = [f"{cases},0.01" for cases in doubling(40)]
    growth = estimate_growth(save(table("date,cum_infections,prevalence", rows)))
    assert growth.growth_per_day == pytest.approx(math.log(2) / 4)
