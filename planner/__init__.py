"""Deterministic planning problems and their solvers. Nothing here knows agents, files or plots."""

from planner.control import reports_only
from planner.declared.declaration import Declaration, declare
from planner.measures.attached import with_measures
from planner.model import Solution
from planner.policy import (
    Constant,
    GroupOrders,
    Observation,
    Orders,
    Policy,
    Reports,
    Schedule,
    Threshold,
)
from planner.registry import MODELS, mean_field, solve
from planner.settings import InputError
from planner.strata.groups import Groups

__all__ = [
    "MODELS",
    "Constant",
    "Declaration",
    "GroupOrders",
    "Groups",
    "InputError",
    "Observation",
    "Orders",
    "Policy",
    "Reports",
    "Schedule",
    "Solution",
    "Threshold",
    "declare",
    "mean_field",
    "reports_only",
    "solve",
    "with_measures",
]
