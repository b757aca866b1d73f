"""Compiled loops, for the few places where NumPy is too slow, and the means to write single instructions."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils
from numba.cpython.unsafe import numbers

# Its callers leave out the first parameter, which mypy would ask for.
intrinsic: Any = extending.intrinsic
trailing_zeros: Any = numbers.trailing_zeros
_OUTER: Any = {"nogil": True, "no_cfunc_wrapper": True}
# For functions that only compiled ones call, and that allocate nothing: they need not count references to arrays.
_INNER: Any = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
unmanaged: Any = numba.njit(**_INNER)
vectorized: Any = numba.njit(fastmath={"reassoc", "contract"}, **_INNER)  # may add up floats in any fixed order
allocating: Any = numba.njit(**_INNER | {"_nrt": True})  # for those that do make arrays
inlined: Any = numba.njit(forceinline=True, **_INNER)


@cache
def _digest(package: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in [Path(__file__), *sorted(package.glob("*.py"))]))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and keep the result on disk. The compiled function releases the GIL."""
    # Numba notices a change only in the function's own file, and names what it keeps after the function.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent):08x}"
    try:
        return numba.njit(cache=True, **_OUTER)(function)
    except RuntimeError:  # neither the package nor the home folder is writable
        return numba.njit(**_OUTER)(function)


@vectorized
def dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    """Numba's own would need SciPy's BLAS, and takes no integers."""
    total = np.float32(0)
    for column in range(len(left)):
        total += np.float32(left[column]) * right[column]
    return total


@inlined
def add_scaled(target: np.ndarray, vector: np.ndarray, factor: float) -> None:
    for column in range(len(target)):
        target[column] += np.float32(factor) * vector[column]


def address(context: Any, builder: Any, kinds: Sequence[Any], arguments: Sequence[Any], pointee: Any) -> Any:
    """Of `array[index]`, which are the first two arguments of an intrinsic."""
    array, index = context.make_array(kinds[0])(context, builder, arguments[0]), arguments[1]
    indices = cgutils.unpack_tuple(builder, index) if isinstance(kinds[1], numba.types.BaseTuple) else [index]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, indices), pointee.as_pointer())


def spread(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with the value in each lane."""
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def call(builder: Any, name: str, result: Any, *arguments: Any, fastmath: Sequence[str] = ()) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, fastmath=fastmath)


def prefetch_line(builder: Any, start: Any) -> None:
    integer = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [start.type, integer, integer, integer])
    read, second_level, data = integer(0), integer(2), integer(1)
    function = builder.module.declare_intrinsic("llvm.prefetch", [start.type], kind)
    builder.call(function, [start, read, second_level, data])


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to fetch `array[at]`, which need not exist. The second-level cache can wait for the most lines at once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        prefetch_line(builder, address(context, builder, signature.args, arguments, ir.IntType(8)))

    return numba.types.void(array, numba.types.int64), generate
