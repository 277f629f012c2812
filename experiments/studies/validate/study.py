"""Do the agents converge to the mean field, and is it accurate enough for this scenario?"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from experiments.analysis.account import Measured, account_notes, prices_of
from experiments.analysis.cautions import policy_notes, rounded_first_cases
from experiments.analysis.course import course_notes, course_summary
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.extinction import extinction_table
from experiments.analysis.formatting import listed, number
from experiments.analysis.intervals import Estimate, columns, mean_of
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.notes.interventions import idle_interventions
from experiments.analysis.settings import settings_notes
from experiments.execution.arms import make_arm, with_run_length
from experiments.execution.jobs import Outcome
from experiments.execution.measures import unfollowed
from experiments.execution.runner import Runner, runner_for
from experiments.execution.uses import Trial, trials_of
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.own_code import Interventions
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from experiments.studies.policy_choice import spec_named, unused_notes, users_policies
from experiments.studies.validate import verdict
from experiments.studies.validate.accuracy import study_accuracy
from experiments.studies.validate.convergence import (
    design,
    population_needed,
    predicted_gap,
    study_convergence,
)
from experiments.studies.validate.decomposition import features_of, study_decomposition, without
from experiments.studies.validate.extinction import study_extinction
from experiments.studies.validate.findings import findings
from experiments.studies.validate.pair import FEWEST_RUNS, Pair, initial_share, reseeded
from experiments.studies.validate.randomness import randomness_notes
from experiments.studies.validate.summary import FAIL, PASS, Decomposition, Evidence, Summary
from planner import Constant, Policy
from planner.settings import InputError

FEWEST_FIRST_CASES = 10
"""With fewer, early extinction and long delays swamp the square-root law."""
FEWEST_AGENTS, MOST_RUNS = 100, 100_000
USUAL_SMALLEST, HIGHEST_SMALLEST = 1_000, 5_000
NONLINEAR_GAP_PCT = 20
"""A wider gap than this is no longer a small disturbance of the mean field."""
SIZE_MATTERS = 0.1
"""Mean fields for two populations differ if they are this share of the peak apart."""


class Pairs(NamedTuple):
    own: Pair
    """The scenario as written."""
    plain: Pair
    """The paper's world, with the scenario's parameters."""
    seeded: Pair
    """The same, with enough first cases for the smallest population."""


class Gathered(NamedTuple):
    """All that the verdicts need. The sequential decomposition plays no part in them."""

    pairs: Pairs
    evidence: Evidence
    tables: dict[str, pd.DataFrame]
    first_look: Outcome
    notes: list[str]


def validate(
    scenario: Source,
    *,
    policy: str | None = None,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    accuracy: float = 0.05,
    mean_field: Mapping[str, Any] | None = None,
    smallest: int | None = None,
    largest: int | None = None,
    runs: int = 400,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Test the mean field against the agents, and show where the gap comes from.

    Two questions are answered apart. Do the agents converge to the mean field under its own
    assumptions? And is it accurate enough for this scenario, in loss, deaths, peak and path?

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    policy : str, optional
        The name of the policy to validate. By default it is your own, if there is one, and
        otherwise "planned". A feedback policy reacts to the agents' own state among them, and to
        the mean field's in the forecast.
    policies : dict of str to callable, optional
        Your own policies, by name. They count as feedback. Of several, `policy` must name one.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    accuracy : float, default 0.05
        The gap that you would accept, as a share of the forecast.
    mean_field : dict, optional
        Parameters that the mean field has and the agents do not, as in `{"params.r0": 2.75}`.
    smallest : int, optional
        The smallest population for convergence. By default 1,000, or up to 5,000 if that is noisy.
    largest : int, optional
        The largest population. By default, 1,000 times the smallest.
    runs : int, default 400
        Runs of the smallest population. Every other count scales with it.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["verdicts"]` has "pass", "fail" or "undecided" for `convergence` and `accuracy`.
        `summary["passed"]` is true if both pass, and `summary["checks"]` holds the grounds. The
        tables are `convergence`, `spread`, `checks`, `extinction`, `account` and `ladder`, the
        sequential decomposition, and `major_outbreaks` where an outbreak can die out early.

    Examples
    --------
    A planner who values a life at 60 years of output forecasts another loss than these agents bear.

    >>> small = {"population.agents": 1000, "simulation.replicates": 10}
    >>> scenario = epiplan.load_scenario("lockdown", small | {"simulation.days": 60})
    >>> wrong = {"params.value_of_life": 60}
    >>> result = epiplan.validate(scenario, mean_field=wrong, largest=10_000, runs=4)
    >>> result.summary["verdicts"]["accuracy"]
    'fail'
    """
    scenario = load_scenario(
        scenario, policies=policies, interventions=interventions, network=network
    )
    policy = _default_policy(scenario) if policy is None else policy
    changes = dict(mean_field or {})
    with runner_for(runner, workers) as running:
        pairs, evidence, tables, first_look, notes = gather(
            scenario, policy, accuracy, changes, smallest, largest, runs, running
        )
        decomposition = study_decomposition(pairs.own, first_look, running, notes)
    summary = _summarise(pairs, evidence, decomposition)
    tables |= _tabulate(summary)
    world = pairs.own.agents.scenario.world()
    notes += [*course_notes(world), *rounded_first_cases(world), *settings_notes(world).values()]
    notes += _cautions(pairs.seeded, summary) + unused_notes(scenario, policy)
    tried = [Trial(scenario, policy, spec_named(scenario, policy))]
    notes += idle_notes("validate", [scenario], tried, besides=trials_of([scenario]))
    notes += _policy_cautions(pairs, summary) + idle_interventions([first_look.runs])
    means = {name: mean_of(value) for name, value in summary["scenario"]["account"].items()}
    measured = [Measured(pairs.own.agents.scenario, means)]
    notes += account_notes(measured) + unfinished_notes(measured)
    found = findings(summary, scenario, unfollowed(pairs.own.agents))
    return make_result("validate", scenario, found, summary, tables, notes=notes)


def _default_policy(scenario: Scenario) -> str:
    names = users_policies(scenario)
    if len(names) > 1:
        raise InputError(
            f"validate takes one policy, and you gave {listed([repr(name) for name in names])}; "
            f"choose with --policy {names[0]}, or policy={names[0]!r} in Python"
        )
    return names[0] if names else "planned"


def gather(
    scenario: Scenario,
    policy: str,
    accuracy: float,
    changes: dict[str, Any],
    smallest: int | None,
    largest: int | None,
    runs: int,
    runner: Runner,
) -> Gathered:
    fewest = USUAL_SMALLEST if smallest is None else smallest
    _check_options(accuracy, changes, fewest, largest, runs)
    notes: list[str] = []
    pairs = make_pairs(scenario, policy, changes, fewest, notes)
    if smallest is None and largest is None:
        noise = predicted_gap(pairs.seeded.open_loop() if pairs.own.feedback else pairs.seeded)
        thousands = math.ceil((noise / NONLINEAR_GAP_PCT) ** 2 / 1000)
        fewest = min(max(fewest, 1000 * thousands), HIGHEST_SMALLEST)
    replicates = design(fewest, largest or 1000 * fewest, runs)
    first_runs = max(scenario.simulation.replicates, runs // 10, FEWEST_RUNS)
    across_sizes, tables = study_convergence(pairs.seeded, replicates, accuracy, runner)
    by_date = None
    if pairs.own.feedback and not changes and verdict.across_sizes(across_sizes, True) == FAIL:
        as_plan, _ = study_convergence(pairs.seeded.open_loop(), replicates, accuracy, runner)
        by_date = verdict.across_sizes(as_plan, feedback=False)
    extinction = study_extinction(pairs.plain, 2 * runs, runner)
    tested = study_accuracy(pairs.own, accuracy, first_runs, runner)
    evidence: Evidence = {
        "policy": policy,
        "feedback": pairs.own.feedback,
        "convergence_by_date": by_date,
        "accuracy": accuracy,
        "mean_field_changes": changes,
        **across_sizes,
        "extinction": extinction,
        "mean_field": pairs.own.forecast,
        "scenario": tested.scenario,
        "equivalence": tested.equivalence,
    }
    return Gathered(pairs, evidence, tables, tested.first_look, notes)


def _check_options(
    accuracy: float, changes: Mapping[str, Any], smallest: int, largest: int | None, runs: int
) -> None:
    if not 1e-6 <= accuracy < 1:
        raise InputError(
            f"accuracy is {accuracy:g}; it is a share from 1e-6 to below 1, as 0.05 is"
        )
    if smallest < FEWEST_AGENTS:
        raise InputError(f"smallest is {smallest:,}; it must be at least {FEWEST_AGENTS} people")
    if largest is not None and largest < 10 * smallest:
        raise InputError(
            f"largest is {largest:,}; a slope needs at least ten times smallest ({smallest:,})"
        )
    if not FEWEST_RUNS <= runs <= MOST_RUNS:
        raise InputError(f"runs is {runs:,}; it must be between {FEWEST_RUNS} and {MOST_RUNS:,}")
    for key in changes:
        if not key.startswith("params."):
            raise InputError(f"the mean field has no key {key}; it takes only params.KEY")


def make_pairs(
    scenario: Scenario, policy: str, changes: Mapping[str, Any], fewest: int, notes: list[str]
) -> Pairs:
    spec = spec_named(scenario, policy)
    scenario.world()  # Refuse an impossible population before solving anything.
    scenario.with_values(changes)
    if getattr(scenario.parameters(spec.params), "random_arrival", False):
        spec = spec.replace(params=spec.params | {"random_arrival": False})
        notes.append("The vaccine comes on its set date here, so that all runs share a mean field.")
    (arm,) = with_run_length(scenario, [make_arm(policy, spec, scenario)])
    notes += policy_notes([arm])
    if spec.kind == "python":
        notes += randomness_notes(arm, scenario)
    own = Pair.of(scenario, spec, changes, policy)
    if min(initial_share(own.agents.scenario), own.peak) == 0:
        raise InputError("nobody is infected on day 0; validation needs a positive initial share")
    plain = own.followed().under(without(features_of(own)))
    return Pairs(own, plain, _with_enough_cases(plain, spec, fewest, notes))


def _with_enough_cases(pair: Pair, spec: PolicySpec, agents: int, notes: list[str]) -> Pair:
    """Raise the initial share if need be. A plan made for the old start would come too late."""
    share = initial_share(pair.agents.scenario)
    factor = FEWEST_FIRST_CASES / (share * agents)
    if factor <= 1 + 1e-9:
        return pair
    raised = (
        f"For convergence, the bands and the time step, {number(100 * share * factor)}% of people "
        f"start infected, not {number(100 * share)}%, so that {agents:,} people have "
        f"{FEWEST_FIRST_CASES} first cases."
    )
    people, theory = reseeded(pair.agents, factor), reseeded(pair.theory, factor)
    if spec.kind == "python":
        notes.append(raised)
        return replace(pair, agents=people, theory=theory)
    notes.append(f"{raised} The policy was worked out again for that start.")
    changes = {"params": theory.scenario.params}
    return Pair.of(people.scenario, spec.replace(params={}), changes, people.name, people.carried)


def _summarise(pairs: Pairs, evidence: Evidence, decomposition: Decomposition) -> Summary:
    scenario, checks = pairs.own.agents.scenario, verdict.checks(evidence)
    verdicts, needed = verdict.verdicts(checks), None
    if verdicts["convergence"] == PASS and not evidence["feedback"]:
        fewest = FEWEST_FIRST_CASES / initial_share(scenario)
        needed = population_needed(pairs.plain, evidence, 100 * evidence["accuracy"], fewest)
    return {
        "passed": verdicts["convergence"] == verdicts["accuracy"] == PASS,
        "verdicts": verdicts,
        "checks": checks,
        **evidence,
        **decomposition,
        "population_needed": needed,
        "course": course_summary(scenario.world()),
        "prices": prices_of(scenario),
    }


def _tabulate(summary: Summary) -> dict[str, pd.DataFrame]:
    return {
        "checks": pd.DataFrame({"check": name, **row} for name, row in summary["checks"].items()),
        "extinction": pd.DataFrame(
            {key: value for key, value in row.items() if key != "simulated_pct"}
            | columns(row["simulated_pct"])
            for row in summary["extinction"]
        ),
        "account": pd.DataFrame(
            {"metric": name, "mean_field": summary["mean_field"][name], **columns(value)}
            for name, value in summary["scenario"]["account"].items()
        ),
        "ladder": pd.DataFrame(
            {"rung": step["rung"], "settings": step["settings"], "quantity": name}
            | columns(cast(Estimate, value))
            for step in summary["ladder"]
            for name, value in step.items()
            if name not in ("rung", "settings")
        ),
        **extinction_table([({"policy": summary["policy"]}, summary["scenario"]["extinction"])]),
    }


def _policy_cautions(pairs: Pairs, summary: Summary) -> list[str]:
    """Where a verdict says less about a policy on reports than it seems to."""
    own, notes = pairs.own, []
    if not own.reads_reports:
        return []
    unmitigated = replace(own.theory, policy=Constant()).mean_field()
    if own.path.dtype == unmitigated.dtype and np.array_equal(own.path, unmitigated):
        notes.append(
            f"'{own.agents.name}' orders nothing on the mean field, so the forecast is that of no "
            "policy. If it waits for cases, see that some are reported: surveillance.case_share."
        )
    sizes = summary["convergence"]["populations"]
    small, large = (pairs.seeded.among(size) for size in (min(sizes), max(sizes)))
    apart = np.abs(small.path["infected"] - large.path["infected"]).max()
    if apart > SIZE_MATTERS * max(small.peak, large.peak):
        notes.append(
            f"The mean field of '{own.agents.name}' changes with the population, as reports are in "
            f"people: its peak is {number(100 * small.peak, 3)}% among {min(sizes):,} and "
            f"{number(100 * large.peak, 3)}% among {max(sizes):,}. Each size is held against its "
            "own. A rule on a fixed number of cases need not converge, as chance never leaves it."
        )
    return notes


def _cautions(pair: Pair, summary: Summary) -> list[str]:
    notes, smallest = [], min(summary["convergence"]["populations"])
    if summary["feedback"]:
        notes.append(
            "The linear noise approximation and the square-root law hold only for open-loop plans. "
            "Under feedback, convergence asks only that the gaps fall with population. Extinction "
            "and the time step are checked under its orders on the mean field, followed by date."
        )
        if pair.agents.carried.measures:
            notes[-1] += (
                " A measure with a trigger, or a fixed number of doses, counts as feedback."
            )
        pair = pair.open_loop()
    gap = predicted_gap(pair) / smallest**0.5
    explained = summary["checks"]["slope"]["passed"] or summary["mean_field_changes"]
    if gap > NONLINEAR_GAP_PCT and not explained:
        notes.append(
            f"Among {smallest:,} people theory predicts a gap of {number(gap, 3)}% of the peak. "
            "That may be too wide for the square-root law; try a higher smallest population."
        )
    return notes
