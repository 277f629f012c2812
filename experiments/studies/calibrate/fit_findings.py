"""What a fit found, and what its scenarios assume, in words."""

from typing import Any

import pandas as pd

from calibration import FitSettings
from calibration.fit.estimate import Fit
from calibration.fit.keys import POLICY, Scene
from calibration.fit.periods import is_later_rate, lockdowns
from experiments.analysis.formatting import listed, number
from experiments.scenario.schema import Scenario

MEASURES = {"cases": "cases", "deaths": "deaths", "active": "active cases"}


def _told(row: Any, prefix: str = "", unit: str = "", scale: float = 1) -> str:
    """An estimate and its interval, to three digits."""
    estimate, low, high = (
        number(float(f"{scale * row[prefix + end]:.3g}"), 3) for end in ("estimate", "low", "high")
    )
    return f"{estimate}{unit} ({low} to {high})"


def findings(fit: Fit, summary: dict[str, Any]) -> list[str]:
    rows = fit.estimates.set_index("parameter").to_dict("index")
    rate, r0 = _told(rows["transmission_per_day"], unit=" a day"), _told(rows["r0"])
    first = f"Transmission in {summary['place']} was {rate}, which gives an R0 of {r0}."
    if "recovery_per_day" in rows:
        first += f" The recovery rate was {_told(rows['recovery_per_day'], unit=' a day')}."
    found = [f"Warning: {warning}" for warning in summary["warnings"]]
    found.append(f"{first} Brackets hold 90% intervals.")
    if any(map(is_later_rate, rows)):
        later = fit.periods[1:].to_dict("records")
        steps = [f"{_told(row, 'r0_')} from {row['first_date']:%Y-%m-%d}" for row in later]
        found.append(f"R0 then became {listed(steps)}.")
    elif "effectiveness" in rows:
        cut = _told(rows["transmission_cut"], unit="%", scale=100)
        found.append(
            f"The lockdown from {summary['lockdown_start']} cut transmission by {cut}, and R0 to "
            f"{_told(rows['r0_in_lockdown'])}."
        )
    return [*found, _outlook(fit)]


def _outlook(fit: Fit) -> str:
    infected = fit.today.set_index("state").round().loc["infected"]
    if infected["high"] < 1:
        return f"By {fit.last_date}, the fitted outbreak was over."
    weeks = fit.forecast[fit.forecast["measure"] == fit.forecast["measure"].iloc[0]]
    ahead = weeks.select_dtypes("number").round().assign(measure=weeks["measure"]).iloc[-1]
    is_total = ahead["measure"] != "active"
    reports = _told(ahead, "total_" * is_total, f" {MEASURES[ahead['measure']]}")
    assumed = "With no further change"
    last = fit.periods.iloc[-1]
    if pd.Timestamp(fit.last_date) < last["first_date"] <= weeks["last_date"].max():
        assumed = (
            f"If the lockdown ends on {last['first_date']:%Y-%m-%d} and R0 returns to "
            f"{number(last['r0_estimate'], 3)}"
        )
    return (
        f"On {fit.last_date}, {_told(infected, unit=' people')} were infected, and R was "
        f"{_told(fit.reproduction.iloc[-1])}. {assumed}, expect reports of {reports} "
        f"{'over the next' if is_total else 'in'} four weeks."
    )


def assumptions(fit: Fit, today: Scene, settings: FitSettings, can_keep: bool) -> list[str]:
    """Of `today.toml`, whose comments they are. So they hold none of the user's text.

    With `can_keep`, it has a policy that keeps any lockdown in force.
    """
    people = fit.today.set_index("state")["estimate"]
    before = f"the {settings.immune_share:.1%} who were immune" if settings.immune_share else ""
    scale = "fatality" if set(fit.forecast["measure"]) == {"deaths"} else "reporting share"
    return [
        f"Day 0 is the morning of {fit.last_date}, the date of the last report. Of "
        f"{fit.population:,.0f} people, {people['latent']:,.0f} are latent, "
        f"{people['infectious']:,.0f} infectious, {people['immune']:,.0f} immune and "
        f"{people['dead']:,.0f} dead, whether reported yet or not. These numbers rest on the fit's "
        f"{scale}.",
        f"Immunity is complete and lasts. The immune are {before and f'{before} at first, and '}"
        f"those whose infection has ended since {fit.start_date}; nobody has had a vaccine. "
        "The scenario counts the dead with them, so a run's deaths are those still to come.",
        *_in_force(fit, today, settings, can_keep),
        *_one_stage(today),
    ]


def _one_stage(today: Scene) -> list[str]:
    if "disease.latent_days" not in today.keys:
        return []
    return [
        "The agents have the fitted latent and infectious periods, in [disease]. The planner has "
        f"one stage for both, of {today.params['infectious_days']:.3g} days, and a lower daily "
        "transmission, in [params]. That gives it the same R0, and today's growth."
    ]


def _in_force(fit: Fit, today: Scene, settings: FitSettings, can_keep: bool) -> list[str]:
    begun = fit.periods[fit.periods["first_date"] <= pd.Timestamp(fit.last_date)]
    rate, effectiveness = today.transmission_per_day, today.params["effectiveness"]
    if today.policy:
        said = (
            f"A lockdown is in force, at a level of {today.policy['levels'][0]:g} and an "
            f"effectiveness of {effectiveness:.2f}. Transmission is {rate:.3g} a day without it. "
            "Each policy's orders take its place, and 'none' lifts it today."
        )
        if can_keep:
            days = today.policy["days"][-1]
            said += f" To keep it for {days} days, add '{POLICY}' to the policies."
    else:
        source = "the last one's" if begun["lockdown"].any() else "the paper's and not the data's"
        said = (
            f"No lockdown is in force, and transmission stays at {rate:.3g} a day. A lockdown "
            f"would have an effectiveness of {effectiveness:.2f}, which is {source}."
        )
    latest = begun["first_date"].iloc[-1].date()
    if latest not in settings.change or latest in dict(lockdowns(settings)):
        return [said]
    if today.policy:
        return [
            said,
            f"The change on {latest} is taken to be no part of the lockdown, as a variant is not. "
            "It stays when the lockdown is lifted, and the effectiveness is that from before it. "
            "If the lockdown itself was eased or tightened, give that date as a --lockdown-start.",
        ]
    return [
        said,
        f"Whatever changed transmission on {latest} goes on under every policy, at no cost. If "
        "that was a lockdown, fit it with --lockdown-start, or a policy's own comes on top of it.",
    ]


def scenario_notes(fit: Fit, history: Scene, scenario: Scenario, today: Scenario) -> list[str]:
    notes = []
    if history.policy and POLICY in scenario.policy_specs():
        notes.append(
            f"In scenario.toml, the policy '{POLICY}' replays the fitted history and the forecast. "
            "Other policies keep the first rate of transmission."
            + " Only its lockdowns are charged for, and not its other changes."
            * ("measures" in history.policy)
        )
    if "disease.latent_days" in history.keys:
        notes.append(
            "In scenario.toml only the agents have the latent period. The planner and its mean "
            "field have the same R0 without it, so their epidemic moves faster than the fitted one."
        )
    for name, written in (("scenario", scenario), ("today", today)):
        agents = written.population.agents
        if agents < fit.population:
            cases = agents * written.parameters().initial_infected
            notes.append(
                f"{name}.toml has {agents:,} agents for {fit.population:,.0f} people, with "
                f"{max(round(cases), int(cases > 0)):,} infected at first, so chance matters more "
                "in it."
            )
    return notes
