"""One step of a declared model's mean field, in the aggregates that every model has."""

from dataclasses import replace
from typing import Any

import numpy as np

from planner.declared.equations import further_slopes, integrate, substeps
from planner.declared.orders import detail_of
from planner.declared.system import System
from planner.policy import Orders
from planner.strata.groups import (
    DEAD,
    FIRST_STAGE,
    INFECTIONS,
    RECOVERED,
    SUSCEPTIBLE,
    VACCINATED,
    Groups,
)
from planner.trajectory import Activity, Floats, State, with_groups


class GroupActivity(Activity):
    mean: Floats
    """The stocks, over the step."""
    idle: Floats
    """By group: the living who are at home or withdrawn, each by the share of output at stake."""
    diagnoses: float

    def _replace(self, /, **changes: Any) -> Any:
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


def state_of(system: System, groups: Groups) -> State:
    totals = groups.stocks.sum(axis=0)
    cases, recovered = totals[FIRST_STAGE:], float(totals[RECOVERED])
    state = State(
        susceptible=float(totals[SUSCEPTIBLE]),
        infected=float(cases.sum()),
        recovered=recovered,
        dead=float(totals[DEAD]),
        known_infected=float(cases @ system.withdrawn),
        unknown_recovered=0.0 if system.declaration.antibody_test else recovered,
    )
    return with_groups(state, groups)


def groups_of(system: System, state: State) -> Groups:
    """A state that has none is spread over the groups as day 0 is."""
    return (state.groups or system.start).matching(state.susceptible, state.infected)


def advance(system: System, state: State, orders: Orders, days: float) -> tuple[State, Activity]:
    law, groups, detail = system.law, groups_of(system, state), detail_of(system, orders)
    kept, before = detail.kept_home, groups.stocks
    lockdown = kept + (1 - kept) * detail.lockdown
    doses = np.minimum(detail.doses, np.maximum(law.shares - before[:, VACCINATED], 0.0) / days)
    steps = substeps(system.fastest_per_day, days)
    layers, means = integrate(law, groups.layers, lockdown, doses, float(days), steps)
    mean, flows = means[0], layers[0] - before

    home = kept + (1 - kept) * detail.home * detail.lost[:, None]
    unknown, immune = home[:, 0], home[:, 2 if system.declaration.antibody_test else 0]
    cases = mean[:, FIRST_STAGE:]
    away, active = cases @ system.withdrawn, cases @ ~system.withdrawn
    at_home = unknown * (mean[:, SUSCEPTIBLE] + active) + immune * mean[:, RECOVERED]
    activity = GroupActivity(
        new_infections=float(flows[:, INFECTIONS].sum()),
        new_deaths=float(flows[:, DEAD].sum()),
        at_work=float(1 - (mean[:, DEAD] + away + at_home).sum()),
        at_home=float(at_home.sum()),
        isolated=float(away.sum()),
        infected_at_work=float((1 - unknown) @ active),
        infected_at_home=float(unknown @ active),
        vaccinations=float(days * doses.sum()),
    )
    activity.mean, activity.idle = mean, at_home + away
    # Whoever has entered a withdrawn stage is still in one, or has left one for good.
    further = np.minimum(further_slopes(law) * (cases * law.load).sum(), 1.0)
    ends = 1 - (1 - further) * law.then.sum(axis=2)
    ended = days * (cases * law.exit_per_day * ends).sum(axis=0)
    entered = (flows[:, FIRST_STAGE:].sum(axis=0) + ended) @ system.withdrawn
    activity.diagnoses = max(float(entered), 0.0)
    return state_of(system, replace(groups, layers=layers)), activity
