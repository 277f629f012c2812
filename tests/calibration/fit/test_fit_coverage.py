"""Do the 90% intervals hold the truth? The outbreaks run wholly on agents, and each case is
reported by its own random draw, so nothing here shares the fit's formulas. `pytest -s` shows
widths."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import count, islice, zip_longest

import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from calibration import FitSettings, estimate_fit
from planner import with_measures
from planner.policy import Schedule

START = date(2020, 3, 1)
AHEAD_DAYS = 14


@dataclass(frozen=True)
class Design:
    people: int
    initial_cases: int
    transmission_per_day: float
    infectious_days: float
    days: int
    column: str = "new_cases"
    every_days: int = 1
    reporting_share: float = 1.0
    delay_days: float = 0.0
    lockdown_day: int | None = None
    effectiveness: float = 0.6
    steps_per_day: int = 5
    latent_days: float = 0.0
    changes: dict = field(default_factory=dict)
    """Transmission from each day on."""
    weekdays: tuple = ()
    """Factors on the chance of a report, from Sunday on."""
    dispersion: float = 0.0
    """The variance of each day's own factor on that chance."""
    poisson: bool = False
    """Whether reports are Poisson about the cases, in place of a sample of them."""
    told: dict = field(default_factory=dict)
    seed: int = 2020

    def outbreaks(self):
        """For each outbreak that takes off, its table of reports and what is true of it."""
        share = self.initial_cases / self.people
        params = {
            "transmission_per_day": self.transmission_per_day,
            "infectious_days": self.infectious_days,
            "effectiveness": self.effectiveness,
            "initial_infected": share,
            "initial_susceptible": 1 - share,
        }
        days = self.days + AHEAD_DAYS
        world = World(
            "lockdown",
            params,
            population={"agents": self.people},
            disease={"latent_days": self.latent_days},
            simulation={"days": days, "step_days": 1 / self.steps_per_day, "seed": self.seed},
        )
        measures = [
            {"transmission": rate / self.transmission_per_day, "from_day": day, "to_day": end}
            for (day, rate), end in zip_longest(self.changes.items(), list(self.changes)[1:])
        ]
        policy = with_measures(Schedule([self.lockdown_day or days], [0.7]), measures)
        for replicate in count():
            steps = Simulation(world, policy, replicate).run().counts()[:-1]
            if steps.loc[steps["day"] < self.days, "new_infections"].sum() >= 100:
                counts = self.reported(steps, np.random.default_rng([self.seed, replicate]))
                past, ahead = np.split(counts, [self.days // self.every_days])
                ends = [START + timedelta(self.every_days * (k + 1) - 1) for k in range(len(past))]
                today = steps.iloc[(self.days - 1) * self.steps_per_day]
                truth = self.parameters() | {"infected_today": today["infected"]}
                truth["next_two_weeks"] = ahead.sum()
                yield pd.DataFrame({"date": ends, self.column: past}), truth

    def reported(self, steps, rng):
        if self.column == "active":
            return steps["infected"].to_numpy()[:: self.steps_per_day]
        events = steps["new_deaths" if self.column == "new_deaths" else "new_infections"]
        days = np.repeat(steps["day"].to_numpy(), events.round().astype(int))
        days += 0.5 / self.steps_per_day
        days += rng.gamma(4, self.delay_days / 4, len(days))
        counts = np.histogram(days, np.arange(0, self.days + AHEAD_DAYS + 1, self.every_days))[0]
        chances = self.reporting_share * np.resize(self.weekdays or 1.0, len(counts))
        if self.dispersion:
            chances *= rng.gamma(1 / self.dispersion, self.dispersion, len(counts))
        if self.poisson:
            return rng.poisson(counts * chances)
        return rng.binomial(counts, np.minimum(chances, 1))

    def settings(self, **more):
        known = {"population": self.people, "start_date": START}
        known |= {"infectious_days": self.infectious_days, "latent_days": self.latent_days}
        known["change"] = [START + timedelta(day) for day in self.changes]
        if self.lockdown_day:
            known["lockdown_start"] = START + timedelta(self.lockdown_day)
        return FitSettings(**known | self.told | more)

    def parameters(self):
        later = {f"transmission_per_day_{k}": x for k, x in enumerate(self.changes.values(), 2)}
        return vars(self) | later | {"death_delay_days": self.delay_days}


DESIGNS = {
    "school": Design(
        *(763, 1, 1.67, 2.25, 16),
        column="active",
        steps_per_day=20,
        told={"initial_cases": 1, "infectious_days": 18, "estimate": ["infectious_days"]},
    ),
    "village": Design(2_000, 5, 0.5, 5, 70),
    "weekly": Design(
        *(20_000, 10, 0.3, 7, 140),
        every_days=7,
        reporting_share=0.3,
        delay_days=4,
        told={"delay_days": 4, "estimate": ["reporting_share"]},
    ),
    "lockdown": Design(
        *(50_000, 20, 0.4, 7, 60),
        reporting_share=0.4,
        delay_days=5,
        lockdown_day=18,
        told={"reporting_share": 0.4},
    ),
    "deaths": Design(
        *(500_000, 30, 0.45, 6, 90), column="new_deaths", delay_days=12, lockdown_day=26
    ),
    "waves": Design(
        *(200_000, 30, 0.5, 5, 110),
        latent_days=3,
        changes={35: 0.14, 70: 0.32},
        reporting_share=0.5,
        delay_days=4,
        steps_per_day=2,
        told={"reporting_share": 0.5},
    ),
    "noisy waves": Design(
        *(500_000, 15, 0.7, 4, 120),
        latent_days=4,
        changes={40: 0.18, 85: 0.4},
        reporting_share=0.25,
        delay_days=6,
        weekdays=(0.5, 0.8, 1.3, 1.3, 1.2, 1.1, 0.8),
        dispersion=0.04,
        steps_per_day=2,
        told={"reporting_share": 0.25},
    ),
    "exact waves": Design(
        *(100_000, 20, 0.5, 5, 100), latent_days=3, changes={40: 0.14, 75: 0.35}, steps_per_day=2
    ),
}
DESIGNS["Poisson waves"] = replace(DESIGNS["exact waves"], poisson=True)
DESIGNS["recent change"] = replace(DESIGNS["waves"], days=77, delay_days=8, people=100_000)
WAVES = [name for name in DESIGNS if "waves" in name]


def intervals(fit):
    """Of the unknowns, of today's prevalence, and of the reports of the next two weeks."""
    rows = fit.estimates.set_index("parameter").loc[:"r0"][:-1]
    rows.loc["infected_today"] = fit.today.set_index("state").loc["infected"]
    if "total_low" in fit.forecast:
        second_week = fit.forecast.set_index("week").loc[2]
        rows.loc["next_two_weeks"] = [second_week[f"total_{name}"] for name in rows]
    return rows.reset_index()


def fitted(design, outbreaks, draws, save):
    """By quantity, how the intervals did; and the number of fits that were called bad."""
    found, warned = [], 0
    for seed, (reports, truth) in enumerate(islice(design.outbreaks(), outbreaks)):
        settings = design.settings(draws=draws, seed=seed)
        fit = estimate_fit(save(reports.to_csv(index=False)), settings=settings)
        found.append(intervals(fit).assign(truth=lambda t, x=truth: t["parameter"].map(x)))
        warned += any("misses" in text or "fits badly" in text for text in fit.warnings)
    table = pd.concat(found).astype({"truth": float})
    table = table[(table["parameter"] != "delay_days") | (table["truth"] > 0)]  # 0 is its limit.
    table["held"] = table["truth"].between(table["low"], table["high"])
    table["width"] = table["high"] - table["low"]
    table["error"] = table["estimate"] - table["truth"]
    summary = table.groupby("parameter").agg(
        held=("held", "sum"),
        width=("width", "median"),
        spread=("error", lambda errors: errors.quantile(0.95) - errors.quantile(0.05)),
    )
    print(f"\n{warned} called bad fits\n{summary}")
    return summary, warned


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["school", "village", "weekly", "lockdown", "deaths", "noisy waves"]
)
def test_intervals_hold_the_truth_in_most_of_20_outbreaks(name, save):
    summary, warned = fitted(DESIGNS[name], 20, 29, save)
    assert (summary["held"] >= 20 * 0.9 - 4 * (20 * 0.9 * 0.1) ** 0.5).all()
    assert warned <= 3


@pytest.mark.study
@pytest.mark.parametrize("name", DESIGNS)
def test_intervals_hold_the_truth_in_about_90_of_100_outbreaks(name, save):
    summary, warned = fitted(DESIGNS[name], 100, 39, save)
    assert summary["held"].between(*(83, 97) if name in WAVES else (82, 100)).all()
    # Wide enough intervals hold anything, so compare them with the estimates' true spread.
    assert (summary["width"] < 2 * summary["spread"]).all()
    assert warned <= 5
