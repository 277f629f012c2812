"""How the engine's inner functions are compiled, and the processor instructions that they use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

as_int = cast(Callable[[Any], int], np.int64)
as_float = cast(Callable[[Any], float], np.float64)
"""Numba's `int` and `float` keep a narrow type, and each type compiles every callee afresh."""


def phase(function: F) -> F:
    """A function that only kernels call. It allocates nothing, so it needs no reference counts."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def inlined(function: F) -> F:
    """Like `phase`, for a function that runs once for each event."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that writes machine code. Kernels call it without its first argument."""
    return cast(Callable[..., Any], intrinsic(function))


@instruction
def popcount(_context: Any, word: Any) -> Any:
    """How many bits of a word are set."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@instruction
def prefetch(_context: Any, array: Any, row: Any) -> Any:
    """Start to load `array[row]` from memory, so that it is at hand when it is needed."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        parts = context.make_array(array)(context, builder, args[0])
        pointer, flag = cgutils.voidptr_t, ir.IntType(32)
        offset = builder.mul(args[1], builder.extract_value(parts.strides, 0))
        address = cgutils.pointer_add(builder, parts.data, offset, pointer)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        to_read, keep_close, is_data = flag(0), flag(3), flag(1)
        builder.call(function, [address, to_read, keep_close, is_data])

    return types.void(array, types.int64), generate
