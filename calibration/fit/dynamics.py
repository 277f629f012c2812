"""The lockdown model's epidemic, with a latent period: its mean field, and random outbreaks.

A *trajectory* has a row for each day, in people: its infections, the deaths to be expected, and the
stocks of its morning. Who dies is left to the noise of the reports, so as not to count it twice.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.compiled import equation, kernel
from planner.models.lockdown.economy import new_deaths
from planner.trajectory import Floats

INFECTIONS, DEATHS, SUSCEPTIBLE, LATENT, INFECTIOUS = range(5)
"""The columns of a trajectory."""
FEW_CASES = 500
"""Below this, a random outbreak goes event by event. Above, it follows their diffusion limit."""
FEWEST_RANDOM_SUBSTEPS = 4

Stocks = tuple[float, float, float]
"""The susceptible, the latent and the infectious."""
Flows = tuple[float, float, float, float]
"""Infections, ends of latency, ends of infection, and deaths."""


class Disease(NamedTuple):
    """Both periods are exponential."""

    people: float
    latent_days: float
    infectious_days: float
    fatality: float
    fatality_slope: float


def growth_per_day(disease: Disease, spread: float) -> float:
    """The r with (1 + r L)(r + 1/D) = `spread`, the infections that a case causes each day."""
    excess = spread - 1 / disease.infectious_days
    slope = 1 + disease.latent_days / disease.infectious_days
    return 2 * excess / (slope + math.sqrt(max(0.0, slope**2 + 4 * disease.latent_days * excess)))


def spread_for(disease: Disease, growth: float) -> float:
    """The inverse of `growth_per_day`, or 0 for a fall that is too fast to come about."""
    latent, infectious = 1 + growth * disease.latent_days, growth + 1 / disease.infectious_days
    return max(0.0, latent) * max(0.0, infectious)


@equation
def daily_flows(disease: Disease, rate: float, stocks: Stocks) -> Flows:
    susceptible, latent, infectious = stocks
    share = infectious / disease.people
    infections = rate * susceptible * share
    onsets = latent / disease.latent_days if disease.latent_days else infections
    deaths = disease.people * new_deaths(disease, share)  # type: ignore[arg-type]
    return infections, onsets, infectious / disease.infectious_days, deaths


@equation
def _moved(stocks: Stocks, flows: Flows, days: float) -> Stocks:
    susceptible, latent, infectious = stocks
    infections, onsets, ended, _ = flows
    return (
        max(0.0, susceptible - days * infections),
        max(0.0, latent + days * (infections - onsets)),
        max(0.0, infectious + days * (onsets - ended)),
    )


@equation
def _substeps(disease: Disease, rate: float) -> int:
    """Parts of a day, short enough for the fastest rate."""
    shortest = min(disease.infectious_days, disease.latent_days or math.inf)
    return math.ceil(3 * max(rate, 1 / shortest))


@equation
def _runge_kutta(disease: Disease, rate: float, stocks: Stocks, days: float) -> Flows:
    """The flows of a substep, in people."""
    a = daily_flows(disease, rate, stocks)
    b = daily_flows(disease, rate, _moved(stocks, a, days / 2))
    c = daily_flows(disease, rate, _moved(stocks, b, days / 2))
    d = daily_flows(disease, rate, _moved(stocks, c, days))
    return (
        days / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0]),
        days / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1]),
        days / 6 * (a[2] + 2 * (b[2] + c[2]) + d[2]),
        days / 6 * (a[3] + 2 * (b[3] + c[3]) + d[3]),
    )


@kernel
def integrate(disease: Disease, stocks: Stocks, rates: Floats) -> Floats:
    """The mean field, under each day's transmission."""
    trajectory = np.zeros((len(rates), 5))
    for day, rate in enumerate(rates):
        row, substeps = trajectory[day], _substeps(disease, rate)
        row[SUSCEPTIBLE], row[LATENT], row[INFECTIOUS] = stocks
        for _ in range(substeps):
            flows = _runge_kutta(disease, rate, stocks, 1 / substeps)
            stocks = _moved(stocks, flows, 1.0)
            row[INFECTIONS] += flows[0]
            row[DEATHS] += flows[3]
    return trajectory


@equation
def _by_events(
    disease: Disease, rate: float, stocks: Stocks, days: float, rng: np.random.Generator
) -> tuple[Stocks, float, float]:
    """Gillespie's method. Gives the stocks after `days`, the infections and the expected deaths."""
    susceptible, latent, infectious = stocks
    susceptible = np.floor(susceptible + rng.random())
    latent, infectious = np.floor(latent + rng.random()), np.floor(infectious + rng.random())
    at_first, died = susceptible, 0.0
    while days > 0 and latent + infectious > 0:
        now = daily_flows(disease, rate, (susceptible, latent, infectious))
        infections, onsets, ended, deaths = now
        total = infections + ended + (onsets if disease.latent_days else 0.0)
        wait = rng.standard_exponential() / total
        died += deaths * min(wait, days)
        days -= wait
        if days > 0:
            event = total * rng.random()
            if event < ended:
                infectious -= 1
            elif not disease.latent_days:
                susceptible, infectious = susceptible - 1, infectious + 1
            elif event < ended + infections:
                susceptible, latent = susceptible - 1, latent + 1
            else:
                latent, infectious = latent - 1, infectious + 1
    return (susceptible, latent, infectious), at_first - susceptible, died


@equation
def _by_diffusion(
    disease: Disease, rate: float, stocks: Stocks, days: float, rng: np.random.Generator
) -> tuple[Stocks, float, float]:
    """As `_by_events`, where a flow of n people is normal with variance n."""
    expected, onsets, ended, died = _runge_kutta(disease, rate, stocks, days)
    infections = expected + math.sqrt(expected) * rng.standard_normal()
    infections = min(max(infections, 0.0), stocks[0])
    onsets += math.sqrt(onsets) * rng.standard_normal()
    ended += math.sqrt(ended) * rng.standard_normal()
    flows = infections, onsets if disease.latent_days else infections, ended, died
    return _moved(stocks, flows, 1.0), infections, died


@kernel
def simulate(disease: Disease, stocks: Stocks, rates: Floats, rng: np.random.Generator) -> Floats:
    """One outbreak among well-mixed people. Its cost does not grow with their number."""
    trajectory = np.zeros((len(rates), 5))
    for day, rate in enumerate(rates):
        row, substeps = trajectory[day], max(FEWEST_RANDOM_SUBSTEPS, _substeps(disease, rate))
        row[SUSCEPTIBLE], row[LATENT], row[INFECTIOUS] = stocks
        for _ in range(substeps):
            if stocks[1] + stocks[2] < FEW_CASES:
                stocks, infections, deaths = _by_events(disease, rate, stocks, 1 / substeps, rng)
            else:
                stocks, infections, deaths = _by_diffusion(disease, rate, stocks, 1 / substeps, rng)
            row[INFECTIONS] += infections
            row[DEATHS] += deaths
    return trajectory
