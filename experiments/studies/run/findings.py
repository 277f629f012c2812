"""The plain sentences that open the report of `run`."""

import pandas as pd

from experiments.analysis.course import mean_field_lacks
from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import estimate, excludes, mean_of
from experiments.analysis.wording import DEATHS, words_for
from experiments.scenario.schema import Scenario
from experiments.studies.run.summary import Comparison


def ranking(
    scenario: Scenario, compared: dict[str, Comparison], runs: dict[str, pd.DataFrame]
) -> list[str]:
    """The best policy, against the baseline and against the next best."""
    metric, words = scenario.loss, scenario.loss_name
    count = scenario.simulation.replicates
    size = f"In {count:,} run{'s' * (count > 1)} of {scenario.population.agents:,} people"
    if all(table["peak_infected_pct"].max() == 0 for table in runs.values()):
        return [
            f"{size}, nobody was ever infected. Any loss comes from the orders, or from chance in "
            "who is at work."
        ]
    best, *others = sorted(runs, key=lambda name: runs[name][metric].mean())
    if others and all(runs[name].equals(runs[best]) for name in others):
        loss = with_interval(compared[best]["simulated"][metric])
        return [
            f"{size}, the choice of policy made no difference at all: the {words} is {loss}, "
            f"in {scenario.loss_unit}."
        ]
    lead = (
        f"{size}, '{best}' has {'the lowest' if others else 'a'} {words}: "
        f"{with_interval(compared[best]['simulated'][metric])}, in {scenario.loss_unit}. "
    )
    lead += "Brackets hold 95% intervals." if count > 1 else "One run gives no interval."
    rivals = dict.fromkeys(name for name in (next(iter(runs)), *others[:1]) if name != best)
    return [lead, *(_against(runs[best], name, runs[name], scenario) for name in rivals)]


def _against(best: pd.DataFrame, name: str, rival: pd.DataFrame, scenario: Scenario) -> str:
    loss = scenario.loss
    noun, _, verb = words_for(loss)
    saved = estimate(rival[loss] - best[loss])
    if excludes(saved):
        verdict = (
            f"{verb} {with_interval(saved, 3)} less than '{name}', and does better in "
            f"{(rival[loss] > best[loss]).sum():,} of {len(best):,} runs"
        )
    else:
        verdict = (
            f"cannot be told apart from '{name}', whose {noun} differs by {with_interval(saved, 3)}"
        )
    ours, theirs = (number(runs[DEATHS].mean(), 3) for runs in (best, rival))
    return f"With common random numbers it {verdict}; {ours}% of people die, against {theirs}%."


def agreement(
    scenario: Scenario, compared: dict[str, Comparison], worlds: dict[str, Scenario]
) -> list[str]:
    """How far the agents are from the mean field. `worlds` has each policy's own scenario."""
    loss = scenario.loss
    noun = words_for(loss).noun
    gaps = {name: entry["gap"][loss] for name, entry in compared.items()}
    apart = [name for name in gaps if excludes(gaps[name])]
    widest = max(apart or gaps, key=lambda name: abs(mean_of(gaps[name])))
    if apart:
        lead = f"The mean field's {noun} lies outside the simulated interval for {len(apart)} of "
        lead += f"{len(gaps)} policies; chance alone does that to one interval in twenty."
    elif scenario.simulation.replicates > 1:
        lead = f"The mean field's {noun} lies inside the simulated interval for every policy."
    else:
        lead = "One run cannot tell chance from a real gap to the mean field."
    sentences = [
        f"{lead} The widest {'such ' * bool(apart)}gap is for '{widest}': "
        f"{with_interval(gaps[widest], 2)} on a forecast of "
        f"{number(compared[widest]['mean_field'][loss])}.{mean_field_lacks(worlds[widest].world())}"
    ]
    fragile = max(compared, key=lambda name: mean_of(compared[name]["died_out_pct"]))
    if mean_of(compared[fragile]["died_out_pct"]) > 0:
        sentences.append(
            f"Under '{fragile}' the outbreak stayed below a tenth of the forecast in "
            f"{with_interval(compared[fragile]['died_out_pct'], 3)} percent of runs."
        )
    return sentences
