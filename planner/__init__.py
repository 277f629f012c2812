"""Deterministic planning problems and their solvers. Nothing here knows agents, files or plots."""

from planner.model import Solution
from planner.policy import Constant, Observation, Orders, Policy, Schedule, Threshold
from planner.registry import MODELS, mean_field, solve
from planner.settings import InputError

__all__ = [
    "MODELS",
    "Constant",
    "InputError",
    "Observation",
    "Orders",
    "Policy",
    "Schedule",
    "Solution",
    "Threshold",
    "mean_field",
    "solve",
]
