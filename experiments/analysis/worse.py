"""The finding that the planner's policy does worse on the agents than doing nothing, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from experiments.analysis.account import ACCOUNT, mean_field_metrics
from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.intervals import clear_sign, estimate, mean_of
from experiments.analysis.notes.caps import broken, on_mean_field
from experiments.analysis.wording import CONFINED, DEATHS, more_or_fewer
from experiments.execution.arms import Arm
from experiments.execution.measures import unfollowed
from experiments.execution.reading import unread_tables
from experiments.execution.runs import Runs
from experiments.execution.sample import Sample
from experiments.scenario.schema import Scenario
from planner import Constant
from planner.costs import COST, PRICE_OF

MOST_PARTS, MOST_DEPARTURES = 2, 4


class Contest(NamedTuple):
    """A planner's policy and no policy, in one world and with common random numbers."""

    arm: Arm
    """In the world of which the mean field gives a forecast."""
    runs: Runs
    idle_runs: Runs
    where: str = ""
    """Opens the sentence, in a study of several worlds."""
    stressed: Scenario | None = None
    """The world of the runs, if the planner was not told of it."""


def does_nothing(arm: Arm) -> bool:
    return arm.policy == Constant()


def baseline_of(arms: Sequence[Arm], scenario: Scenario) -> str:
    """No policy, in the scenario's own world if there is a choice; or else the first."""
    idle = [arm for arm in arms if does_nothing(arm)]
    at_home = [arm for arm in idle if arm.scenario.parameters() == scenario.parameters()]
    return (at_home or idle or arms)[0].name


def idle_twins(arms: Sequence[Arm]) -> dict[str, Arm]:
    """For each planner's bare policy, no policy in the same world: one of `arms`, or a new arm."""
    idle, twins, names = [arm for arm in arms if does_nothing(arm)], {}, {arm.name for arm in arms}
    for arm in (arm for arm in arms if arm.solution and not any(arm.carried)):
        params = arm.scenario.parameters()
        twin = next((each for each in idle if each.scenario.parameters() == params), None)
        if twin is None:
            name = f"none for {arm.name}"
            while name in names:
                name += "'"
            idle.append(twin := Arm(name, arm.scenario, Constant()))
        twins[arm.name] = twin
    return twins


def unlisted(twins: Mapping[str, Arm], arms: Sequence[Arm]) -> list[Arm]:
    """The twins that need runs of their own. Run first, they also serve the model's gains."""
    names = {arm.name for arm in arms}
    return list({twin.name: twin for twin in twins.values() if twin.name not in names}.values())


def _excess(contest: Contest) -> Sample:
    loss = contest.arm.scenario.loss
    return contest.runs[loss] - contest.idle_runs[loss]


def _idle_breaks_cap(contest: Contest) -> bool:
    """The planner then pays to keep a cap, for which the loss gives no credit."""
    scenario = contest.stressed or contest.arm.scenario
    caps = scenario.problem.caps(scenario.parameters())
    return any(contest.idle_runs[metric].mean() > most for metric, most in caps.items())


def _is_fair(contest: Contest) -> bool:
    """Doing nothing is no rival where it breaks a cap that the planner had to keep."""
    idle = replace(contest.arm, policy=Constant())
    if not idle.scenario.problem.caps(idle.scenario.parameters()):
        return True
    return not broken(on_mean_field(idle.scenario, idle.score(idle.mean_field())))


def worse_than_nothing(contests: Sequence[Contest]) -> list[str]:
    """One finding or none. It allows for the number of worlds, lest a large grid always alarm."""
    worlds = len({contest.where for contest in contests})
    fair = [contest for contest in contests if not _idle_breaks_cap(contest)]
    lost = [contest for contest in fair if clear_sign(estimate(_excess(contest), worlds)) > 0]
    lost = list(filter(_is_fair, lost))
    if not lost:
        return []

    def priority(contest: Contest) -> tuple[bool, float]:
        """No stress comes first. Shares are compared, since worlds may differ in their units."""
        whole = abs(contest.runs[contest.arm.scenario.loss].mean())
        return contest.stressed is None, _excess(contest).mean() / (whole or 1.0)

    worst = max(lost, key=priority)
    arm, scenario = worst.arm, worst.arm.scenario
    ours, idle = (number(runs[scenario.loss].mean(), 3) for runs in (worst.runs, worst.idle_runs))
    lead = f"{worst.where}, the" if worst.where else "The"
    sentences = [
        f"{lead} planner's policy '{arm.name}' does worse on the agents than doing nothing: its "
        f"{scenario.loss_name} is {ours} against {idle}, or "
        f"{with_interval(estimate(_excess(worst)), 3)} more.",
        _parts(worst),
        _forecast(worst),
        _cut_short(arm),
        _others(worst, lost, worlds),
    ]
    return [" ".join(filter(None, sentences))]


def _parts(contest: Contest) -> str:
    """The quantities that clearly differ, of those that the loss prices."""
    scenario = contest.stressed or contest.arm.scenario
    changes = {name: contest.runs[name] - contest.idle_runs[name] for name in ACCOUNT}
    names = [DEATHS, CONFINED, *scenario.problem.charges(scenario.parameters())]
    if scenario.loss == COST:
        prices = {name: getattr(scenario.costs, key) for name, key in PRICE_OF.items()}
        prices[DEATHS] /= 100
        names = [name for name in prices if prices[name]]
        names.sort(key=lambda name: -abs(prices[name] * changes[name].mean()))
    found = {name: estimate(changes[name]) for name in names}
    more, fewer = (
        [more_or_fewer(mean_of(x), name) for name, x in found.items() if clear_sign(x) == sign]
        for sign in (1, -1)
    )
    if not more:
        return ""
    offset = f", which {listed(fewer[:MOST_PARTS])} do not make up for" if fewer else ""
    return f"It brings {listed(more[:MOST_PARTS])}{offset}."


def _forecast(contest: Contest) -> str:
    own, idle = map(mean_field_metrics, (contest.arm, replace(contest.arm, policy=Constant())))
    scenario, world = contest.arm.scenario, (contest.stressed or contest.arm.scenario).world()
    ignored = ["this stress"] * (contest.stressed is not None) + unfollowed(contest.arm)
    ignored += world.departures
    if scenario.surveillance.dispersion and "surveillance" not in unread_tables(contest.arm):
        ignored.append("the noise in the reports")
    if len(ignored) > MOST_DEPARTURES + 1:
        ignored[MOST_DEPARTURES:] = [f"{len(ignored) - MOST_DEPARTURES} more features"]
    if (gain := idle[scenario.loss] - own[scenario.loss]) > 0:
        deaths = more_or_fewer(own[DEATHS] - idle[DEATHS], DEATHS)
        unseen = listed(ignored) if ignored else f"chance among {world.agents:,} people"
        return (
            f"The mean field forecast a gain of {number(gain, 3)}, with {deaths}, but ignores "
            f"{unseen}."
        )
    sentence = "The mean field forecast no gain either"
    if scenario.loss == COST:
        sentence += ": the planner minimises the paper's welfare loss, not the cost"
    return f"{sentence}." + (f" It also ignores {listed(ignored)}." if ignored else "")


def _cut_short(arm: Arm) -> str:
    days, planned = (
        arm.scenario.simulation.days,
        arm.solution.path["day"][-1] if arm.solution else 0,
    )
    if not days or days >= planned:
        return ""
    return f"The run stops on day {days:g}, before the plan does, which may decide this."


def _others(worst: Contest, lost: Sequence[Contest], worlds: int) -> str:
    if worlds > 1:
        count = len({contest.where for contest in lost})
        return f"A planner's policy does worse in {count:,} of the {worlds:,} worlds tried."
    others = [f"'{contest.arm.name}'" for contest in lost if contest is not worst]
    return f"Doing nothing also beats {listed(others)}." if others else ""
