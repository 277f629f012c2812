"""Do the 90% intervals hold the truth? The outbreaks run wholly on agents, and each case is
reported by its own random draw, so nothing here shares the fit's formulas. `pytest -s` shows
widths."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import count, islice

import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from calibration import FitSettings, estimate_fit
from planner.policy import Schedule

START = date(2020, 3, 1)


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
    told: dict = field(default_factory=dict)

    def outbreaks(self):
        """Tables of reports from the outbreaks that take off."""
        share = self.initial_cases / self.people
        params = {
            "transmission_per_day": self.transmission_per_day,
            "infectious_days": self.infectious_days,
            "effectiveness": self.effectiveness,
            "initial_infected": share,
            "initial_susceptible": 1 - share,
        }
        running = {"days": self.days, "step_days": 1 / self.steps_per_day, "seed": 2020}
        world = World("lockdown", params, population={"agents": self.people}, simulation=running)
        policy = Schedule([self.lockdown_day or self.days], [0.7])
        for replicate in count():
            steps = Simulation(world, policy, replicate).run().counts()[:-1]
            if steps["new_infections"].sum() >= 100:
                yield self.reported(steps, np.random.default_rng(replicate))

    def reported(self, steps, rng):
        if self.column == "active":
            counts = steps["infected"].to_numpy()[:: self.steps_per_day]
        else:
            events = steps["new_deaths" if self.column == "new_deaths" else "new_infections"]
            days = np.repeat(steps["day"], rng.binomial(events.astype(int), self.reporting_share))
            days += 0.5 / self.steps_per_day + rng.gamma(4, self.delay_days / 4, len(days))
            counts = np.histogram(days, np.arange(0, self.days + 1, self.every_days))[0]
        ends = [START + timedelta(self.every_days * (k + 1) - 1) for k in range(len(counts))]
        return pd.DataFrame({"date": ends, self.column: counts})

    def settings(self, **more):
        known = {"population": self.people, "start_date": START}
        known |= {"infectious_days": self.infectious_days}
        if self.lockdown_day:
            known["lockdown_start"] = START + timedelta(self.lockdown_day)
        return FitSettings(**known | self.told | more)

    def truth(self, name):
        return getattr(self, name.removeprefix("death_"))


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
}


def fitted(name, outbreaks, save):
    """By parameter, how the intervals did; and the number of fits that were called bad."""
    design, found, warned = DESIGNS[name], [], 0
    for seed, reports in enumerate(islice(design.outbreaks(), outbreaks)):
        settings = design.settings(draws=39, seed=seed)
        fit = estimate_fit(save(reports.to_csv(index=False)), settings=settings)
        found.append(fit.estimates[: fit.estimates["parameter"].tolist().index("r0")])
        warned += any("fits badly" in warning for warning in fit.warnings)
    table = pd.concat(found)
    truth = table["parameter"].map(design.truth)
    table["held"] = (table["low"] <= truth) & (truth <= table["high"])
    table["width"] = table["high"] - table["low"]
    table["error"] = table["estimate"] - truth
    summary = table.groupby("parameter").agg(
        held=("held", "sum"),
        width=("width", "median"),
        spread=("error", lambda errors: errors.quantile(0.95) - errors.quantile(0.05)),
    )
    print(f"\n{name}, {warned} called bad fits\n{summary}")
    return summary, warned


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_intervals_hold_the_truth_in_most_of_25_outbreaks(name, save):
    summary, warned = fitted(name, 25, save)
    assert (summary["held"] >= 25 * 0.9 - 4 * (25 * 0.9 * 0.1) ** 0.5).all()
    assert warned <= 3


@pytest.mark.study
@pytest.mark.parametrize("name", DESIGNS)
def test_intervals_hold_the_truth_in_82_of_100_outbreaks(name, save):
    summary, warned = fitted(name, 100, save)
    assert (summary["held"] >= 82).all()
    # Wide enough intervals hold anything, so compare them with the estimates' true spread.
    assert (summary["width"] < 2 * summary["spread"]).all()
    assert warned <= 5
