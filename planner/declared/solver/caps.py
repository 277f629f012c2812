"""A plan that meets the caps, or else the tightest caps that can be met."""

import math

from planner.declared.controls import Plan
from planner.declared.solver.dynamics import DEATHS, LOAD
from planner.declared.solver.program import Goal
from planner.declared.solver.search import Search, meets
from planner.settings import InputError

KEYS = {LOAD: "max_hospital_load", DEATHS: "max_deaths"}
MARGIN, DIGITS = 5e-4, 3
"""A cap that is offered leaves this much room, and is then rounded up."""


def _offered(least_pct: float) -> float:
    share = least_pct / 100 * (1 + MARGIN)
    unit = 10.0 ** (math.floor(math.log10(share)) - DIGITS + 1)
    return 100 * math.ceil(share / unit) * unit


def _lowest(search: Search, name: str, caps: dict[str, float], known: Plan) -> tuple[Plan, float]:
    """The plan with the least of one metric under these `caps`, which the `known` plan meets."""
    plans, goal = [known], Goal(name, caps)
    if search.dynamics.controls.size:
        found = search.best(goal, search.starts())
        plans.append(found.best.plan if found else search.fine.solve(goal, known, 1e-3).plan)
    outcomes = [(plan, search.outcome(plan)) for plan in plans]
    allowed = [(plan, each[name]) for plan, each in outcomes if meets(each, caps, MARGIN / 2)]
    return min(allowed or [(known, outcomes[0][1][name])], key=lambda pair: pair[1])


def plan_within(search: Search, caps: dict[str, float]) -> Plan:
    """The load is settled first, and deaths under it, so that two offers can be met together."""
    for plan in search.starts():
        if meets(search.outcome(plan), caps):
            return plan
    plan, settled, faults = search.steady(1.0), dict[str, float](), []
    for name in (name for name in KEYS if name in caps):
        least = search.outcome(plan)[name]
        if not meets({name: least}, {name: caps[name]}):
            plan, least = _lowest(search, name, settled, plan)
        under = "".join(f"with {KEYS[other]} = {cap / 100:g}, " for other, cap in settled.items())
        settled[name] = caps[name]
        if not meets({name: least}, {name: caps[name]}):
            settled[name] = _offered(least)
            at_first = search.dynamics.first_load_pct
            if name == LOAD and at_first > caps[name]:
                under = f"the load is {at_first / 100:.3g} on day 0, and "
            faults.append(
                f"{KEYS[name]} = {caps[name] / 100:g} is infeasible: {under}the tightest cap that "
                f"can be met is {settled[name] / 100:.{DIGITS}g}"
            )
    if faults:
        raise InputError("; ".join(faults))
    return plan
