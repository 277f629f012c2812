"""Each model's parameters in the engine's terms. The engine knows no model by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from planner.declared.system import System
from planner.model import Model
from planner.units import WEEK_DAYS

if TYPE_CHECKING:
    from planner.models import lockdown, testing, timing, vaccine


@dataclass(frozen=True)
class Epidemic:
    """A model's disease in continuous time, with exponential durations."""

    transmission_per_day: float
    """Infections from one active case among susceptible people, where all meetings take place."""
    infectious_days: float
    fatality: float
    by_place: tuple[float, float, float]
    """The share of meetings that remain when none, one or both of two people are at home."""
    fatality_slope: float = 0.0
    waning_per_day: float = 0.0
    by_share: bool = False
    """Whether a pool matches by the share of those present, and not by density."""
    linear: bool = True
    """Whether a period's exposure x infects with chance min(1, x). Discrete time only."""
    onset_days: float = math.inf
    """Mean wait until a case shows symptoms and withdraws, if the infection lasts that long."""
    withdraws_at_onset: bool = False
    """Whether the model's R0 counts only what is transmitted before symptoms."""
    withdrawn_share: float = 0.0
    """Share of cases that are diagnosed as they become infectious, and withdraw."""
    signal_if_susceptible: float = 0.0
    signal_if_infected: float = 0.0
    recovery_is_known: bool = True
    status_is_public: bool = False
    system: System | None = None
    """A declared model's whole disease, of which the fields above are only the means."""

    @property
    def active_days(self) -> float:
        """Mean time for which a case is infectious and has not withdrawn."""
        cut_short = 1 / (1 + self.onset_days / self.infectious_days)
        return self.infectious_days * (1 - cut_short) * (1 - self.withdrawn_share)

    @property
    def r0(self) -> float:
        return self.system.r0 if self.system else self.transmission_per_day * self.active_days


def _lockdown(p: "lockdown.Params") -> Epidemic:
    exposure = 1 - p.effectiveness
    return Epidemic(
        transmission_per_day=p.transmission_per_day,
        infectious_days=p.infectious_days,
        fatality=p.fatality,
        by_place=(1.0, exposure, exposure**2),
        fatality_slope=p.fatality_slope,
        recovery_is_known=p.antibody_test,
    )


def _testing(p: "testing.Params") -> Epidemic:
    """Weekly chances become rates that keep the mean times infected and unknown, and so R0."""
    from planner.models.testing.economy import signal_chances

    work, home = p.work_transmission_per_week, p.home_transmission_per_week
    busiest = max(work, home)
    onsets_per_day = (1 - WEEK_DAYS / p.infectious_days) * p.symptoms_per_week / WEEK_DAYS
    if_susceptible, if_infected = signal_chances(p)
    return Epidemic(
        transmission_per_day=max(work, home) / WEEK_DAYS,
        infectious_days=p.infectious_days,
        fatality=p.fatality,
        by_place=(work / busiest, 0.0, home / busiest) if busiest else (1.0, 0.0, 0.0),
        by_share=True,
        linear=p.infection_law == "linear",
        onset_days=1 / onsets_per_day if onsets_per_day else math.inf,
        withdraws_at_onset=True,
        signal_if_susceptible=if_susceptible,
        signal_if_infected=if_infected,
        recovery_is_known=p.antibody_test,
    )


def _vaccine(p: "vaccine.Params") -> Epidemic:
    return Epidemic(
        transmission_per_day=p.r0 / p.infectious_days / (1 - p.diagnosed_share),
        infectious_days=p.infectious_days,
        fatality=p.deaths_per_diagnosed_week * p.diagnosed_share * p.infectious_days / WEEK_DAYS,
        by_place=(1.0, 0.0, 0.0),
        waning_per_day=p.waning_per_week / WEEK_DAYS,
        withdrawn_share=p.diagnosed_share,
    )


def _timing(p: "timing.Params") -> Epidemic:
    return Epidemic(
        transmission_per_day=p.r0 / p.infectious_days,
        infectious_days=p.infectious_days,
        fatality=p.fatality,
        by_place=(1.0, 1 - p.effectiveness, 1 - p.effectiveness),
        status_is_public=True,
    )


def _declared(system: System) -> Epidemic:
    law = system.law
    return Epidemic(
        transmission_per_day=system.transmission_per_day,
        infectious_days=system.infectious_days,
        fatality=float(law.shares @ system.fatality),
        by_place=(1.0, 1.0, 1.0),  # Each setting has its own.
        waning_per_day=law.waning_per_day,
        recovery_is_known=system.declaration.antibody_test,
        system=system,
    )


_OF_PAPERS: dict[str, Callable[[Any], Epidemic]] = {
    "lockdown": _lockdown,
    "testing": _testing,
    "vaccine": _vaccine,
    "timing": _timing,
}


def epidemic_of(model: Model[Any], params: Any) -> Epidemic:
    system = model.system(params)
    return _declared(system) if system else _OF_PAPERS[model.name](params)
