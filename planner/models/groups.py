"""Lockdown and vaccination by group: a declaration with a latent, a free and an isolated stage."""

from collections.abc import Mapping, Sequence, Sized
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from planner.declared.common import (
    AmountByGroup,
    Common,
    ShareByGroup,
    Shares,
    StageDays,
    by_group,
)
from planner.declared.declaration import Declaration
from planner.declared.model import declared_model
from planner.needs import DEATHS, ORDERS
from planner.settings import NonNegative, Share

DECADES = tuple(range(0, 90, 10))
USUAL_AGES = {3: (20, 50, 65), 9: DECADES}
USUAL_NAMES = {
    3: ("young", "middle-aged", "old"),
    9: (*(f"{age} to {age + 9}" for age in DECADES[:-1]), "80+"),
}
"""By the number of groups, where neither their ages nor their names are given."""


class Params(Common):
    """The defaults are from a public port of the authors' code."""

    population_share: Shares = (0.53, 0.26, 0.21)
    """The size of each group, rescaled to sum to 1. These are ages 20 to 49, 50 to 64 and 65+."""
    transmission_per_day: Annotated[float, Field(ge=0, le=20)] = 0.1072
    """Infectious contacts of a case (beta)."""
    latent_days: Annotated[float, Field(ge=0, le=365)] = 0.0
    """Mean time from infection to becoming infectious. With 0 there is no latent stage."""
    infectious_days: StageDays = 18.0
    """Mean infectious period (1/gamma)."""
    isolated_share: Share = 0.1
    """Share of cases who stay home throughout (q)."""
    fatality: ShareByGroup = (0.001, 0.01, 0.06)
    """Share of cases who die, with empty hospitals (phi)."""
    fatality_rise: Annotated[NonNegative, DEATHS] = 1.0
    """Relative rise in fatality for each unit of hospital load (kappa)."""
    hospital_weight: AmountByGroup | None = None
    """A case's relative need for a bed. The load is the share infectious, weighted by this. If
    unset, it is `fatality`."""
    max_lockdown: Annotated[ShareByGroup, ORDERS] = (0.7, 0.7, 1.0)
    """Largest share of each group that can be locked down."""
    wage: AmountByGroup = (1.0, 1.0, 0.26)
    """Each group's output a head, rescaled to a mean of 1."""
    working_years: Annotated[AmountByGroup, DEATHS] = (32.5, 10.0, 2.5)
    """Years of earnings that are lost with a death."""
    initial_susceptible: ShareByGroup = 0.99
    """Susceptible share of each group on day 0."""

    @model_validator(mode="after")
    def _check_declaration(self) -> Self:
        if 0 < self.latent_days < 0.1:
            raise ValueError(f"latent_days is {self.latent_days:g}; it must be 0, or at least 0.1")
        if self.max_hospital_load is not None and not self._load().any():
            raise ValueError("max_hospital_load needs a fatality or a hospital_weight above 0")
        self.declaration()
        return self

    @classmethod
    def names_in(cls, values: Mapping[str, Any]) -> Sequence[str]:
        shares = values.get("population_share")
        groups = len(shares) if isinstance(shares, Sized) and not isinstance(shares, dict) else 3
        usual = USUAL_NAMES.get(groups, ()) if values.get("lowest_age") is None else ()
        return super().names_in(values) or usual

    def _load(self) -> np.ndarray:
        shares = np.array(self.population_share) / sum(self.population_share)
        weight = self.fatality if self.hospital_weight is None else self.hospital_weight
        need = by_group(weight, shares.size)
        return np.asarray(need / (need @ shares or 1.0))

    def declaration(self) -> Declaration:
        groups, load = len(self.population_share), self._load()
        fatality = by_group(self.fatality, groups)
        ill = {
            "days": self.infectious_days,
            "infectiousness": 1.0,
            "load": load.tolist(),
            "then": {"dead": fatality.tolist(), "recovered": (1 - fatality).tolist()},
        }
        onset = {"infectious": 1 - self.isolated_share, "isolated": self.isolated_share}
        stages: dict[str, Any] = {"infectious": ill, "isolated": ill | {"withdrawn": True}}
        if self.latent_days:
            stages = {"latent": {"days": self.latent_days, "then": onset}} | stages
        shared = {key: value for key, value in self if key in Declaration.model_fields}
        return Declaration.parse(
            shared
            | {
                "stages": stages,
                "first": "latent" if self.latent_days else onset,
                "fatality_rise": self.fatality_rise * load.any(),
                "group_names": self.names_in(shared) or None,
                "lowest_age": self.lowest_age or USUAL_AGES.get(groups),
            }
        )


MODEL = declared_model(
    "groups",
    'Acemoglu, Chernozhukov, Werning and Whinston, "Optimal Targeted Lockdowns in a Multi-Group '
    'SIR Model"',
    Params,
    ("transmission_per_day",),
)
