"""Deterministic planning problems and their solvers. Nothing here knows agents, files or plots."""

from planner.control import reports_only
from planner.measures.attached import with_measures
from planner.model import Solution
from planner.policy import Constant, Observation, Orders, Policy, Reports, Schedule, Threshold
from planner.registry import MODELS, mean_field, solve
from planner.settings import InputError

__all__ = [
    "MODELS",
    "Constant",
    "InputError",
    "Observation",
    "Orders",
    "Policy",
    "Reports",
    "Schedule",
    "Solution",
    "Threshold",
    "mean_field",
    "reports_only",
    "solve",
    "with_measures",
]
