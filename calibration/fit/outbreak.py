"""An outbreak of the lockdown model, in the mean field or simulated, and its expected reports.

A *trajectory* has a row for each day, in people: that day's infections, those infected in its
morning, and the deaths to be expected of them. `values` holds a fit's parameters by name.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.special import exprel, gammainc

from abm import Simulation, World
from calibration.fit.observed import Observed
from calibration.fit.settings import FitSettings
from planner.compiled import kernel
from planner.models.lockdown.economy import Numbers, Params, new_deaths, new_infections
from planner.policy import Schedule
from planner.trajectory import Floats

Values = Mapping[str, float]

INFECTIONS, INFECTED, DEATHS = 0, 1, 2
"""The columns of a trajectory."""
COLUMN = {"cases": INFECTIONS, "active": INFECTED, "deaths": DEATHS}
INFECTION_SHOCK, REMOVAL_SHOCK = 0, 1
"""The two random draws of each substep."""
DELAY_SHAPE = 4
MOST_AGENTS = 200_000
HANDOVER_INFECTIONS = 1_000
"""Half a percent of `MOST_AGENTS`: so few that the size of the population has hardly mattered."""

_DEFAULTS = {name: float(value) for name, value in Params()}
_NO_SHOCKS = np.zeros((0, 0, 2))


@kernel
def _substeps(p: Params) -> int:
    """Parts of a day, short enough that a case has a tenth of a chance to infect or recover."""
    return math.ceil(10 * max(p.transmission_per_day, 1 / p.infectious_days))


@kernel
def _integrate(p: Params, people: float, lockdown: Floats, shocks: Floats) -> Floats:
    """The mean field or, given standard normal `shocks`, the diffusion limit of the agents.

    Within a substep, cases grow exponentially at the rate of its middle. A flow of n people has
    variance n.
    """
    trajectory, substeps = np.zeros((len(lockdown), 3)), _substeps(p)
    s, i, h = p.initial_susceptible, p.initial_infected, 1 / substeps
    for day, depth in enumerate(lockdown):
        trajectory[day, INFECTED] = i
        for substep in range(substeps):
            middle = s - h / 2 * new_infections(p, s, i, depth)
            growth = h * (new_infections(p, middle, 1.0, depth) - 1 / p.infectious_days)
            mean = i * math.expm1(growth) / growth if growth else i
            infections = h * new_infections(p, middle, mean, depth)
            ended = h * mean / p.infectious_days
            if len(shocks):
                noise = math.sqrt(infections / people) * shocks[day, substep, INFECTION_SHOCK]
                infections = min(s, infections + noise)
                ended += math.sqrt(ended / people) * shocks[day, substep, REMOVAL_SHOCK]
            s, i = s - infections, max(0.0, i + infections - ended)
            trajectory[day, INFECTIONS] += infections
            trajectory[day, DEATHS] += h * new_deaths(p, mean)
    return people * np.maximum(trajectory, 0.0)


@lru_cache(maxsize=8)
def delay_weights(mean_days: float) -> Floats:
    """The chance that a report comes 0, 1, ... days after an event at a random time of day."""
    if mean_days < 1e-9:
        return np.ones(1)
    days = np.maximum(np.arange(-1.0, 6 * mean_days + 3), 0)
    scaled = days * DELAY_SHAPE / mean_days
    area = days * gammainc(DELAY_SHAPE, scaled) - mean_days * gammainc(DELAY_SHAPE + 1, scaled)
    return np.maximum(np.diff(area, 2), 0)


def step_days(values: Values) -> float:
    """A step for the agents in which a case infects a quarter of a person at most."""
    steps = (1, 2, 4, 5, 10, 20, 50, 100)
    return 1 / next(n for n in steps if n >= 4 * values["transmission_per_day"])


class Outbreak:
    """The model of one set of reports."""

    def __init__(self, observed: Observed, settings: FitSettings) -> None:
        self.observed, self.settings, self.people = observed, settings, observed.population

    def params(self, values: Values) -> dict[str, float]:
        """`values` as parameters of the lockdown model."""
        infected = values["initial_cases"] / self.people
        return {name: values[name] for name in values if name in _DEFAULTS} | {
            "max_lockdown": max(self.settings.lockdown_level, _DEFAULTS["max_lockdown"]),
            "initial_infected": infected,
            "initial_susceptible": max(0.0, 1 - self.settings.immune_share - infected),
        }

    def mean_field(self, values: Values) -> Floats:
        """The trajectory of the mean field."""
        return _integrate(self._numbers(values), self.people, self.observed.lockdown, _NO_SHOCKS)

    def simulate(self, values: Values, replicate: int, rng: np.random.Generator) -> Floats:
        """A trajectory on the agents, from a whole number of `initial_cases`.

        Until many have been infected, an outbreak does not feel the size of its population. So in
        a large one, `MOST_AGENTS` carry that start, head for head, and their diffusion limit the
        rest.
        """
        p, lockdown = self._numbers(values), self.observed.lockdown
        early, infected = np.zeros((0, 3)), values["initial_cases"]
        limit = HANDOVER_INFECTIONS if self.people > MOST_AGENTS else math.inf
        if infected < limit:
            early, infected = self._on_agents(values, replicate, limit)
        left = max(0.0, p.initial_susceptible - float(early[:, INFECTIONS].sum()) / self.people)
        later = self._numbers(
            values, initial_susceptible=left, initial_infected=infected / self.people
        )
        shocks = rng.standard_normal((len(lockdown) - len(early), _substeps(p), 2))
        return np.vstack([early, _integrate(later, self.people, lockdown[len(early) :], shocks)])

    def expected(self, values: Values, trajectory: Floats) -> Floats:
        """The mean of every report, given the trajectory."""
        means = []
        for reports in self.observed.series:
            died, column = reports.measure == "deaths", COLUMN[reports.measure]
            weights = delay_weights(values["death_delay_days" if died else "delay_days"])
            daily = trajectory[:, column]
            if len(weights) > 1:
                daily = np.append(self._before(values, len(weights) - 1)[column], daily)
                daily = np.convolve(daily, weights, "valid")
            totals = np.bincount(reports.report_of_day, daily)[: len(reports.counts)]
            means.append(totals if died else values["reporting_share"] * totals)
        return np.concatenate(means)

    def _numbers(self, values: Values, **changes: float) -> Params:
        return cast(Params, Numbers(**_DEFAULTS | self.params(values) | changes))

    def _before(self, values: Values, days: int) -> Floats:
        """The columns of the trajectory before day 0, of which delayed reports still tell."""
        p = self._numbers(values)
        spread = new_infections(p, p.initial_susceptible, 1.0, 0.0)
        growth = max(0.0, spread - 1 / p.infectious_days)
        first = 0.0 if self.settings.start_date else values["initial_cases"]
        infected = first * np.exp(growth * np.arange(-days, 0))
        mean = infected * exprel(growth)
        return np.array([spread * mean, infected, self.people * new_deaths(p, mean / self.people)])

    def _on_agents(self, values: Values, replicate: int, limit: float) -> tuple[Floats, float]:
        """The trajectory until `limit` people have been infected, and the cases that are left."""
        lockdown, agents = self.observed.lockdown, min(self.people, MOST_AGENTS)
        first, susceptible = values["initial_cases"], 1 - self.settings.immune_share
        start = {
            "initial_infected": first / agents,
            "initial_susceptible": max(0.0, susceptible - first / agents),
        }
        world = World(
            "lockdown",
            self.params(values) | start,
            warn=False,
            population={"agents": int(agents)},
            simulation={
                "days": len(lockdown),
                "step_days": step_days(values),
                "seed": self.settings.seed,
            },
        )
        run = Simulation(world, Schedule(range(len(lockdown)), lockdown.tolist()), replicate)
        steps, state = world.steps_in(1), run.state()
        at_risk = susceptible * agents
        while not run.finished and state.infected and at_risk - state.susceptible < limit:
            for _ in range(steps):
                run.step()
            state = run.state()
        path = run.path()
        infected = agents * path["infected"]
        # Who dies is left to the noise of the reports, so that its chance is not counted twice.
        shares = (infected[:-1] + infected[1:]) / 2 / self.people
        deaths = self.people * new_deaths(self._numbers(values), shares) / steps
        infections = agents * path["new_infections"][:-1]
        daily_infections = infections.reshape(-1, steps).sum(axis=1)
        daily_deaths = np.reshape(deaths, (-1, steps)).sum(axis=1)
        mornings = infected[:-1:steps]
        return np.column_stack([daily_infections, mornings, daily_deaths]), state.infected
