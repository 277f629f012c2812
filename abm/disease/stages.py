"""The table of stages through which a case passes, for the engine and the scaling to R0."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from abm.kernels import draws
from abm.kernels.data import Spread
from abm.mappings import Epidemic
from abm.settings import NaturalHistory
from planner.durations import Distribution, distribution

EVEN = Spread()
Chances = tuple[tuple[str, float], ...]
"""Stages by name, each with its chance. With the chance that is left, the infection ends."""


@dataclass(frozen=True)
class Stage:
    name: str
    duration: Distribution
    infectiousness: float
    then: Chances = ()
    latent: bool = False
    """Whether tests miss the case."""
    withdrawn: bool = False
    """Whether the case is reported as the stage begins, and so isolates. R0 allows for that."""
    time_to_onset: Distribution | None = None
    """From the start of this stage, if it is the one that starts that clock."""
    symptomatic: bool = True
    """If not, the onset only times transmission."""
    ill: bool = False
    """Whether all of the stage counts as illness, as it does where no case has an onset."""
    draw: int = draws.INFECTIOUS_PERIOD
    """Which of a case's draws gives the duration. No route has two stages with the same."""


@dataclass(frozen=True)
class StageTable:
    stages: tuple[Stage, ...]
    first: Chances
    spread: Spread = EVEN
    profile: Distribution | None = None
    """When transmissions fall, from onset. A case's total then owes nothing to its duration."""
    onset_is_certain: bool = False
    withdraws_at_onset: bool = False
    """Whether R0 counts only what is transmitted before symptoms."""

    def routes(self, chances: Chances | None = None) -> Iterator[tuple[float, tuple[Stage, ...]]]:
        """Every way through the table, with its chance."""
        chances = self.first if chances is None else chances
        for name, chance in chances:
            stage = next(stage for stage in self.stages if stage.name == name)
            for onward, rest in self.routes(stage.then):
                yield chance * onward, (stage, *rest)
        if (ends := 1 - sum(chance for _, chance in chances)) > 1e-12:
            yield ends, ()

    @property
    def has_symptoms(self) -> bool:
        return any(stage.time_to_onset and stage.symptomatic for stage in self.stages)

    @property
    def has_withdrawal(self) -> bool:
        return any(stage.withdrawn for stage in self.stages)


def stage_table(
    epidemic: Epidemic, history: NaturalHistory, reporting_share: float = 1.0
) -> StageTable:
    """A model's disease with a scenario's natural history. It has a route for each kind of case."""
    shape = history.duration_shape
    latent = distribution(history.latent_days, shape)
    infectious = distribution(history.infectious_days or epidemic.infectious_days, shape)
    from_infection = from_infectiousness = None
    if history.incubation_days is not None:
        from_infection = distribution(history.incubation_days)
    elif history.presymptomatic_days is not None:
        from_infectiousness = distribution(history.presymptomatic_days, shape)
    elif epidemic.onset_days < math.inf:
        from_infectiousness = Distribution(epidemic.onset_days, 1.0)

    silent = history.asymptomatic_share
    withdrawn = (1 - silent) * epidemic.withdrawn_share * reporting_share
    shares = {"withdrawn": withdrawn, "infectious": 1 - silent - withdrawn, "asymptomatic": silent}
    stages, first = [], []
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
    timing = history.transmission_time_days
    return StageTable(
        tuple(stages),
        tuple(first),
        spread=Spread(history.dispersion or math.inf, by_duration=float(timing is None)),
        profile=None if timing is None else distribution(timing, signed=True),
        onset_is_certain=history.incubation_days is not None,
        withdraws_at_onset=epidemic.withdraws_at_onset,
    )
