"""Matrix products in blocks of 32 x 32, with AMX, AVX-512 or AVX2, and slowly on any other CPU.

Both factors are 32-bit words along the summed axis. For an int32 result a word holds four bytes, unsigned on the left
and signed on the right. For a float32 result it holds two bfloat16. The right factor is stored as panels x words x 32.
"""

import itertools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen

from ....support.jit import address, call, inlined, intrinsic, spread

BLOCK = 32
STEP = 16  # words: the summed axis is a multiple of it

_ASKED_FOR = config.CPU_FEATURES  # type: ignore[attr-defined]
_TARGET = (codegen.get_host_cpu_features() if _ASKED_FOR is None else _ASKED_FOR).split(",")  # Numba's own choice
HAS_AVX2 = "+avx2" in _TARGET
HAS_AMX = "+amx-int8" in _TARGET and "+amx-bf16" in _TARGET
_HAS_VNNI = "+avx512vnni" in _TARGET or "+avxvnni" in _TARGET
# Without VNNI, AVX2 adds pairs of products in 16 bits, which 8-bit weights would overflow.
ADDS_IN_16_BITS = HAS_AVX2 and not _HAS_VNNI
WEIGHT_BITS = 7 if ADDS_IN_16_BITS else 8
WIDTH, ROWS_AT_ONCE = (16, 8) if "+avx512bw" in _TARGET else (8, 2)  # the sums take half of the registers

_BYTE, _SHORT, _WORD, _LONG, _VOID = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.VoidType()
_WORDS, _FLOATS = ir.VectorType(_WORD, WIDTH), ir.VectorType(ir.FloatType(), WIDTH)
Matrix = tuple[Any, Any]  # where it starts, and the bytes from one row to the next


def matrix_at(context: Any, builder: Any, signature: Any, arguments: Any, place: int) -> Matrix:
    """Of the array at that place among an intrinsic's arguments, from the index that follows it on."""
    strides = context.make_array(signature.args[place])(context, builder, arguments[place]).strides
    start = address(context, builder, signature.args[place:], arguments[place:], _BYTE)
    return start, cgutils.unpack_tuple(builder, strides)[-2]


def pointer(builder: Any, matrix: Matrix, row: Any, word: Any, kind: Any = _BYTE) -> Any:
    row, word = (_LONG(number) if isinstance(number, int) else number for number in (row, word))
    offset = builder.add(builder.mul(row, matrix[1]), builder.mul(word, _LONG(4)))
    return builder.bitcast(builder.gep(matrix[0], [offset]), kind.as_pointer())


def _with_tiles(builder: Any, left: Matrix, right: Matrix, out: Matrix, words: Any, integers: bool) -> None:
    quarters = list(enumerate(itertools.product((0, 1), repeat=2)))
    for tile, _ in quarters:
        call(builder, "llvm.x86.tilezero", _VOID, _BYTE(tile))
    with cgutils.for_range_slice(builder, _LONG(0), words, _LONG(STEP)) as (word, _):
        for tile, (row, column) in quarters:
            if column == 0:
                start = pointer(builder, left, 16 * row, word)
                call(builder, "llvm.x86.tileloadd64", _VOID, _BYTE(4 + row), start, left[1])
            if row == 0:
                start = pointer(builder, right, word, 16 * column)
                call(builder, "llvm.x86.tileloaddt164", _VOID, _BYTE(6 + column), start, right[1])
            name = "llvm.x86.tdpbusd" if integers else "llvm.x86.tdpbf16ps"
            call(builder, name, _VOID, _BYTE(tile), _BYTE(4 + row), _BYTE(6 + column))
    for tile, (row, column) in quarters:
        call(builder, "llvm.x86.tilestored64", _VOID, _BYTE(tile), pointer(builder, out, 16 * row, 16 * column), out[1])


def pair_products(builder: Any, left: Any, right: Any) -> Any:
    """For each two unsigned bytes on the left and two signed ones on the right, the sum of products in 16 bits."""
    name = "avx512.pmaddubs.w.512" if WIDTH == 16 else "avx2.pmadd.ub.sw"
    factors = (builder.bitcast(words, ir.VectorType(_BYTE, 4 * WIDTH)) for words in (left, right))
    return call(builder, f"llvm.x86.{name}", ir.VectorType(_SHORT, 2 * WIDTH), *factors)


def widened(builder: Any, shorts: Any) -> Any:
    """The sum of each two 16-bit numbers, in 32 bits."""
    name = "avx512.pmaddw.d.512" if WIDTH == 16 else "avx2.pmadd.wd"
    return call(builder, f"llvm.x86.{name}", _WORDS, shorts, shorts.type(1))


def _add_bytes(builder: Any, sums: Any, left: Any, right: Any) -> Any:
    if _HAS_VNNI:
        return call(builder, f"llvm.x86.avx512.vpdpbusd.{32 * WIDTH}", _WORDS, sums, left, right)
    if not HAS_AVX2:
        for place in range(0, 32, 8):
            unsigned = builder.and_(builder.lshr(left, _WORDS(place)), _WORDS(255))
            signed = builder.ashr(builder.shl(right, _WORDS(24 - place)), _WORDS(24))
            sums = builder.add(sums, builder.mul(unsigned, signed))
        return sums
    return builder.add(sums, widened(builder, pair_products(builder, left, right)))


def _add_bfloats(builder: Any, sums: Any, left: Any, right: Any) -> Any:
    if "+avx512bf16" in _TARGET:
        return call(builder, "llvm.x86.avx512bf16.dpbf16ps.512", _FLOATS, sums, left, right)
    for half, bits in ((builder.shl, 16), (builder.and_, -1 << 16)):
        factors = (builder.bitcast(half(words, _WORDS(bits)), _FLOATS) for words in (left, right))
        sums = builder.fadd(sums, builder.fmul(*factors, flags=["contract"]), flags=["contract"])
    return sums


def with_vectors(
    builder: Any, left: Matrix, right: Matrix, out: Matrix, rows: Any, words: Any, integers: bool, rows_at_once: int
) -> None:
    kind, add = (_WORDS, _add_bytes) if integers else (_FLOATS, _add_bfloats)
    places = list(itertools.product(range(rows_at_once), range(0, BLOCK, WIDTH)))
    with cgutils.for_range_slice(builder, _LONG(0), rows, _LONG(rows_at_once)) as (first, _):
        sums = {place: cgutils.alloca_once_value(builder, kind(None)) for place in places}
        with cgutils.for_range(builder, words) as loop:
            for (row, column), slot in sums.items():
                word = builder.load(pointer(builder, left, builder.add(first, _LONG(row)), loop.index, _WORD))
                columns = builder.load(pointer(builder, right, loop.index, column, _WORDS), align=4)
                builder.store(add(builder, builder.load(slot), spread(builder, word, WIDTH), columns), slot)
        for (row, column), slot in sums.items():
            builder.store(
                builder.load(slot), pointer(builder, out, builder.add(first, _LONG(row)), column, kind), align=4
            )


@intrinsic
def _block(
    _: Any, left: Any, at_left: Any, right: Any, at_right: Any, out: Any, at_out: Any, rows: Any, words: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, result = (matrix_at(context, builder, signature, arguments, place) for place in (0, 2, 4))
        matrices, integers = (left, right, result), out.dtype == types.int32
        if HAS_AMX:
            _with_tiles(builder, *matrices, words=arguments[7], integers=integers)
        else:
            with_vectors(builder, *matrices, arguments[6], arguments[7], integers, ROWS_AT_ONCE)

    return types.void(left, at_left, right, at_right, out, at_out, types.int64, types.int64), generate


@inlined
def multiply(
    left: Any, start: tuple[int, ...], rows: int, right: Any, matrix: int, panels: int, words: int, out: Any
) -> None:
    """`out` becomes so many rows from `left[start]` on, times the first panels and words of `right[matrix]`.

    Up to 32 rows are read and written, however few are asked for.
    """
    for panel in range(panels):
        _block(left, start, right, (matrix, panel, 0, 0), out, (0, panel * BLOCK), rows, words)


def _tile_instruction(emit: Callable[[Any], Any]) -> Any:
    def generate(_context: Any, builder: Any, *_: Any) -> None:
        if HAS_AMX:
            emit(builder)

    return intrinsic(lambda _: (types.void(), generate))


def _configure(builder: Any) -> None:
    """Eight tiles, each of 16 rows of 64 bytes."""
    layout = bytes([1]).ljust(16, b"\0") + bytes([64, 0] * 8).ljust(32, b"\0") + bytes([16] * 8).ljust(16, b"\0")
    stored = cgutils.alloca_once_value(builder, cgutils.make_bytearray(layout))
    call(builder, "llvm.x86.ldtilecfg", _VOID, builder.bitcast(stored, _BYTE.as_pointer()))


# A thread calls these before and after its products.
claim_tiles = _tile_instruction(_configure)
release_tiles = _tile_instruction(lambda builder: call(builder, "llvm.x86.tilerelease", _VOID))
