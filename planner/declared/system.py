"""A declaration as arrays: its law of motion, its controls, its prices and its first state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from planner.declared.common import ONE_SETTING, ByGroup, by_group
from planner.declared.declaration import DEAD, RECOVERED, Declaration, Stage, chances
from planner.declared.equations import Law, fastest_per_day
from planner.settings import InputError
from planner.strata import groups as columns
from planner.strata.groups import Groups, Layout
from planner.trajectory import Floats
from planner.units import YEAR_DAYS

Flags = NDArray[np.bool_]
REMEMBERED = 64


class Levers(NamedTuple):
    """What the planner may order."""

    class_of: NDArray[np.int64]
    """For each group, the class whose lockdown it shares, from 0."""
    deepest: Floats
    """Each group's own cap."""
    output_by_setting: Floats | None
    """None where one lockdown covers all settings."""
    lockable: Flags
    """The settings that a lockdown can reach."""
    doses_per_day: float
    first_dose_day: float
    """Infinite where there are no doses."""


class Terms(NamedTuple):
    """What orders refer to."""

    groups: tuple[str, ...]
    settings: tuple[str, ...]
    output_by_setting: dict[str, float] | None


class Prices(NamedTuple):
    """In years of output per person, for each person."""

    wage: Floats
    """By group, with a mean of 1."""
    idle_day: Floats
    """By group: a day in lockdown, isolation or hospital."""
    earnings: Floats
    life: Floats
    """By group: the two parts of the cost of a death."""
    stage_day: Floats
    dose: float
    discount_per_day: float


@dataclass(frozen=True, eq=False)
class System:
    """Arrays by stage have an entry for each of a stage's `shape` exponential parts."""

    declaration: Declaration
    layout: Layout
    settings: tuple[str, ...]
    parts: tuple[Stage, ...]
    law: Law
    transmission_per_day: float
    mixing: Floats
    """`law.meetings` before transmission. Summed over settings, its leading eigenvalue is 1."""
    levers: Levers
    prices: Prices

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.layout.groups, self.settings, self.declaration.output_by_setting)

    @cached_property
    def withdrawn(self) -> Flags:
        return np.array([part.is_away for part in self.parts])

    @cached_property
    def in_hospital(self) -> Flags:
        return np.array([part.hospital for part in self.parts])

    @cached_property
    def latent(self) -> Flags:
        """The stages that lead to infectiousness, with none or a withdrawal on the way to them."""
        infectious = np.array([part.infectiousness > 0 for part in self.parts])
        leads = infectious.copy()
        for stage in reversed(range(leads.size)):
            leads[stage] |= leads[self.law.then[:, stage].any(axis=0)].any()
        latent: Flags = leads & ~infectious & ~self.withdrawn
        for stage in range(latent.size):
            latent[stage] &= latent[self.law.then[:, :, stage].any(axis=0)].all()
        return latent

    @cached_property
    def ill(self) -> Flags:
        return ~self.latent & [part.ill for part in self.parts]

    @cached_property
    def stage_days(self) -> Floats:
        """[group, stage]: the mean time that an infection spends there."""
        return _stage_days(self.law)

    @cached_property
    def infectious_days(self) -> float:
        """The mean length of an infection, less its latent period."""
        return float(self.law.shares @ self.stage_days @ ~self.latent)

    @cached_property
    def fatality(self) -> Floats:
        """By group, with empty hospitals."""
        return np.asarray((self.stage_days * self.law.exit_per_day * self.law.dies).sum(axis=1))

    @cached_property
    def r0(self) -> float:
        return reproduction_number(self.law)

    @cached_property
    def fastest_per_day(self) -> float:
        return fastest_per_day(self.law)

    @cached_property
    def start(self) -> Groups:
        given, shares = self.declaration, self.law.shares
        infected = by_group(given.initial_infected, shares.size)
        susceptible = 1 - infected
        if given.initial_susceptible is not None:
            susceptible = by_group(given.initial_susceptible, shares.size)
        spread = self.layout.usual_cases / shares[:, None]
        stocks = np.zeros((shares.size, columns.FIRST_STAGE + len(self.parts)))
        stocks[:, columns.SUSCEPTIBLE] = susceptible
        stocks[:, columns.RECOVERED] = np.maximum(1 - susceptible - infected, 0.0)
        stocks[:, columns.FIRST_STAGE :] = infected[:, None] * spread
        layers = 2 if self.levers.doses_per_day else 1
        return Groups(self.layout, np.array([stocks * shares[:, None]] * layers))

    @property
    def horizon_days(self) -> int:
        return math.ceil(self.declaration.horizon_days - 1e-9)

    @property
    def caps(self) -> dict[str, float]:
        """By the metric that each limits."""
        given = self.declaration
        caps = {"peak_load_pct": given.max_hospital_load, "deaths_pct": given.max_deaths}
        return {metric: 100 * cap for metric, cap in caps.items() if cap is not None}


def _stage_days(law: Law) -> Floats:
    reached = law.first.copy()
    for stage in range(law.exit_per_day.size):
        reached += reached[:, stage, None] * law.then[:, stage]
    return reached / law.exit_per_day


def leading_eigenvalue(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def reproduction_number(law: Law) -> float:
    """The leading eigenvalue of the next-generation matrix, with no lockdown and no immunity."""
    exposure = _stage_days(law) @ law.infectiousness
    return leading_eigenvalue(exposure[:, None] * law.meetings.sum(axis=0))


def _mixing(given: Declaration, shares: Floats) -> Floats:
    if given.contacts is None:
        return np.tile(shares, (1, shares.size, 1))
    totals = shares[:, None] * np.array(list(given.contacts.values()), np.float64)
    reciprocal = (totals + totals.transpose(0, 2, 1)) / (2 * shares[:, None])
    return np.asarray(reciprocal / leading_eigenvalue(reciprocal.sum(axis=0)))


def _entering(branches: str | Mapping[str, ByGroup], names: list[str], groups: int) -> Floats:
    """[group, name]: the chances of entering the first part of each stage."""
    entering = np.zeros((groups, len(names)))
    for name, chance in chances(branches).items():
        entering[:, names.index(name)] = chance
    return np.asarray(entering / entering.sum(axis=1, keepdims=True))


def _law(given: Declaration, names: list[str], shares: Floats, settings: tuple[str, ...]) -> Law:
    """With a transmission of 1."""
    parts, groups = [given.stages[name] for name in names], shares.size
    onward = np.zeros((groups, len(names), len(names) + 2))
    for part, name in enumerate(names):
        if name in names[part + 1 :]:
            onward[:, part, part + 1] = 1
        else:
            onward[:, part] = _entering(parts[part].then, [*names, DEAD, RECOVERED], groups)
    theta = given.effectiveness
    loads = [by_group(p.hospital if p.load is None else p.load, groups) for p in parts]
    return Law(
        shares=shares,
        meetings=_mixing(given, shares),
        effectiveness=np.array([theta[k] if isinstance(theta, dict) else theta for k in settings]),
        exit_per_day=np.array([part.shape / part.days for part in parts]),
        infectiousness=np.array([part.infectiousness * (not part.is_away) for part in parts]),
        load=np.column_stack(loads),
        first=_entering(given.entry, names, groups),
        dies=onward[:, :, -2].copy(),
        recovers=onward[:, :, -1].copy(),
        then=onward[:, :, :-2].copy(),
        fatality_rise=given.fatality_rise,
        waning_per_day=1 / (given.immunity_days or math.inf),
        efficacy=given.vaccine_efficacy,
    )


def _transmission(given: Declaration, unit: Law) -> float:
    if given.r0 is None:
        return given.transmission_per_day or 0.0
    if (for_each_unit := reproduction_number(unit)) == 0 < given.r0:
        raise InputError(
            f"r0 is {given.r0:g}, but no case is ever infectious before it is withdrawn"
        )
    return given.r0 / (for_each_unit or 1.0)


def _levers(given: Declaration, settings: tuple[str, ...]) -> Levers:
    groups, output = len(given.population_share), given.output_by_setting
    labels = list(given.lockdown_class or range(groups))
    return Levers(
        class_of=np.array([list(dict.fromkeys(labels)).index(label) for label in labels]),
        deepest=by_group(given.max_lockdown, groups),
        output_by_setting=np.array([output.get(k, 0.0) for k in settings]) if output else None,
        lockable=np.array([output is None or k in output for k in settings]),
        doses_per_day=given.doses_per_day,
        first_dose_day=given.vaccine_start_day if given.doses_per_day else math.inf,
    )


def _prices(given: Declaration, parts: tuple[Stage, ...], shares: Floats) -> Prices:
    wage, rate = by_group(given.wage, shares.size), given.interest_per_year
    wage /= wage @ shares
    years = by_group(given.working_years, shares.size)
    return Prices(
        wage=wage,
        idle_day=given.output_lost_at_home * wage / YEAR_DAYS,
        earnings=wage * (-np.expm1(-rate * years) / rate if rate else years),
        life=by_group(given.value_of_life, shares.size),
        stage_day=np.array([part.cost_per_day for part in parts]) / YEAR_DAYS,
        dose=given.cost_per_dose / YEAR_DAYS,
        discount_per_day=(rate + given.cure_per_year) / YEAR_DAYS,
    )


def _layout(given: Declaration, names: list[str], law: Law) -> Layout:
    groups = law.shares.size
    numbered = ("everyone",) if groups == 1 else tuple(f"group {g + 1}" for g in range(groups))
    if given.initial_stages is None:
        spread = _stage_days(law)
    else:
        spread = _entering(given.initial_stages, names, groups)
    cases = law.shares[:, None] * spread / spread.sum(axis=1, keepdims=True)
    return Layout(given.group_names or numbered, tuple(names), cases)


class Declares(Protocol):
    """The parameters of a declared model."""

    def declaration(self) -> Declaration: ...

    def __hash__(self) -> int: ...


@lru_cache(maxsize=REMEMBERED)
def _built(params: Declares) -> System:
    given = params.declaration()
    shares = np.array(given.population_share) / sum(given.population_share)
    names = [name for name in given.in_order() for _ in range(given.stages[name].shape)]
    parts = tuple(given.stages[name] for name in names)
    settings = tuple(given.contacts or [ONE_SETTING])
    unit = _law(given, names, shares, settings)
    transmission = _transmission(given, unit)
    return System(
        given,
        _layout(given, names, unit),
        settings,
        parts,
        unit._replace(meetings=transmission * unit.meetings),
        transmission,
        unit.meetings,
        _levers(given, settings),
        _prices(given, parts, shares),
    )


_by_identity: dict[int, tuple[Declares, System]] = {}
"""Every step of every run asks, and hashing the parameters would cost more than the step."""


def system_of(params: Declares) -> System:
    if (known := _by_identity.get(id(params))) is None:
        if len(_by_identity) >= REMEMBERED:
            _by_identity.clear()
        known = _by_identity[id(params)] = params, _built(params)
    return known[1]
