"""The general planner of declared models. Nothing outside this folder imports CasADi."""

from planner.declared.solver.answer import resolve_near, solve

__all__ = ["resolve_near", "solve"]
