"""A model as numbers and names, and the mistakes that can be made in one."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from planner.declared.common import (
    AmountByGroup,
    ByGroup,
    Common,
    Name,
    ShareByGroup,
    StageDays,
    by_group,
    table_or_one,
)
from planner.needs import DEATHS, ORDERS
from planner.settings import NonNegative, Settings, suggest, with_parameters

RECOVERED, DEAD = ENDS = ("recovered", "dead")
"""How an infection ends. Neither is a stage."""
MOST_STAGES = 24
"""A stage counts as many times as its shape."""

Branches = Annotated[
    Annotated[str, Tag("[one]")] | Annotated[dict[str, ShareByGroup], Tag("[table]")],
    Discriminator(table_or_one),
]


def chances(branches: str | Mapping[str, ByGroup]) -> Mapping[str, ByGroup]:
    return {branches: 1.0} if isinstance(branches, str) else branches


def possible(branches: str | Mapping[str, ByGroup]) -> list[str]:
    return [name for name, chance in chances(branches).items() if np.any(chance)]


class Stage(Settings):
    """One `[params.stages.NAME]` table."""

    days: StageDays
    """Mean time in the stage."""
    shape: Annotated[int, Field(ge=1, le=MOST_STAGES)] = 1
    """That time is a gamma of this whole shape. 1 is exponential."""
    infectiousness: NonNegative = 0.0
    """Relative to the other stages. Those that lead up to the first infectiousness are latent."""
    then: Branches = RECOVERED
    """What follows: a stage, `"recovered"` or `"dead"`; or a table of those with their chances,
    each a number or one for each group."""
    withdrawn: bool = False
    """Whether the case is diagnosed as the stage begins, and isolates. It then loses output, and
    can infect only its household."""
    hospital: bool = False
    """Whether the case is in hospital, and so is withdrawn and infects nobody."""
    load: AmountByGroup | None = None
    """What each case adds to the hospital load. If unset: 1 in hospital, and otherwise 0."""
    ill: bool = True
    """Whether its days count as illness. Those of a latent stage never do."""
    cost_per_day: NonNegative = 0.0
    """Any further cost of a day in the stage, in days of output per person."""

    @property
    def is_away(self) -> bool:
        return self.withdrawn or self.hospital

    @model_validator(mode="after")
    def _check_hospital(self) -> Self:
        if self.hospital and self.infectiousness:
            raise ValueError(
                "a case in hospital infects nobody; leave out infectiousness, or else hospital, "
                "and give the stage a load"
            )
        return self


def _are_stages(stages: dict[str, Stage]) -> dict[str, Stage]:
    if not 1 <= len(stages) <= MOST_STAGES:
        raise ValueError(f"there are {len(stages):,}, and a model has 1 to {MOST_STAGES}")
    return stages


@with_parameters
class Declaration(Common):
    """The `[params]` of `model = "declared"`. Get one from `declare`.

    Examples
    --------
    >>> sir = epiplan.declare(r0=2.5, stages={"ill": {"days": 8, "infectiousness": 1}})
    >>> sir.replace(r0=3).r0
    3.0
    """

    stage_keys = tuple(Stage.model_fields)

    stages: Annotated[dict[Name, Stage], AfterValidator(_are_stages)]
    """The stages of an infection, by name."""
    first: Branches | None = None
    """The stage in which an infection begins, or a table of chances. If unset, the first listed."""
    r0: Annotated[float, Field(ge=0, le=100)] | None = None
    """The basic reproduction number. Give this or `transmission_per_day`."""
    transmission_per_day: Annotated[float, Field(ge=0, le=20)] | None = None
    """Infectious contacts of a case whose infectiousness is 1."""
    immunity_days: Annotated[float, Field(ge=1)] | None = None
    """Mean length of immunity, by infection or by a dose. If unset, it never wanes."""
    fatality_rise: Annotated[NonNegative, DEATHS] = 0.0
    """Relative rise in each chance of death for each unit of hospital load. Fewer then go on."""
    max_lockdown: Annotated[ShareByGroup, ORDERS] = 0.7
    """Largest share of each group that can be locked down."""
    wage: AmountByGroup = 1.0
    """Each group's output a head, rescaled to a mean of 1."""
    working_years: Annotated[AmountByGroup, DEATHS] = 0.0
    """Years of earnings that are lost with a death."""
    cost_per_dose: NonNegative = 0.0
    """In days of output per person."""
    initial_susceptible: ShareByGroup | None = None
    """Susceptible share of each group on day 0. If unset, all who are not infected."""
    initial_stages: Branches | None = None
    """Where the first cases are. If unset, they are spread as the days of an infection are."""

    def declaration(self) -> Self:
        return self

    @property
    def entry(self) -> str | dict[str, ByGroup]:
        return next(iter(self.stages)) if self.first is None else self.first

    def in_order(self) -> list[str]:
        """The stages, each before any that can follow it."""
        before = {
            name: [other for other, stage in self.stages.items() if name in chances(stage.then)]
            for name in self.stages
        }
        return list(TopologicalSorter(before).static_order())

    def _branches(self) -> Iterator[tuple[str, Mapping[str, ByGroup]]]:
        yield "first", chances(self.entry)
        if self.initial_stages is not None:
            yield "initial_stages", chances(self.initial_stages)
        yield from ((f"stages.{name}.then", chances(s.then)) for name, s in self.stages.items())

    def lists(self) -> Iterator[tuple[str, tuple[Any, ...]]]:
        yield from super().lists()
        loads = {f"stages.{name}.load": stage.load for name, stage in self.stages.items()}
        branches = {f"{key}.{n}": c for key, table in self._branches() for n, c in table.items()}
        yield from ((k, v) for k, v in (loads | branches).items() if isinstance(v, tuple))

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        self._check_names()
        self._check_chances()
        self._check_routes()
        self._check_amounts()
        return self

    def _check_names(self) -> None:
        waning = "for immunity that wanes, set immunity_days"
        for name in self.stages:
            if name.casefold() in (*ENDS, "susceptible"):
                hint = "leave it out" if name.casefold() == DEAD else f"leave it out, and {waning}"
                raise ValueError(f"{name!r} is built in, and is no stage of an infection; {hint}")
        for key, table in self._branches():
            known = [*self.stages, *(ENDS if key.endswith(".then") else ())]
            for name in table:
                if name not in known:
                    hint = waning if name == "susceptible" else suggest(name, known)
                    raise ValueError(f"{key} names {name!r}, which is not a stage; {hint}")

    def _check_chances(self) -> None:
        groups = len(self.population_share)
        for key, table in self._branches():
            totals = sum((by_group(each, groups) for each in table.values()), np.zeros(groups))
            worst = int(np.argmax(abs(totals - 1)))
            if abs(totals[worst] - 1) > 1e-9:
                name = repr(self.group_names[worst]) if self.group_names else worst + 1
                whose = f" in group {name}" if np.ptp(totals) > 1e-12 else ""
                lacks = totals[worst] < 1 and key.endswith(".then") and RECOVERED not in table
                hint = f"; name what becomes of the rest, such as {RECOVERED!r}" * bool(lacks)
                raise ValueError(
                    f"the chances in {key} sum to {totals[worst]:.10g}{whose}, not 1{hint}"
                )

    def _check_routes(self) -> None:
        try:
            order = self.in_order()
        except CycleError as error:
            cycle = " to ".join(map(repr, error.args[1]))
            raise ValueError(
                f"the stages go round in a circle, from {cycle}; a case passes through each at "
                "most once, so give a relapse a stage of its own"
            ) from None
        # A chance of 0 still counts, so that a sweep can pass through it.
        reached = set(chances(self.entry))
        for name in order:
            stage = self.stages[name]
            if name not in reached:
                start = "" if self.first else f" (infections begin in {self.entry!r}, listed first)"
                raise ValueError(
                    f"nothing reaches the stage {name!r}{start}; name it in another stage's "
                    "`then`, or in `first`"
                )
            reached |= set(chances(stage.then))
            for following in (each for each in possible(stage.then) if each not in ENDS):
                if stage.is_away and not self.stages[following].is_away:
                    raise ValueError(
                        f"the stage {following!r} follows {name!r}, which is withdrawn, and cases "
                        "stay so until the end; give it withdrawn = true"
                    )
        if (count := sum(stage.shape for stage in self.stages.values())) > MOST_STAGES:
            raise ValueError(f"the stages' shapes add up to {count}; the most is {MOST_STAGES}")
        if not any(stage.infectiousness for stage in self.stages.values()):
            raise ValueError("no stage is infectious; give one infectiousness = 1")

    def _check_amounts(self) -> None:
        if (self.r0 is None) == (self.transmission_per_day is None):
            both = ", and not both" if self.r0 is not None else ""
            raise ValueError(f"give either r0 or transmission_per_day{both}")
        if self.r0 and not any(s.infectiousness and not s.is_away for s in self.stages.values()):
            raise ValueError(f"r0 is {self.r0:g}, but every infectious stage is withdrawn")
        if not np.any(self.wage):
            raise ValueError("wage needs at least one positive number")
        infected, susceptible = self.initial_infected, self.initial_susceptible or 0.0
        if np.max(np.add(infected, susceptible)) > 1 + 1e-12:
            raise ValueError("initial_susceptible and initial_infected add up to more than 1")
        loads = (s.hospital if s.load is None else np.any(s.load) for s in self.stages.values())
        if not any(loads) and (self.max_hospital_load is not None or self.fatality_rise):
            key = "fatality_rise" if self.fatality_rise else "max_hospital_load"
            raise ValueError(f"{key} needs a stage with hospital = true, or with a load")
        fatal = [chances(s.then) for s in self.stages.values() if DEAD in chances(s.then)]
        if self.fatality_rise and fatal and all(len(table) == 1 for table in fatal):
            raise ValueError(
                "fatality_rise raises the chance that a stage ends in death, and here death is "
                "certain in every stage that has any; let one stage end in either way"
            )


def declare(**keys: Any) -> Declaration:
    """Declare a model. Any study, `World`, `solve` and `mean_field` take it in place of a name.

    Parameters
    ----------
    **keys : optional
        `stages`, `r0` or `transmission_per_day`, and any other key of a `Declaration`.

    Returns
    -------
    Declaration
        Numbers and names alone, so that a result can save it.

    Examples
    --------
    >>> seir = epiplan.declare(
    ...     r0=2.5,
    ...     stages={
    ...         "exposed": {"days": 3, "then": "ill"},
    ...         "ill": {"days": 6, "infectiousness": 1, "then": {"dead": 0.01, "recovered": 0.99}},
    ...     },
    ... )
    >>> path, metrics = epiplan.mean_field(seir, epiplan.Constant(0))
    >>> round(metrics["attack_pct"])
    89
    """
    return Declaration.parse(keys)
