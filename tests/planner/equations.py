"""The four models integrated from their papers' equations, with none of the package's code.

The continuous ones also take a latent period, isolation at onset and imports, as the agents do.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

PRICES = {
    "total_deaths_pct": 2_800_000 / 100,
    "illness_days_per_person": 100,
    "hospital_days_per_person": 2000,
    "work_days_lost_per_person": 168,
    "school_days_lost_per_person": 50,
    "other_days_confined_per_person": 20,
    "tests_per_person": 50,
    "interviews_per_person": 100,
    "notices_per_person": 10,
    "doses_per_person": 20,
}
"""The default price of one unit of each quantity."""
NEVER = (0, 0)
STOCKS = ("susceptible", "latent", "active", "isolated", "dead")


def account(**quantities):
    """The whole account at default prices. A quantity that is not named is 0."""
    quantities = dict.fromkeys(PRICES, 0.0) | quantities
    costs = {name: price * quantities[name] for name, price in PRICES.items()}
    total = sum(costs.values())
    economic = total - costs["total_deaths_pct"]
    return quantities | {"cost_per_person": total, "economic_cost_per_person": economic}


def _integrate(rates, susceptible, infected, latent_days, dates):
    """The stocks on the last date, and the integral of each other rate that `rates` names.

    The rates may jump at `dates`, so they are also told when their stretch began.
    """
    start = dict.fromkeys(rates(0, 0, 0, 0, 0, 0, 0), 0.0)
    start |= {"susceptible": susceptible, "latent" if latent_days else "active": infected}
    assert tuple(start)[: len(STOCKS)] == STOCKS
    state = list(start.values())

    def change(day, state, since):
        return list(rates(day, since, *state[: len(STOCKS)]).values())

    for since, until in pairwise(sorted({0, *(day for day in dates if day <= dates[-1])})):
        solved = solve_ivp(change, (since, until), state, args=(since,), rtol=1e-8, atol=1e-13)
        state = solved.y[:, -1]
    return dict(zip(start, state, strict=True))


def _disease(new, latent, active, isolated, latent_days, infectious_days, onset_days):
    """The rates of change of the three infected stocks."""
    emerging = latent / latent_days if latent_days else new
    return {
        "latent": new - emerging,
        "active": emerging - active / infectious_days - active / onset_days,
        "isolated": active / onset_days - isolated / infectious_days,
    }


def _account(totals):
    return account(
        total_deaths_pct=100 * totals["deaths"],
        illness_days_per_person=totals["ill"],
        work_days_lost_per_person=totals["confined"],
        days_confined_per_person=totals["confined"],
        doses_per_person=totals.get("doses", 0.0),
        infected_at_end_pct=100 * (totals["latent"] + totals["active"] + totals["isolated"]),
    )


def lockdown(
    depth=0.0,
    window=NEVER,
    *,
    days=20_000,
    antibody_test=True,
    fatality=0.01,
    fatality_slope=0.05,
    initial_susceptible=0.98,
    initial_infected=0.01,
    latent_days=0,
    onset_days=np.inf,
    imports=0.0,
):
    """Alvarez, Argente and Lippi. `imports` is the share exposed from outside each day."""

    def rates(day, since, susceptible, latent, active, isolated, dead):
        level = depth * (window[0] <= since < window[1])
        new = (0.2 * (1 - 0.5 * level) ** 2 * active + imports) * susceptible
        ill = active + isolated
        deaths = (fatality + fatality_slope * ill) * ill / 18
        covered = susceptible + latent + active if antibody_test else 1 - isolated - dead
        confined = level * covered + isolated
        idle = confined + level * dead * (not antibody_test)
        return {
            "susceptible": -new,
            **_disease(new, latent, active, isolated, latent_days, 18, onset_days),
            "dead": deaths,
            "deaths": deaths,
            "ill": ill,
            "confined": confined,
            "value": np.exp(-0.717 * day / 365) * (idle / 365 + 20 * deaths),
        }

    totals = _integrate(rates, initial_susceptible, initial_infected, latent_days, [*window, days])
    return _account(totals) | {"welfare_loss_pct": 100 * 0.05 * totals["value"]}


def vaccine(
    depth=0.0,
    window=NEVER,
    *,
    days=1050,
    infectious_days=21,
    weight_below_capacity=0,
    waning_per_week=0.00025,
    vaccine_week=50,
    latent_days=0,
):
    """Garriga, Manuelli and Sanghi. Newcomers replace the dead as fast as immunity wanes."""
    waning = waning_per_week / 7

    def rates(day, since, susceptible, latent, active, isolated, dead):
        level = depth * (window[0] <= since < window[1])
        dosing = 0.05 / 7 * (since >= 7 * vaccine_week)
        new = 2.8 / infectious_days * (1 - level) ** 2 * susceptible * active
        weekly_deaths, diagnosed = 0.05 * 0.1 * active, 0.1 * active
        beyond = max(weekly_deaths - 0.000427, 0)
        harm = 3797 * (weight_below_capacity * (weekly_deaths - beyond) + beyond)
        utility = np.log(((1 - level) * (1 - diagnosed) - 0.4) / 0.6) - harm
        removed = 1 - susceptible - latent - active
        return {
            "susceptible": waning * removed - new - dosing * susceptible,
            **_disease(new, latent, active, isolated, latent_days, infectious_days, np.inf),
            "dead": weekly_deaths / 7 - waning * dead,
            "deaths": weekly_deaths / 7,
            "ill": active,
            "confined": level * (1 - diagnosed - dead) + diagnosed,
            "doses": dosing * (susceptible + latent + active - diagnosed),
            "loss": -np.exp(-0.000233 * day / 7) * utility / 7,
        }

    totals = _integrate(rates, 0.99, 0.01, latent_days, [*window, 7 * vaccine_week, days])
    return _account(totals) | {"welfare_loss_utils": totals["loss"]}


def timing(
    window=NEVER,
    *,
    days=5000,
    regime="broad",
    initial_infected=0.0001,
    fit_to_work_share=0.5,
    latent_days=0,
    onset_days=np.inf,
):
    """Rachel, for the mean person. The loss needs `days` to reach the end of the epidemic."""
    wage, rho, interest = 60_000 / 52, 0.96 ** (-1 / 52) - 1, 1.01 ** (1 / 52) - 1

    def rates(day, since, susceptible, latent, active, isolated, dead):
        locked = window[0] <= since < window[1]
        new = 2.5 / 18 * (1 - 0.36 * locked) * susceptible * active
        deaths = 0.01 * (active + isolated) / 18
        sent_home = {"broad": 1 - dead - isolated, "infected": latent + active}[regime]
        confined = locked * sent_home + isolated
        away = confined + (1 - fit_to_work_share) * active * (not locked)
        return {
            "susceptible": -new,
            **_disease(new, latent, active, isolated, latent_days, 18, onset_days),
            "dead": deaths,
            "deaths": deaths,
            "ill": active + isolated,
            "confined": confined,
            "weeks_away": away / 7,
            "gdp": (since < 364) * (0.6 * away + dead) / 364,
            "loss": np.exp(-rho * day / 7)
            * (-np.log(0.8) * away / 7 + np.log(wage) / rho * deaths),
        }

    dates = [*window, 364, days]
    totals = _integrate(rates, 1 - initial_infected, initial_infected, latent_days, dates)
    debt = (0.25 * 0.8 + 0.5 * 0.25 / 0.75) * wage * totals["weeks_away"]
    alive = 1 - totals["dead"]
    tax = interest * debt * np.exp(520 * interest) / alive
    loss = totals["loss"] + alive * np.log(wage / (wage - tax)) * np.exp(-520 * rho) / rho
    return _account(totals) | {
        "welfare_loss_pct": 100 * loss * rho / np.log(wage),
        "gdp_loss_pct": 100 * totals["gdp"],
        "debt_pp": 100 * debt / 60_000,
    }


def weekly(
    home=1 / 101,
    test=0.0,
    *,
    work_transmission_per_week=1.5,
    initial_unknown_infected=0.02,
    isolating=True,
):
    """Chari, Kirpalani and Phelan's `testing`, with the same share of every status at home.

    Symptoms come at their own rate, whether or not the case is known by then. As in the agents'
    line list, no first case has had its onset on day 0.
    """
    gamma, onset, beta = 7 / 18, 13 / 36, 0.99
    unknown = initial_unknown_infected
    infected = unknown / (1 - onset)
    susceptible, ill, dead, weeks = 1 - infected, 0.0, 0.0, []
    for _ in range(78):
        tests = test * (0.0044 * susceptible + 0.38 * unknown)
        hidden = (1 - 0.38 * test) * unknown
        active = hidden if isolating else infected
        present = 1 - dead - infected + active
        contact = work_transmission_per_week * (1 - home) + 0.01 * home
        new = contact * susceptible * active / present
        output = (present - 0.2 * active) * (np.sqrt(1 - home) + 0.1 * np.sqrt(home)) ** 2
        deaths = gamma * 0.005 * infected
        treatment = 1.01 * 7500 * 52 / 63_000 * (infected - unknown)
        bill = 1.01 * 100 * 50 * 52 / 63_000 * tests**2 / 2
        payoff = np.log(output - bill) - treatment - 2340 * (0.96 ** (-1 / 52) - 1) * deaths
        confined = infected - active + (home - 1 / 101) * present
        weeks.append({"payoff": payoff, "tests": tests, "ill": ill, "confined": confined})
        ill = (1 - gamma) * (ill + onset * (infected - ill))
        unknown = (1 - gamma) * (1 - onset) * hidden + new
        infected = (1 - gamma) * infected + new
        susceptible -= new
        dead += deaths
    weeks = pd.DataFrame(weeks)
    welfare = (1 - beta) * beta ** np.arange(78) @ weeks["payoff"]
    welfare += beta**78 * np.log(1.01 * (1 - dead))
    return account(
        total_deaths_pct=100 * dead,
        illness_days_per_person=7 * weeks["ill"].sum(),
        work_days_lost_per_person=7 * weeks["confined"].sum(),
        days_confined_per_person=7 * weeks["confined"].sum(),
        tests_per_person=weeks["tests"].sum(),
        infected_at_end_pct=100 * infected,
    ) | {"welfare_loss_pct": 100 * (1 - np.exp(welfare) / 1.01)}
