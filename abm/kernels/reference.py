"""Passing the engine by reference.

Numba passes a tuple as all of its scalars, and the engine has several hundred. That would make
each call slow to compile and to run. A reference is one pointer, and reads like its tuple.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from abm.kernels.machine import instruction


class Reference(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        kind = self.target[self.target.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name) if name in kind.target.fields else None


def _load(builder: Any, address: Any) -> Any:
    """Each scalar is marked as never changing, so that loops need not read it again."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    whole = ir.Constant(kind, ir.Undefined)
    for index in range(len(kind)):
        part = _load(builder, cgutils.gep_inbounds(builder, address, 0, index))
        whole = builder.insert_value(whole, part, index)
    return whole


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    if isinstance(kind.field(name), Reference):
        return address
    return imputils.impl_ret_borrowed(context, builder, kind.field(name), _load(builder, address))


@instruction
def by_reference(_context: Any, target: Any) -> Any:
    """A reference that lasts as long as the kernel that takes it."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = cgutils.alloca_once_value(builder, args[0])
        # An empty instruction hides the address, so that no read can move ahead of this write.
        hide = ir.FunctionType(address.type, [address.type])
        return builder.asm(hide, "", "=r,0,~{memory}", [address], side_effect=True)

    return Reference(target)(target), generate
