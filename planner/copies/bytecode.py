"""Which variables a function reads, rebinds or only adds to, from its compiled code."""

import dis
from functools import lru_cache
from types import CodeType
from typing import NamedTuple


class Uses(NamedTuple):
    """What some code does with variables and attributes, by their names."""

    globals: set[str]
    read: set[str]
    """Those whose value can matter. Adding to a log is no reading."""
    added_to: set[str]
    rebound: set[str]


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


@lru_cache(maxsize=1024)
def uses_of(code: CodeType) -> Uses:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    uses = union([uses_of(each) for each in code.co_consts if isinstance(each, CodeType)])
    for position, step in enumerate(steps):
        action, _, kind = step.opname.partition("_")
        if kind in ("GLOBAL", "NAME"):
            uses.globals.add(step.argval)
        if kind not in ("GLOBAL", "NAME", "DEREF", "ATTR", "METHOD"):
            continue
        if action == "LOAD":
            (uses.added_to if _only_adds(steps[position + 1 :]) else uses.read).add(step.argval)
        elif kind != "ATTR" and step.argval not in code.co_cellvars:
            uses.rebound.add(step.argval)
    return uses
