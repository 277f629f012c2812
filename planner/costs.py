"""One account of what a run used and lost, and its price, for every model."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from planner.needs import DEATHS, INTERVIEWS, ORDERS, TESTS, TOWN, TRACING, Need
from planner.policy import Orders
from planner.settings import Settings, Share
from planner.trajectory import Floats, Trajectory, detail, discounted_days
from planner.units import YEAR_DAYS

Price = Annotated[float, Field(ge=0, le=1e15)]

COST = "cost_per_person"
OWN_PRICES = "measures_cost_per_person"
COST_UNIT = "currency units a person"
PRICE_OF = {
    "total_deaths_pct": "death",
    "illness_days_per_person": "illness_day",
    "hospital_days_per_person": "hospital_day",
    "work_days_lost_per_person": "work_day",
    "school_days_lost_per_person": "school_day",
    "other_days_confined_per_person": "confined_day",
    "tests_per_person": "test",
    "interviews_per_person": "interview",
    "notices_per_person": "notice",
    "doses_per_person": "dose",
}
"""Each quantity, and the key of `Costs` that prices it."""
QUANTITIES = tuple(PRICE_OF)

HOSPITAL = Need(
    "a hospital stage",
    "this model has no stage in hospital",
    lambda here: here.world.system and here.world.system.in_hospital.any(),
)


class Costs(Settings):
    """Prices, in your own currency. Those with no source are illustrative."""

    death: Annotated[Price, DEATHS] = 2_800_000.0
    """The value of a life. The default is Chari, Kirpalani and Phelan's, in dollars."""
    illness_day: Price = 100.0
    """A day of illness, from onset to the end of the infection."""
    hospital_day: Annotated[Price, HOSPITAL] = 2000.0
    """A day in hospital, where the model has that stage."""
    work_day: Price = 168.0
    """A calendar day of work lost. The default is Garriga, Manuelli and Sanghi's $1,173 a week."""
    school_day: Annotated[Price, TOWN] = 50.0
    """A calendar day for which a pupil is confined."""
    confined_day: Price = 20.0
    """A day for which anyone else is confined."""
    test: Annotated[Price, TESTS] = 50.0
    """A test. The default is Chari, Kirpalani and Phelan's."""
    interview: Annotated[Price, TRACING, INTERVIEWS] = 100.0
    """An interview by the tracers."""
    notice: Annotated[Price, TRACING] = 10.0
    """Notifying one contact."""
    dose: Price = 20.0
    """A dose of vaccine."""
    work_from_home: Annotated[Share, ORDERS] = 0.0
    """Share of a day's work that is still done by someone whom an order has sent home."""
    discount_per_year: Share = 0.0
    """A cost t years from day 0 is divided by (1 + this) to the power t."""


def share_by_order(steps: Trajectory, usual: Orders) -> Floats:
    """Of those at home, the share who would not be there with no policy."""
    active = steps["at_work"] + steps["at_home"]
    immune = np.minimum(steps["recovered"] - steps["unknown_recovered"], active)
    groups = {"home_unknown": active - immune, "home_recovered": immune}
    told = sum(steps[name] * people for name, people in groups.items())
    anyway = sum(
        np.minimum(steps[name], getattr(usual, name)) * people for name, people in groups.items()
    )
    return np.asarray(1 - np.divide(anyway, told, out=np.zeros(steps.size), where=told > 0))


def loss_in_words(metric: str) -> str:
    """A declared model ranks by its total loss, and has a `welfare_loss_pct` in other units."""
    return {COST: "cost", "total_loss_pct": "total loss"}.get(metric, "welfare loss")


def account(
    path: Trajectory, illness_days: Floats, usual: Orders, costs: Costs
) -> dict[str, float]:
    """The quantities, which are not discounted, and their cost. `usual` is the orders of no policy.

    The dead are confined nowhere: their lost work is part of the value of a life.
    """
    steps, days = path[:-1], np.diff(path["day"])
    by_order, shut_out = share_by_order(steps, usual), detail(steps, "community_closed") * days

    def confined(group: str) -> tuple[Floats, Floats]:
        places = ("at_home", "kept_home", "isolated")
        at_home, kept, isolated = (detail(steps, group + place) for place in places)
        return (
            (at_home - kept) * by_order + kept * (1 - usual.home_unknown)
        ) * days, isolated * days

    everyone, pupils, others = (np.array(confined(each)) for each in ("", "pupils_", "others_"))
    workers_at_home, workers_isolated = np.maximum(everyone - pupils - others, 0.0)
    flows = {
        "total_deaths_pct": steps["new_deaths"],
        "illness_days_per_person": illness_days,
        "hospital_days_per_person": detail(steps, "hospital_days"),
        "work_days_lost_per_person": (1 - costs.work_from_home) * workers_at_home
        + workers_isolated,
        "school_days_lost_per_person": pupils.sum(axis=0),
        "other_days_confined_per_person": others.sum(axis=0) + shut_out,
        "tests_per_person": steps["tests"],
        "interviews_per_person": detail(steps, "interviews"),
        "notices_per_person": detail(steps, "traced"),
        "doses_per_person": steps["vaccinations"],
    }
    weights = discounted_days(path, math.log1p(costs.discount_per_year) / YEAR_DAYS) / days
    priced = {name: getattr(costs, PRICE_OF[name]) * float(weights @ flows[name]) for name in flows}
    priced[OWN_PRICES] = float(weights @ detail(steps, "measure_cost"))
    deaths = priced.pop("total_deaths_pct")
    return {name: float(flow.sum()) for name, flow in flows.items()} | {
        "total_deaths_pct": 100 * float(steps["new_deaths"].sum()),
        "days_confined_per_person": float(everyone.sum() + shut_out.sum()),
        OWN_PRICES: float(detail(steps, "measure_cost").sum()),
        "economic_cost_per_person": sum(priced.values()),
        COST: sum(priced.values()) + deaths,
        "infected_at_end_pct": 100 * float(path["infected"][-1]),
    }
