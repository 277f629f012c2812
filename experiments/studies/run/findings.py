"""The plain sentences that open the report of `run`."""

from experiments.analysis.course import forecast_lacks
from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.intervals import estimate, excludes, mean_of
from experiments.analysis.wording import DEATHS, words_for
from experiments.execution.arms import Arm
from experiments.execution.reading import reports_read
from experiments.execution.runs import Runs
from experiments.scenario.schema import Scenario
from experiments.studies.run.summary import Comparison, Summary


def ranking(scenario: Scenario, summary: Summary, runs: dict[str, Runs]) -> list[str]:
    """The best policy, against the baseline and against the next best."""
    metric, words = scenario.loss, scenario.loss_name
    count, compared = scenario.simulation.replicates, summary["policies"]
    size = f"In {count:,} run{'s' * (count > 1)} of {scenario.population.agents:,} people"
    if all(own.table["peak_infected_pct"].max() == 0 for own in runs.values()):
        return [
            f"{size}, nobody was ever infected. Any loss comes from the orders, or from chance in "
            "who is at work."
        ]
    best, *others = sorted(runs, key=lambda name: runs[name][metric].mean())
    alike = all(runs[name].table.equals(runs[best].table) for name in others)
    if others and alike and not any(own.died_out.all() for own in runs.values()):
        loss = with_interval(compared[best]["simulated"][metric])
        return [
            f"{size}, the choice of policy made no difference at all: the {words} is {loss}, "
            f"in {scenario.loss_unit}."
        ]
    tied = summary["lowest"]
    claim = f"'{best}' has the lowest {words}:" if others else f"the {words} of '{best}' is"
    if len(tied) > 1:
        names = listed([f"'{name}'" for name in tied])
        claim = f"{names} tie for the lowest {words}. That of '{best}' is"
    loss = with_interval(compared[best]["simulated"][metric])
    lead = f"{size}, {claim} {loss}, in {scenario.loss_unit}. "
    lead += "Brackets hold 95% intervals." if count > 1 else "One run gives no interval."
    rivals = dict.fromkeys(name for name in (next(iter(runs)), *others[:1]) if name != best)
    return [
        lead,
        *(_against(runs[best], name, runs[name], name in tied, scenario) for name in rivals),
    ]


def _against(best: Runs, name: str, rival: Runs, tied: bool, scenario: Scenario) -> str:
    loss = scenario.loss
    noun, _, verb = words_for(loss)
    saved = estimate(rival[loss] - best[loss])
    if not tied:
        verdict = (
            f"{verb} {with_interval(saved, 3)} less than '{name}', and does better in "
            f"{(rival.table[loss] > best.table[loss]).sum():,} of {len(best):,} runs"
        )
    else:
        verdict = (
            f"cannot be told apart from '{name}', whose {noun} differs by {with_interval(saved, 3)}"
        )
    ours, theirs = (number(runs[DEATHS].mean(), 3) for runs in (best, rival))
    return f"With common random numbers it {verdict}; {ours}% of people die, against {theirs}%."


def agreement(
    scenario: Scenario, compared: dict[str, Comparison], arms: dict[str, Arm]
) -> list[str]:
    """How far the agents are from the mean field."""
    loss = scenario.loss
    noun = words_for(loss).noun
    gaps = {n: e["gap"][loss] for n, e in compared.items() if e["gap"][loss]["mean"] is not None}
    if not gaps:
        return _extinction(scenario, compared)
    apart = [name for name in gaps if excludes(gaps[name])]
    widest = max(apart or gaps, key=lambda name: abs(mean_of(gaps[name])))
    interval = "the simulated interval"
    if any(entry["extinction"] for entry in compared.values()):
        interval = "the interval of the major outbreaks"
    if apart:
        lead = f"The mean field's {noun} lies outside {interval} for {len(apart)} of "
        lead += f"{len(gaps)} compared; chance alone does that to one interval in twenty."
    elif all(gap["ci95"] for gap in gaps.values()):
        lead = f"The mean field's {noun} lies inside {interval} for every policy."
        lead += " Those with no major outbreak are left out." * (len(gaps) < len(compared))
    else:
        lead = "So few runs cannot tell chance from a real gap to the mean field."
    lacks = forecast_lacks(arms[widest])
    if apart and scenario.surveillance.dispersion and reports_read(arms[widest]):
        lacks += " The reports that it reads are noisy at any population; the mean field's are not."
    return [
        f"{lead} The widest {'such ' * bool(apart)}gap is for '{widest}': "
        f"{with_interval(gaps[widest], 2)} on a forecast of "
        f"{number(compared[widest]['mean_field'][loss])}.{lacks}",
        *_extinction(scenario, compared),
    ]


def _extinction(scenario: Scenario, compared: dict[str, Comparison]) -> list[str]:
    found = {name: entry["extinction"] for name, entry in compared.items() if entry["extinction"]}
    if not found:
        return []
    name = max(found, key=lambda name: mean_of(found[name]["chance_pct"]))
    chance, given = found[name]["chance_pct"], found[name]["given_major"][scenario.loss]
    if chance["mean"] == 0:
        return ["No run died out early, but one could have; intervals allow for that."]
    rest = "No run had a major outbreak, but one is possible; intervals allow for that."
    if found[name]["major_runs"]:
        rest = f"Given a major outbreak, its {scenario.loss_name} is {with_interval(given)}."
    return [
        f"Under '{name}' the outbreak dies out early in {with_interval(chance, 3)} percent of "
        f"runs. {rest}"
    ]
