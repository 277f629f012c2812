"""The loss of any path of a declared model, in years of output per person.

integral to the horizon of exp(-(r + nu) t) (sum_g [price of an idle day x idle_g
    + (lost earnings_g + value of life_g) x deaths_g] + the costs of stages and doses)
"""

import numpy as np

from planner.declared.paths import by_groups, in_stage
from planner.declared.system import System
from planner.trajectory import (
    Floats,
    Trajectory,
    discounted_days,
    epidemic_metrics,
    share_kept_home,
    step_means,
)

STATES = ("susceptible", "infected", "recovered", "dead")


def _idle(system: System, path: Trajectory) -> Floats:
    """Without an antibody test the dead are locked down too, as in `lockdown`'s paper."""
    steps = path[:-1]
    idle = by_groups(system, steps, "idle")
    if system.declaration.antibody_test:
        return idle
    kept = share_kept_home(steps)[:, None]
    depth = kept + (1 - kept) * by_groups(system, steps, "lockdown")
    return idle + depth * step_means(by_groups(system, path, "dead"))


def score(system: System, whole: Trajectory) -> dict[str, float]:
    """The losses, the deaths and the peak load count nothing after the horizon."""
    path = whole[: np.searchsorted(whole["day"], system.horizon_days - 1e-9) + 1]
    prices, days = system.prices, np.diff(path["day"])
    deaths = np.diff(by_groups(system, path, "dead"), axis=0) / days[:, None]
    # A town's groups have their own sizes, and so its people have their own mean wage.
    sizes = sum(by_groups(system, path[:1], state)[0] for state in STATES)
    daily = _idle(system, path) @ prices.idle_day + deaths @ prices.earnings
    daily /= round(float(prices.wage @ sizes), 12) or 1.0
    daily += prices.dose * path["vaccinations"][:-1] / days
    for name, price in dict(zip(system.layout.stages, prices.stage_day, strict=True)).items():
        if price:
            daily += price * step_means(by_groups(system, path, in_stage(name)).sum(axis=1))
    weights = discounted_days(path, prices.discount_per_day)
    economic = 100 * float(weights @ daily)
    total = economic + 100 * float(weights @ deaths @ prices.life)
    return epidemic_metrics(whole) | {
        "deaths_pct": 100 * float(path["new_deaths"][:-1].sum()),
        "total_loss_pct": total,
        "economic_loss_pct": economic,
        "welfare_loss_pct": system.declaration.interest_per_year * total,
        "peak_load_pct": 100 * float(path["hospital_load"].max()),
    }
