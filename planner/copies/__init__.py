"""Copies of a policy that share no memory with it."""

from planner.copies.memory import fresh
from planner.copies.pickling import Pickler, pickled
from planner.copies.reach import HasMemory, is_users

__all__ = ["HasMemory", "Pickler", "fresh", "is_users", "pickled"]
