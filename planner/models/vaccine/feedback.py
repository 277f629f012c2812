"""The solved policy: tables of the best orders, read with a look ahead."""

import math
from dataclasses import dataclass

from planner.compiled import kernel
from planner.models.vaccine.economy import Params, infected_growth, lockdown, susceptible_change
from planner.models.vaccine.grid import interpolate
from planner.policy import Observation, Orders
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

EMPLOYMENT_BEFORE, EMPLOYMENT_AFTER, VACCINATION = 0, 1, 2
"""The tables of orders: employment before a vaccine and after it, and the rate of vaccination."""


@kernel
def _orders(
    p: Params, tables: Floats, nodes: Floats, s: float, i: float, weeks: float, available: bool
) -> tuple[float, float]:
    """The employment that the table asks for at the state to which that employment leads.

    Near capacity the best employment falls steeply with I, so orders that suit the present state
    would overshoot and chatter. Reading I at the end of the time for which they stand lands on
    capacity and stays there. S is read halfway, where it gives the mean growth of I.
    """
    z = math.log(i)
    rate = interpolate(tables[VACCINATION], nodes, s, z) if available else 0.0
    table = tables[EMPLOYMENT_AFTER if available else EMPLOYMENT_BEFORE]
    low, high, employment = 0.0, 1.0, 1.0
    for _ in range(24):
        halfway = max(s + susceptible_change(p, s, i, employment, rate) * weeks / 2, 0.0)
        end = z + infected_growth(p, halfway, employment) * weeks
        if interpolate(table, nodes, halfway, end) < employment:
            high = employment
        elif employment == 1:
            break
        else:
            low = employment
        employment = (low + high) / 2
    return employment, rate


@dataclass(frozen=True)
class Feedback:
    """The optimal orders as a function of the susceptible and infected shares and the phase."""

    numbers: Params
    tables: Floats
    log_infected: Floats

    def __call__(self, seen: Observation) -> Orders:
        p, available = self.numbers, bool(seen.vaccine_available)
        if seen.infected <= 0:
            return lockdown(p, 0.0) if available and p.vaccination_cost == 0 else Orders()
        state = float(seen.susceptible), float(seen.infected)
        weeks = seen.hold_days / WEEK_DAYS
        employment, rate = _orders(p, self.tables, self.log_infected, *state, weeks, available)
        return Orders(1 - employment, 1 - employment, 1 - employment, vaccination_per_week=rate)
