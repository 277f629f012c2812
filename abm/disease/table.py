"""Any model's disease with a scenario's natural history, as a table of stages."""

import math
from dataclasses import replace

from abm.disease.declared import declared_table
from abm.disease.stages import Stage, StageTable, onset_delays, timed_as
from abm.kernels import draws
from abm.mappings import Epidemic
from abm.settings import NaturalHistory
from planner.durations import Distribution, distribution


def stage_table(
    epidemic: Epidemic, history: NaturalHistory, reporting_share: float = 1.0
) -> StageTable:
    """A paper's disease has a route for each kind of case."""
    if epidemic.system:
        return declared_table(epidemic.system, history, reporting_share)
    shape = history.duration_shape
    latent = distribution(history.latent_days, shape)
    infectious = distribution(history.infectious_days or epidemic.infectious_days, shape)
    from_infection, from_infectiousness = onset_delays(history)
    if not history.sets_onset and epidemic.onset_days < math.inf:
        from_infectiousness = Distribution(epidemic.onset_days, 1.0)

    silent = history.asymptomatic_share
    withdrawn = (1 - silent) * epidemic.withdrawn_share * reporting_share
    shares = {"withdrawn": withdrawn, "infectious": 1 - silent - withdrawn, "asymptomatic": silent}
    stages, first, past_latency = [], [], []
    for kind, share in shares.items():
        if share <= 0:
            continue
        symptomatic, waits = kind != "asymptomatic", latent.mean > 0
        if waits:
            stages.append(
                Stage(
                    f"latent, then {kind}",
                    latent,
                    infectiousness=0.0,
                    then=((kind, 1.0),),
                    latent=True,
                    time_to_onset=from_infection,
                    symptomatic=symptomatic,
                    draw=draws.LATENT_PERIOD,
                )
            )
        first.append((stages[-1].name if waits else kind, share))
        past_latency.append((kind, share))
        stages.append(
            Stage(
                kind,
                infectious,
                infectiousness=1.0 if symptomatic else history.asymptomatic_infectiousness,
                withdrawn=kind == "withdrawn",
                time_to_onset=from_infectiousness or (None if waits else from_infection),
                symptomatic=symptomatic,
                ill=symptomatic and not (from_infection or from_infectiousness),
            )
        )
    table = StageTable(tuple(stages), tuple(first), withdraws_at_onset=epidemic.withdraws_at_onset)
    if latent.mean > 0 and from_infection is None:
        past = history.initial_infectious_share
        on_day_zero = [(name, (1 - past) * share) for name, share in first]
        on_day_zero += [(name, past * share) for name, share in past_latency]
        table = replace(table, on_day_zero=tuple(on_day_zero))
    return timed_as(history, table)
