"""A faster int8 product for x86 CPUs without VNNI.

There, widening each pair of products to 32 bits costs as much as making it. So we add up a group of them in 16 bits.
Taking off the code that stands for 0 keeps such a sum small, and a checksum finds the few rows where it overflows.
"""

import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ....support.jit import address, intrinsic, prefetch_line, spread, unmanaged
from .buffers import Model, Rows
from .products import BLOCK, ROWS_AT_ONCE, STEP, WIDTH, matrix_at, multiply, pair_products, pointer, widened

_LONG, _WORD = ir.IntType(64), ir.IntType(32)
_WORDS, _SHORTS = ir.VectorType(_WORD, WIDTH), ir.VectorType(ir.IntType(16), 2 * WIDTH)
_PLACES = list(itertools.product(range(ROWS_AT_ONCE), range(0, BLOCK, WIDTH)))


def group_sums(codes: np.ndarray) -> np.ndarray:
    """For each group of words and each column, the sum of the weights that go into each half of a word."""
    size = STEP if codes.shape[2] % (2 * STEP) else 2 * STEP  # about one row in a hundred overflows in 32 words
    weights = codes.view(np.int8).reshape(*codes.shape[:2], codes.shape[2] // size, size, BLOCK, 2, 2)
    sums = weights.sum(axis=3, dtype=np.int16)
    return (sums[..., 0] + sums[..., 1]).view(np.uint32)[..., 0]


def checksums(weights: np.ndarray) -> np.ndarray:
    """For a square of columns x inputs: each column's sum, a factor for each column, and the columns added by those.

    The factors are odd, so one overflow always changes a row's checksum. Several cancel about once in 32,768 times.
    """
    factors = np.random.default_rng(0).choice(2**15, len(weights), replace=False).astype(np.int32) * 2 + 1
    return np.stack([weights.sum(axis=1, dtype=np.int32), factors, np.einsum("i,ij->j", factors, weights)])


@intrinsic
def _add_panel(
    _: Any, left: Any, at_left: Any, right: Any, at_right: Any, sums: Any, at_sums: Any, out: Any, at_out: Any,
    zeros: Any, at_zeros: Any, rows: Any, groups: Any, size: Any,
) -> Any:  # fmt: skip
    """Add (left - zeros) x right to `out`. `sums` are the right factor's for so many groups of `size` words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, sums, out = (matrix_at(context, builder, signature, arguments, place) for place in (0, 2, 4, 6))
        zeros = address(context, builder, signature.args[8:], arguments[8:], _SHORTS.element)
        rows, groups, size = arguments[10:]
        with (
            cgutils.for_range_slice(builder, _LONG(0), rows, _LONG(ROWS_AT_ONCE)) as (first, _),
            cgutils.for_range(builder, groups) as group,
        ):
            numbers, slots = [builder.add(first, _LONG(row)) for row in range(ROWS_AT_ONCE)], {}
            for row, column in _PLACES:
                zero = spread(builder, builder.neg(builder.load(builder.gep(zeros, [numbers[row]]))), 2 * WIDTH)
                weights = builder.load(pointer(builder, sums, group.index, column, _SHORTS), align=4)
                slots[row, column] = cgutils.alloca_once_value(builder, builder.mul(zero, weights))
            # A query has so few rows that it would wait for memory. Its first eight fetch the next panel meanwhile.
            words = builder.mul(groups, size)
            ahead = pointer(builder, right, words, builder.mul(builder.mul(first, words), _LONG(BLOCK // 8)))
            with cgutils.for_range(builder, size) as step:
                at = builder.add(builder.mul(group.index, size), step.index)
                prefetch_line(builder, builder.gep(ahead, [builder.mul(at, _LONG(BLOCK * ROWS_AT_ONCE // 2))]))
                for (row, column), slot in slots.items():
                    word = spread(builder, builder.load(pointer(builder, left, numbers[row], at, _WORD)), WIDTH)
                    columns = builder.load(pointer(builder, right, at, column, _WORDS), align=4)
                    builder.store(builder.add(builder.load(slot), pair_products(builder, word, columns)), slot)
            for (row, column), slot in slots.items():
                total, more = pointer(builder, out, numbers[row], column, _WORDS), widened(builder, builder.load(slot))
                builder.store(builder.add(builder.load(total, align=4), more), total, align=4)

    arrays = left, at_left, right, at_right, sums, at_sums, out, at_out, zeros, at_zeros
    return types.void(*arrays, types.int64, types.int64, types.int64), generate


@unmanaged
def multiply_short(source: Rows, first: int, rows: int, model: Model, square: int, out: np.ndarray) -> None:
    """`out` becomes so many rows from `first` on, times a square of weights."""
    width, groups = out.shape[1], model.group_sums.shape[2]
    totals, factors, added = model.checksums[square, 0], model.checksums[square, 1], model.checksums[square, 2]
    for row in range(rows):
        zero, sums = np.int32(source.zeros[first + row]), out[row]
        for column in range(width):
            sums[column] = zero * totals[column]
    for panel in range(width // BLOCK):
        at = (square, panel, 0, 0)
        _add_panel(
            source.codes, (first, 0), model.codes, at, model.group_sums, at, out, (0, panel * BLOCK),
            source.zeros, first, rows, groups, width // 4 // groups,
        )  # fmt: skip
    for row in range(rows):
        difference, sums, codes = np.int32(0), out[row], source.codes[first + row]
        for column in range(width):
            difference = np.int32(difference + sums[column] * factors[column] - codes[column] * added[column])
        if difference:
            top = row - row % ROWS_AT_ONCE
            multiply(source.codes, (first + top, 0), 1, model.codes, square, width // BLOCK, width // 4, out[top:])
