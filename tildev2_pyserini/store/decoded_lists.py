"""Postings lists as DecodedLists.java writes them, and the instructions with which compiled code adds them up.

A list covers at most RANGE documents. It holds its largest value, the postings by rising
document, and four entries of all ones. A posting has its document above its value. A narrow one has 32 bits, with a
whole number in the lower 12, and is added up in int16. A wide one has 64 bits, with a float32 in the lower half, and
is added up in float64.

A narrow list of a common term is dense: its first entry has the document 1, and an int16 for each document follows.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types

from ..support.jit import address, intrinsic, spread

RANGE = 1_000_000
_IMPACT_BITS = 12
LARGEST_NARROW_IMPACT, LARGEST_NARROW_SUM = (1 << _IMPACT_BITS) - 1, (1 << 15) - 1
_LANES, _REGISTER_BITS = 64, 256


def _entry_type(weight: Any) -> Any:
    """The type of a query's weights, which is that of its sums, tells the type of its postings."""
    return types.uint32 if weight == types.int16 else types.uint64


@intrinsic
def entry_size(_: Any, weight: Any) -> Any:
    return types.int64(weight), lambda *_: ir.IntType(64)(_entry_type(weight).bitwidth // 8)


@intrinsic
def entry_at(_: Any, at: Any, weight: Any) -> Any:
    """The entry at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(entry.bitwidth).as_pointer()), align=1)

    entry = _entry_type(weight)
    return entry(types.int64, weight), generate


@intrinsic
def impacts_at(_: Any, at: Any) -> Any:
    """A pointer to the impacts of a dense list."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.IntType(16).as_pointer())

    return types.CPointer(types.int16)(types.int64), generate


@intrinsic
def document_of(_: Any, entry: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value_bits = arguments[0].type(_IMPACT_BITS if entry.bitwidth == 32 else 32)
        return builder.zext(builder.lshr(arguments[0], value_bits), ir.IntType(64))

    return types.uint64(entry), generate


@intrinsic
def plus_product(_: Any, total: Any, entry: Any, weight: Any) -> Any:
    """`total` plus an entry's value times a weight. A wide one's product is rounded to float32, as in Lucene."""

    def narrow(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.and_(builder.trunc(arguments[1], ir.IntType(16)), ir.IntType(16)(LARGEST_NARROW_IMPACT))
        return builder.add(arguments[0], builder.mul(value, arguments[2]))

    def wide(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.bitcast(builder.trunc(arguments[1], ir.IntType(32)), ir.FloatType())
        product = builder.fmul(value, builder.fptrunc(arguments[2], ir.FloatType()))
        return builder.fadd(arguments[0], builder.fpext(product, ir.DoubleType()))

    return weight(weight, entry, weight), narrow if entry.bitwidth == 32 else wide


def _greater(builder: Any, left: Any, right: Any) -> Any:
    compare = builder.icmp_signed if isinstance(left.type.element, ir.IntType) else builder.fcmp_ordered
    return compare(">", left, right)


@intrinsic
def any_above(_: Any, sums: Any, at: Any, floor: Any) -> Any:
    """Whether one of the 64 sums from `at` on exceeds `floor`. It takes fewer instructions than `lanes_above`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _REGISTER_BITS // floor.bitwidth
        first = address(context, builder, signature.args, arguments, ir.VectorType(arguments[2].type, lanes))
        parts = [builder.load(builder.gep(first, [ir.IntType(32)(n)]), align=1) for n in range(_LANES // lanes)]
        largest = reduce(lambda left, right: builder.select(_greater(builder, left, right), left, right), parts)
        above = builder.bitcast(_greater(builder, largest, spread(builder, arguments[2], lanes)), ir.IntType(lanes))
        return builder.icmp_unsigned("!=", above, above.type(0))

    return types.boolean(sums, types.int64, floor), generate


@intrinsic
def lanes_above(_: Any, sums: Any, at: Any, floor: Any) -> Any:
    """Bit n is set if sums[at + n] exceeds `floor`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(arguments[2].type, _LANES)
        stored = builder.load(address(context, builder, signature.args, arguments, vector), align=1)
        return builder.bitcast(_greater(builder, stored, spread(builder, arguments[2], _LANES)), ir.IntType(_LANES))

    return types.int64(sums, types.int64, floor), generate
