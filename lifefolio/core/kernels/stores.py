"""Writes that bypass the processor's caches, for kernels whose output is far larger than those.

An ordinary write first reads the line that it falls in, which doubles the traffic to memory.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import leaf


@leaf
def copy_through(target: Floats, source: Floats) -> None:
    """Fill a contiguous `target` from the start of `source`. Call `finish_writes` in the end."""
    for i in range(len(target)):
        _write_through(target, i, source[i])


@intrinsic  # type: ignore[untyped-decorator]
def _write_through(typing_context: Any, array: Any, index: Any, number: Any) -> Any:
    if (array.ndim, array.layout, array.dtype.bitwidth) != (1, "C", 64):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, data = ir.IntType(64), context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), word.as_pointer())
        store = builder.store(builder.bitcast(arguments[2], word), place)
        store.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.none(array, types.int64, array.dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def finish_writes(typing_context: Any) -> Any:
    """Make all that this thread wrote visible to the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.fence("seq_cst")

    return types.none(), generate
