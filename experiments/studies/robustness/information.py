"""What better reports are worth to `estimated`, and what worse ones cost it.

Here it is told of the reporting system that it faces. Under a stress, no policy is told anything.
"""

from typing import NamedTuple

import pandas as pd

from experiments.analysis.intervals import columns, estimate
from experiments.analysis.ranking import clear_leaders
from experiments.analysis.wording import ESTIMATED, FEEDBACK, TRUE_STATE
from experiments.execution.arms import Arm, make_arm, watching
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.runner import Runner
from experiments.execution.runs import Runs
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.design import Design
from experiments.studies.robustness.stresses import Stress, Values
from experiments.studies.robustness.summary import Information, Worth


class Alternative(NamedTuple):
    name: str
    description: str
    better: bool
    arm: Arm


def _better_reports(scenario: Scenario) -> list[Stress]:
    """Each removes one fault of the reports, if they have it."""
    given = scenario.surveillance
    # Where the cases were diagnoses, their delay now counts from the infection.
    delay = watching(scenario).surveillance.case_delay_days
    changes: dict[tuple[str, str], Values] = {
        ("all cases", "every infection reported"): {"case_share": 1.0}
        | ({"case_delay_days": delay} if given.case_share is None else {}),
        ("no delay", "no reporting delay"): {"case_delay_days": 0.0, "death_delay_days": 0.0},
        ("no noise", "no extra noise"): {"dispersion": None, "weekday_pattern": ()},
    }
    return [
        Stress(name, words, ({f"surveillance.{key}": value for key, value in values.items()},))
        for (name, words), values in changes.items()
        if given.replace(**values) != given
    ]


def _alternatives(design: Design) -> list[Alternative]:
    """Other reports are tried only by a study that stresses the reports, as they are slow."""
    feedback = design.arms[FEEDBACK]
    scenario = feedback.scenario
    worse = [each.stress for each in design.stresses if each.stress.worsens_reports]
    better = _better_reports(scenario) if worse else []

    def told(change: Stress) -> Alternative:
        arm = make_arm(ESTIMATED, BUILT_IN[ESTIMATED], scenario.with_values(change.worlds[0]))
        return Alternative(change.name, change.description, change in better, arm)

    seeing = Alternative(TRUE_STATE, "the true state", True, feedback.under({"observation": None}))
    return [seeing, *map(told, better + worse)]


def worth_of_information(
    design: Design, unstressed: dict[str, Runs], runner: Runner
) -> Information | None:
    if ESTIMATED not in design.arms:
        return None
    loss, alternatives = design.scenario.loss, _alternatives(design)
    jobs = {each.name: Job(each.arm, gains=False) for each in alternatives}
    runs = {TRUE_STATE: unstressed[FEEDBACK]}
    if jobs[TRUE_STATE].arm.scenario.observation == design.scenario.observation:
        del jobs[TRUE_STATE]
    outcomes = simulate_named(jobs, runner, "Other reports") if jobs else {}
    runs |= {name: outcome.runs for name, outcome in outcomes.items()}
    present = unstressed[ESTIMATED][loss]
    savings = {name: present - own[loss] for name, own in runs.items()}
    worths: list[Worth] = [
        {
            "name": each.name,
            "description": each.description,
            "better": each.better,
            "loss": estimate(runs[each.name][loss]),
            "saving": estimate(savings[each.name]),
        }
        for each in alternatives
    ]
    reforms = [each.name for each in alternatives if each.better and each.name != TRUE_STATE]
    return {
        "present_loss": estimate(present),
        "alternatives": worths,
        "most_valuable": clear_leaders({name: savings[name] for name in reforms}),
    }


def information_table(information: Information | None) -> dict[str, pd.DataFrame]:
    if information is None:
        return {}
    rows = (
        {"information": each["name"], "better": each["better"], "measure": measure, **columns(x)}
        for each in information["alternatives"]
        for measure, x in (("loss", each["loss"]), ("saving", each["saving"]))
    )
    return {"information": pd.DataFrame(rows)}
