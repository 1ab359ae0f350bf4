"""Arrays without reference counts, for the arguments of a kernel.

Numba counts each use of an array with an atomic operation. That is slow where a record of many
arrays is passed around, and slower where threads share the record.
"""

from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic

from lifefolio.core.kernels.compiled import routine

Record = TypeVar("Record")


@routine
def uncounted(argument: Record) -> Record:
    """Return an array or a tuple whose arrays do not keep their memory alive.

    Python must hold the argument throughout the call, and the kernel must return no view of it.
    """
    return _without_owners(argument)  # type: ignore[no-any-return]


@intrinsic  # type: ignore[untyped-decorator]
def _without_owners(typing_context: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def strip(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            for place, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
                stripped = strip(part, builder.extract_value(value, place))
                value = builder.insert_value(value, stripped, place)
            return value

        return strip(argument, arguments[0])

    return argument(argument), generate
