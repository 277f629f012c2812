"""A declared model's stages, with a scenario's natural history, as the engine's table."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from abm.disease.stages import Chances, Stage, StageTable, onset_delays, timed_as
from abm.kernels import draws
from abm.kernels.data import NONE
from abm.settings import NaturalHistory
from planner.declared.system import System
from planner.durations import Distribution, distribution
from planner.settings import InputError
from planner.trajectory import Floats

MOST_STAGES_ON_ROUTES = 400
"""Scaling to R0 follows sample cases through every stage of every route."""
USUAL, UNREPORTED, ASYMPTOMATIC = "", "unreported", "asymptomatic"


class Node(NamedTuple):
    """One stage of the table."""

    part: int
    """Of the system, or `NONE` for the scenario's own latent period."""
    kind: str
    starts_clock: bool
    """Whether the time to onset counts from here."""


class _Builder:
    def __init__(self, system: System, history: NaturalHistory, reporting_share: float) -> None:
        self._system, self._history, self._reporting_share = system, history, reporting_share
        self._latent = distribution(history.latent_days, history.duration_shape)
        self._from_infection, self._from_infectiousness = onset_delays(history)
        self.stages: dict[Node, Stage] = {}

    def first(self) -> Chances:
        history, law = self._history, self._system.law
        kinds = {USUAL: 1 - history.asymptomatic_share, ASYMPTOMATIC: history.asymptomatic_share}
        entries: list[tuple[Node, Floats]] = []
        for kind, share in kinds.items():
            if self._latent.mean > 0:
                node = Node(NONE, kind, bool(self._from_infection))
                entries.append((node, np.full(law.shares.size, share)))
            else:
                entries += self._entering(share * law.first, kind, None)
        return self._chances(entries)

    def on_day_zero(self) -> Chances:
        """Cases can begin part-way only where nothing is timed from their infection."""
        history, system = self._history, self._system
        if self._latent.mean > 0 or history.sets_onset or history.asymptomatic_share:
            return self.first()
        spread = system.layout.usual_cases / system.law.shares[:, None]
        return self._chances(self._entering(spread, USUAL, None))

    def _entering(
        self, chances: Floats, kind: str, before: Node | None
    ) -> list[tuple[Node, Floats]]:
        """`chances` is [group, part]. It is as a case withdraws that it is reported, or not."""
        system, entries = self._system, []
        was_latent = before is None or before.part == NONE or bool(system.latent[before.part])
        was_away = before is not None and before.part != NONE and system.withdrawn[before.part]
        for part, stage in enumerate(system.parts):
            clock = bool(self._from_infection) and before is None
            clock |= bool(self._from_infectiousness) and was_latent and not system.latent[part]
            reported = 1.0
            if kind == USUAL and stage.withdrawn and not (stage.hospital or was_away):
                reported = self._reporting_share
            own = USUAL if kind == UNREPORTED and stage.hospital else kind
            entries.append((Node(part, own, clock), reported * chances[:, part]))
            entries.append((Node(part, UNREPORTED, clock), (1 - reported) * chances[:, part]))
        return entries

    def _chances(self, entries: list[tuple[Node, Floats]]) -> Chances:
        possible = [(node, chances) for node, chances in entries if chances.any()]
        for node, _ in possible:
            if node not in self.stages:
                self.stages[node] = self._own_latent(node) if node.part == NONE else self._of(node)
        return tuple((self.stages[node].name, tuple(each.tolist())) for node, each in possible)

    def _own_latent(self, node: Node) -> Stage:
        """It replaces the model's, and leads where those lead."""
        system, law = self._system, self._system.law
        reached, dies = law.first.copy(), np.zeros(law.shares.size)
        for part in np.flatnonzero(system.latent):
            dies += reached[:, part] * law.dies[:, part]
            reached += reached[:, part, None] * law.then[:, part]
            reached[:, part] = 0
        return Stage(
            f"latent {node}",
            self._latent,
            infectiousness=0.0,
            then=self._chances(self._entering(reached, node.kind, node)),
            latent=True,
            time_to_onset=self._from_infection,
            symptomatic=node.kind != ASYMPTOMATIC,
            draw=draws.LATENT_PERIOD,
            part=int(np.argmax(system.latent)) if system.latent.any() else len(system.parts),
            fatality=_share(dies, 1 - reached.sum(axis=1)),
        )

    def _of(self, node: Node) -> Stage:
        system, history, part = self._system, self._history, node.part
        law, given, symptomatic = system.law, system.parts[part], node.kind != ASYMPTOMATIC
        duration = Distribution(given.days / given.shape, history.duration_shape)
        if given.infectiousness and history.infectious_days is not None:
            duration = distribution(history.infectious_days, history.duration_shape)
        relative = 1.0 if symptomatic else history.asymptomatic_infectiousness
        onset = self._from_infection or self._from_infectiousness
        return Stage(
            f"{system.layout.stages[part]} {node}",
            duration,
            infectiousness=given.infectiousness * relative,
            then=self._chances(self._entering(law.then[:, part], node.kind, node)),
            latent=bool(system.latent[part]),
            withdrawn=given.hospital or (given.withdrawn and node.kind == USUAL),
            time_to_onset=onset if node.starts_clock else None,
            symptomatic=symptomatic,
            ill=bool(system.ill[part]) and (symptomatic and not onset),
            draw=draws.STAGE_LENGTH + part,
            in_hospital=given.hospital,
            part=part,
            fatality=_share(law.dies[:, part], law.dies[:, part] + law.recovers[:, part]),
        )


def _share(part: Floats, whole: Floats) -> tuple[float, ...]:
    return tuple(np.divide(part, whole, out=np.zeros(part.size), where=whole > 1e-15).tolist())


def _check(table: StageTable, system: System, history: NaturalHistory) -> None:
    routes = [stages for _, stages in islice(table.routes(), MOST_STAGES_ON_ROUTES + 1)]
    if sum(map(len, routes)) > MOST_STAGES_ON_ROUTES:
        raise InputError(
            f"the routes through the stages have over {MOST_STAGES_ON_ROUTES} stages between them, "
            "which is more than the agents take; use fewer branches, or lower shapes"
        )
    infectious = [part for part, stage in enumerate(system.parts) if stage.infectiousness]
    several = any(sum(stage.part in infectious for stage in route) > 1 for route in routes)
    for key in ("infectious_days", "transmission_time_days"):
        if several and getattr(history, key) is not None:
            raise InputError(
                f"disease.{key} is for one infectious period, and this model's cases pass through "
                "several infectious stages; change params.stages instead"
            )


def declared_table(system: System, history: NaturalHistory, reporting_share: float) -> StageTable:
    builder = _Builder(system, history, reporting_share)
    first, on_day_zero = builder.first(), builder.on_day_zero()
    # The reported stand beside the unreported, so that reporting changes nothing else about a case.
    nodes = sorted(builder.stages, key=lambda n: (n.part, n.kind == ASYMPTOMATIC, n))
    stages = tuple(builder.stages[node] for node in nodes)
    shares = tuple(system.law.shares.tolist())
    table = timed_as(history, StageTable(stages, first, shares=shares, on_day_zero=on_day_zero))
    _check(table, system, history)
    return table
