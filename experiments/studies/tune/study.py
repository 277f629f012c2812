"""Search on the agents, and test what is found on runs that the search never saw."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import tomli_w

from experiments.analysis.account import Measured, account_notes
from experiments.analysis.cautions import policy_notes
from experiments.analysis.course import course_notes
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.extinction import extinction_notes, extinction_of
from experiments.analysis.formatting import listed
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.notes.interventions import idle_interventions
from experiments.analysis.settings import overridden_transmission, settings_notes
from experiments.analysis.tradeoffs import trade_off_tables
from experiments.analysis.wording import TEST, TRAINING, VALIDATION
from experiments.execution.arms import planner_arm, with_run_length
from experiments.execution.runner import Runner, runner_for
from experiments.execution.uses import Trial, trials_of
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.own_code import Interventions
from experiments.scenario.schema import Scenario
from experiments.studies.policy_choice import first_policy, spec_named, users_policies
from experiments.studies.tune.arguments import fit_to_arguments, with_full_keys
from experiments.studies.tune.candidates import NO_POLICY, PLANNER, Candidate, Stage
from experiments.studies.tune.choice import choose, finalists
from experiments.studies.tune.effects import refuse_idle, refuse_prices
from experiments.studies.tune.findings import findings
from experiments.studies.tune.goal import Goal, make_goal
from experiments.studies.tune.key_search import KeySearch, starts_needed
from experiments.studies.tune.outcome import Tuning, summarise, tabulate
from experiments.studies.tune.ranges import (
    Bounds,
    Range,
    check_ranges,
    make_ranges,
    only_policy,
    refusal,
    with_one_policy,
)
from experiments.studies.tune.rules import own_policies, simple_rules
from experiments.studies.tune.search import FIRST_EVALUATIONS, Search
from experiments.studies.tune.summary import Options
from planner import Policy
from planner.settings import InputError

FIRST_REPLICATE = {TRAINING: 1_000_000, VALIDATION: 2_000_000, TEST: 0}
"""`run` counts from 0 and stops short of a million, so it sees no training or validation run."""
MAX_REPLICATES = 1_000_000
CHECKS_PER_TRAINING_RUN = 3
FINALISTS = 2
"""Of the simple rules, and of a search over keys."""
NOISY_SHARE = 0.3


def tune(
    scenario: Source,
    *,
    policy: str | None = None,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    search: Bounds | None = None,
    budget: Mapping[str, float] | None = None,
    objective: str = "mean",
    evaluations: int = 34,
    check_replicates: int | None = None,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Search for the policy, or the values of some scenario keys, that do best on the agents.

    Without `search`, it adjusts the planner's policy, and also tries no policy, simple rules and
    your own. Three separate sets of runs are used. The training runs, as many as the scenario's
    replicates, pick finalists. The validation runs choose among them, and keep a searched candidate
    only if its gain is significant. The test runs measure what was kept.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes. Its `rank_by` sets the loss.
    policy : str, optional
        The name of the reference's policy. By default it is the planner's. With `search`, it is the
        one that a key names, or else the first of your own, or else the scenario's first.
    policies : dict of str to callable, optional
        Your own policies, by name. Each but the reference is a rival to what is kept.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    search : dict of str to (float, float), optional
        Numeric scenario keys, each with its lowest and highest value. An argument `X` of your own
        policy is `policy.NAME.arguments.X`, or `NAME.X`, or just `X`.
    budget : dict of str to float, optional
        Metrics of a run, each with the most that its mean may be. The planner's caps on the
        hospital load and on deaths are part of it, unless you give other limits for those.
    objective : {"mean", "tail"}, default "mean"
        What to lower: the mean loss, or the expected shortfall, which is the mean of the worst 5%.
    evaluations : int, default 34
        The most candidates that the search tries. It must be at least 13 or, with `search`, 5 and
        2 more for each key.
    check_replicates : int, optional
        The number of validation runs, and of test runs. By default it is three times the training
        runs. It is at least 10, or 100 for the tail.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["accepted"]` says whether anything replaced the reference, `optimal`: `policy`
        or, with `search`, the scenario as given. `summary["feasible"]` says whether anything
        met the budget, and `summary["values"]` holds the chosen values. The keys `search`, `guard`
        and `judge` hold the training, validation and test figures. `texts["tuned.toml"]` is the
        policy, and `texts["scenario.toml"]` runs it with those values.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 2}
    >>> scenario = epiplan.load_scenario("testing", small | {"params.horizon_weeks": 8})
    >>> result = epiplan.tune(scenario, evaluations=13)
    >>> list(result.summary["judge"])
    ['optimal', 'tuned', 'gain']
    """
    runner = runner_for(runner, workers)
    given = load_scenario(scenario, policies=policies, interventions=interventions, network=network)
    given.world()  # Refuse an impossible population before solving anything.
    goal = make_goal(given, objective, budget)
    if not isinstance(search, Mapping | None):
        raise InputError("search must map each key to its range, as {'tracing.coverage': (0, 1)}")
    _check_evaluations(evaluations, len(search or ()))
    checks = _checks(given, goal, objective, check_replicates)
    if search:
        scenario, ranges, notes = _for_keys(given, search, policy)
        policy, _ = first_policy(scenario)
        notes += _left_out(given, users_policies(given), policy)
    else:
        policy = PLANNER.name if policy is None else policy
        scenario, ranges = _for_policy(given, policy), []
        notes = _left_out(given, given.policy_specs())
    own = own_policies(given)
    rivals = {name: own[name] for name in users_policies(given) if name in own and name != policy}
    scenario.world()  # Every candidate that leaves the world as it is reuses this build.
    with runner:
        stages = _stages(scenario, goal, checks, runner)
        if ranges:
            tuning = _tune_keys(stages, goal, ranges, evaluations)
        else:
            tuning = _tune_policy(stages, goal, policy, list(own.values()), evaluations)
        stages[TEST].run([tuning.reference, tuning.choice.kept, NO_POLICY, *rivals.values()])
    options: Options = {
        "objective": objective,
        "evaluations": evaluations,
        "check_replicates": checks,
        "search": {span.key: (span.low, span.high) for span in ranges},
        "budget": goal.budget,
    }
    summary = summarise(tuning, options, policy, rivals)
    texts = {"tuned.toml": tomli_w.dumps(summary["policy"])}
    if ranges:
        saved = scenario.with_values(summary["values"])
        texts["reference.toml"] = scenario.to_toml()
    else:
        compared = list(dict.fromkeys([policy, "tuned"]))
        saved = scenario.with_values({"policies": compared, "policy.tuned": summary["policy"]})
    notes += _idle_notes(given, tuning)
    return make_result(
        "tune",
        saved,
        findings(tuning, summary),
        summary,
        tabulate(tuning) | trade_off_tables([({}, summary["trade_offs"])]),
        notes=[*notes, *_at_an_end(ranges, summary["values"]), *_cautions(saved, tuning)],
        texts=texts,
    )


def _check_evaluations(evaluations: int, keys: int) -> None:
    fewest = starts_needed(keys) + 1 if keys else FIRST_EVALUATIONS
    if evaluations < fewest:
        raise InputError(f"evaluations is {evaluations}; it must be at least {fewest}")


def _checks(scenario: Scenario, goal: Goal, objective: str, checks: int | None) -> int:
    fewest = goal.objective.fewest_checks
    if checks is None:
        usual = CHECKS_PER_TRAINING_RUN * scenario.simulation.replicates
        return min(max(usual, fewest), MAX_REPLICATES)
    if not fewest <= checks <= MAX_REPLICATES:
        raise InputError(
            f"check_replicates is {checks}; for the objective {objective!r} it must be between "
            f"{fewest} and {MAX_REPLICATES:,}"
        )
    return checks


def _for_policy(given: Scenario, policy: str) -> Scenario:
    """The scenario with the reference's policy alone, and the length of the planner's runs."""
    if spec_named(given, policy).params and policy != PLANNER.name:
        raise InputError(
            f"the policy {policy!r} has its own params, so it cannot be the reference for policies "
            "without them; set them in [params]"
        )
    others = {f"policy.{name}": None for name in given.policy if name != policy}
    if policy == PLANNER.name:
        others = {"policy": None}
    days = planner_arm(PLANNER.name, given).scenario.simulation.days
    return given.with_values(others | {"policies": [policy], "simulation.days": days})


def _for_keys(
    given: Scenario, search: Bounds, policy: str | None
) -> tuple[Scenario, list[Range], list[str]]:
    """The scenario with one policy, and with one length of run and one clock for all candidates."""
    search = with_full_keys(given, search, policy)
    scenario = with_one_policy(given, search, policy)
    scenario, ranges, notes = fit_to_arguments(scenario, make_ranges(search))
    ranges, cut_short = check_ranges(scenario, ranges)
    notes += cut_short
    refuse_prices(scenario, ranges)
    ends = [{}, *({span.key: span.at(end)} for span in ranges for end in (0, 1))]
    worlds = (scenario.with_values(end).world() for end in ends if not refusal(scenario, end))
    if len({world.weekly for world in worlds}) > 1:
        scenario = scenario.with_values({"simulation.continuous_time": True})
        notes.append("So that all candidates keep one clock, simulation.continuous_time was set.")
    (arm,) = with_run_length(scenario, [_as_given(scenario).arm(scenario)])
    scenario = scenario.with_values({"simulation.days": arm.scenario.simulation.days})
    named = policy is not None or any(key.startswith("policy.") for key in search)
    if len(given.policy_specs()) > 1 and not named:
        notes.append(
            f"Every candidate ran under the policy {scenario.policies[0]!r}. For another, name it "
            "with --policy, or policy= in Python."
        )
    return scenario, ranges, [*notes, *overridden_transmission(scenario, search)]


def _as_given(scenario: Scenario) -> Candidate:
    return Candidate("as given", only_policy(scenario))


def _stages(scenario: Scenario, goal: Goal, checks: int, runner: Runner) -> dict[str, Stage]:
    def stage(name: str, label: str, count: int, gains: bool = True) -> Stage:
        first = FIRST_REPLICATE[name]
        return Stage(label, scenario, range(first, first + count), runner, gains)

    gain = scenario.problem.gain
    needs_gain = gain is not None and gain.name in goal.budget
    return {
        TRAINING: stage(TRAINING, "Candidate", scenario.simulation.replicates, needs_gain),
        VALIDATION: stage(VALIDATION, "Validating", checks),
        TEST: stage(TEST, "Testing", checks),
    }


def _tune_policy(
    stages: dict[str, Stage], goal: Goal, policy: str, own: Sequence[Candidate], evaluations: int
) -> Tuning:
    training, validation = stages[TRAINING], stages[VALIDATION]
    reference = PLANNER
    if policy != PLANNER.name:
        reference = Candidate(policy, only_policy(training.scenario))
    always = list(dict.fromkeys([reference, PLANNER, NO_POLICY]))
    rules = [rule for rule in dict.fromkeys([*own, *simple_rules(training)]) if rule not in always]
    training.run([*rules, *{reference} - {PLANNER}])
    found = Search(training, goal).run(evaluations)
    validation.run(always)
    ranked = sorted(rules, key=lambda rule: goal.rank(training.runs[rule]))
    baselines = [*always, *finalists(ranked, FINALISTS, training, validation, goal)]
    searched = finalists(found.ranked, 1, training, validation, goal)
    choice = choose(baselines, searched, validation, goal)
    return Tuning(goal, stages, reference, [*always[1:], *rules], found, choice)


def _tune_keys(
    stages: dict[str, Stage], goal: Goal, ranges: Sequence[Range], evaluations: int
) -> Tuning:
    training, validation = stages[TRAINING], stages[VALIDATION]
    refuse_idle(training, ranges)
    reference = _as_given(training.scenario)
    search = KeySearch(training, goal, ranges)
    found = search.run(evaluations)
    training.run([reference])
    validation.run([reference])
    searched = finalists(found.ranked, FINALISTS, training, validation, goal)
    searched += search.nearer_the_limit(searched, validation)
    choice = choose([reference], searched, validation, goal)
    return Tuning(goal, stages, reference, [], found, choice)


def _left_out(scenario: Scenario, rivals: Iterable[str], reference: str = "") -> list[str]:
    known = scenario.known_policies()
    names = [name for name in rivals if known[name].params and name != reference]
    if not names:
        return []
    return [f"Policies with their own params play no part in tuning: {listed(names)}."]


def _at_an_end(ranges: Sequence[Range], values: Mapping[str, float]) -> list[str]:
    keys = [span.key for span in ranges if values.get(span.key) in (span.low, span.high)]
    return [f"The choice is at an end of the range for {listed(keys)}."] if keys else []


def _idle_notes(given: Scenario, tuning: Tuning) -> list[str]:
    """A searched key that changes nothing has been refused. The others may serve any candidate."""
    tried = (
        Trial(stage.scenario.with_values(each.values), each.spec.name or each.name, each.spec)
        for stage in (tuning.stages[TEST], tuning.stages[TRAINING])
        for each in stage.runs
    )
    searched = {key for each in tuning.stages[TRAINING].runs for key in each.values}
    return idle_notes("tune", [given], trials_of([given]), besides=tried, own=searched)


def _cautions(scenario: Scenario, tuning: Tuning) -> list[str]:
    goal, trained = tuning.goal, tuning.stages[TRAINING].runs
    world, fewest = scenario.world(), goal.objective.fewest_checks
    notes = [*course_notes(world), *settings_notes(world).values()]
    notes += policy_notes(
        each.arm(tuning.stages[TEST].scenario) for each in tuning.stages[TEST].runs
    )
    if goal.noise_share([trained[each] for each in tuning.found.ranked]) > NOISY_SHARE:
        notes.append(
            "Chance explains much of how the candidates differed on the training runs, so the "
            "search may have missed the best. Raise simulation.replicates or population.agents."
        )
    elif scenario.simulation.replicates < fewest:
        words = goal.objective.words.format(scenario.loss_name)
        notes.append(
            f"The search had few training runs for {words}; it may find more with "
            f"simulation.replicates of {fewest} or above."
        )
    notes += idle_interventions(
        runs for stage in tuning.stages.values() for runs in stage.runs.values()
    )
    measured = [Measured.of(scenario, runs) for runs in tuning.stages[TEST].runs.values()]
    notes += extinction_notes(map(extinction_of, tuning.stages[TEST].runs.values()))
    return [*notes, *account_notes(measured), *unfinished_notes(measured)]
