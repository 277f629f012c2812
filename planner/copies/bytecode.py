"""Which variables a function reads, rebinds or only adds to, from its compiled code."""

import dis
from collections import deque
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

CHANGING_CALLS = {
    *(name for kind in (list, dict, set, deque) for name in dir(kind)),
    *("setattr", "delattr", "vars", "next", "heapq", "heappush", "heappop", "insort", "shuffle"),
} - {"get", "keys", "values", "items", "index", "count", "copy", "__class__", "__init__"}
CONSTRUCTORS = ("__init__", "__post_init__", "__new__")


class Uses(NamedTuple):
    """What some code does with variables and attributes, by their names."""

    globals: set[str]
    read: set[str]
    """Those whose value can matter. Adding to a log is no reading."""
    added_to: set[str]
    rebound: set[str]
    assigned: set[str]
    """Attributes."""
    assigned_in: set[str]
    """The names that come before those attributes, in the same statement."""
    changes: set[str]
    """The instructions by which it can change an object once that is made."""

    @property
    def writes(self) -> bool:
        return bool(self.changes or self.read & CHANGING_CALLS)


def union(uses: list[Uses]) -> Uses:
    return Uses(*(set().union(*(each[k] for each in uses)) for k in range(len(Uses._fields))))


def _only_adds(following: list[dis.Instruction]) -> bool:
    """Whether these instructions use the value before them as `x.append(...)` or `x[...] = ...`."""
    if following[0].opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return bool(following[0].argval == "append")
    above = 0
    for instruction in following:
        if instruction.opname == "STORE_SUBSCR" or instruction.opname.startswith("COPY"):
            return above == 1 and instruction.opname == "STORE_SUBSCR"
        above += dis.stack_effect(instruction.opcode, instruction.arg, jump=False)
        if above <= 0 or instruction.opname.startswith(("SWAP", "STORE", "POP", "RETURN")):
            break
    return False


def _owners(store: dis.Instruction, before: list[dis.Instruction]) -> set[str]:
    """The names in the source of `owner.attribute`."""
    target, names = store.positions, set()
    for step in before[::-1]:
        at = step.positions
        if not (target and at and at.lineno == target.lineno):
            break
        if "LOAD" in step.opname and (at.end_col_offset or 0) <= (target.end_col_offset or 0):
            names |= set(step.argval) if isinstance(step.argval, tuple) else {step.argval}
    return {name for name in names if isinstance(name, str)}


@lru_cache(maxsize=1024)
def uses_of(code: CodeType) -> Uses:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    uses = union([uses_of(each) for each in code.co_consts if isinstance(each, CodeType)])
    uses.read.update(each for each in code.co_consts if isinstance(each, str))  # By `getattr`.
    for position, step in enumerate(steps):
        action, _, kind = step.opname.partition("_")
        in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")
        stores = action in ("STORE", "DELETE") and kind in ("ATTR", "SUBSCR", "SLICE")
        if (in_place or stores) and code.co_name not in CONSTRUCTORS:
            uses.changes.add(step.opname)
        if step.opname == "STORE_ATTR":
            uses.assigned.add(step.argval)
            uses.assigned_in.update(_owners(step, steps[:position]))
        if kind in ("GLOBAL", "NAME"):
            uses.globals.add(step.argval)
        if kind not in ("GLOBAL", "NAME", "DEREF", "ATTR", "METHOD"):
            continue
        if action == "LOAD":
            (uses.added_to if _only_adds(steps[position + 1 :]) else uses.read).add(step.argval)
        elif kind != "ATTR" and step.argval not in code.co_cellvars:
            uses.rebound.add(step.argval)
    return uses
