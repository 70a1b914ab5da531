"""Short vectors of float32 for kernels, where the compiler would not find them itself.

This is the only module that uses numba's internals. LLVM maps a vector to the registers of any processor. Arrays must
be C-ordered float32; an index counts from the array's first element, and nothing checks its bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FAST = ("fast",)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Vector{lanes}")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))


def _is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """To a value of this `kind`, in the array of the first argument, at the index of the second."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), context.get_value_type(kind).as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _loader(kind: Any) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, arguments, kind), align=4)

        return (kind(array, types.int64), generate) if _is_plain(array) else None

    return load


# ``load4(array, index)`` gives the 4 values from `index` on.
load1, load4, load16 = map(_loader, (types.float32, _Vector(4), _Vector(16)))


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, vector), align=4)

    return (types.none(array, types.int64, vector), generate) if _is_plain(array) else None


def _lane_sum(_: Any, vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, lanes = arguments[0], vector.lanes
        while lanes := lanes // 2:
            halves = (_shuffled(builder, value, list(range(first, first + lanes))) for first in (0, lanes))
            value = builder.fadd(*halves)
        return builder.extract_element(value, _INDEX(0))

    return types.float32(vector), generate


store: Any = intrinsic(_store)
lane_sum: Any = intrinsic(_lane_sum)


def _define(function: Any, instruction: str) -> None:
    """Let an operator take two vectors, or a vector and a number."""

    def signature_of(left: Any, right: Any) -> Any:
        kind = left if isinstance(left, _Vector) else right
        if isinstance(kind, _Vector):
            return kind(*(each if each == kind else types.float32 for each in (left, right)))
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def as_vector(value: Any, own: Any) -> Any:
            if own == (kind := signature.return_type):
                return value
            first = builder.insert_element(context.get_value_type(kind)(None), value, _INDEX(0))
            return _shuffled(builder, first, [0] * kind.lanes)

        return getattr(builder, instruction)(*map(as_vector, arguments, signature.args), flags=_FAST)

    type_callable(function)(lambda _: signature_of)
    for kinds in ((_Vector, _Vector), (_Vector, types.float32), (types.float32, _Vector)):
        lower_builtin(function, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
