"""For Numba's kernels: atomic operations on the integer at an address, and calls by address."""

from typing import Any

from llvmlite import ir
from numba import extending, types

intrinsic: Any = extending.intrinsic
_INTEGER = ir.IntType(64)


def _pointer(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _INTEGER.as_pointer())


@intrinsic
def load(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_pointer(builder, arguments[0]), "acquire", 8)

    return types.int64(types.int64), emit


@intrinsic
def add(typing: Any, address: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _pointer(builder, arguments[0]), arguments[1], "seq_cst")

    return types.int64(types.int64, types.int64), emit


@intrinsic
def compare_and_swap(typing: Any, address: Any, expected: Any, new: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = builder.cmpxchg(_pointer(builder, arguments[0]), *arguments[1:], "seq_cst")
        return builder.extract_value(result, 1)

    return types.boolean(types.int64, types.int64, types.int64), emit


@intrinsic
def call_loop(
    typing: Any, loop: Any, tables: Any, numbers: Any, maxima: Any, a: Any, b: Any
) -> Any:
    """Call a function that `NodeLoop` has written, on the nodes from a to b."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_INTEGER] * 5).as_pointer()
        builder.call(builder.inttoptr(arguments[0], kind), arguments[1:])

    return types.void(*[types.int64] * 6), emit
