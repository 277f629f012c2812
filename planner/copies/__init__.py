"""Copies of a policy that share no memory with it."""

from planner.copies.memory import HasMemory, fresh, is_users
from planner.copies.pickling import Pickler, pickled

__all__ = ["HasMemory", "Pickler", "fresh", "is_users", "pickled"]
