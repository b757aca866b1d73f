"""Lets one call of compiled code read all segments: a table with the address and the length of each one's arrays.

A row's number counts through the segments in order, deleted rows included, as Lucene numbers its documents.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..support.jit import address, allocating, inlined, intrinsic
from .segment import ARRAYS, Segment

# A segment's entry has its first row and its end, and then an address and a length for each of ARRAYS.
FIRST_ROW, END_ROW = 0, 1
_COLUMNS = {name: 2 + 2 * number for number, name in enumerate(ARRAYS)}
IDS, ID_OFFSETS, ID_SLOTS, ID_RANKS = (_COLUMNS[name] for name in ("ids", "id-offsets", "id-slots", "id-ranks"))
OFFSETS, TOKENS, WEIGHTS, DELETED = (_COLUMNS[name] for name in ("offsets", "tokens", "weights", "deleted"))
WORD_OFFSETS, WORDS, WORD_COUNTS = (_COLUMNS[name] for name in ("word-offsets", "words", "word-counts"))
VOCABULARY, VOCABULARY_COUNTS = _COLUMNS["vocabulary"], _COLUMNS["vocabulary-counts"]
LENGTHS, EMBEDDINGS, BM25_ROWS = (_COLUMNS[name] for name in ("lengths", "embeddings", "bm25-rows"))


class SegmentTable:
    """It holds the segments, since their addresses are valid only while their files stay mapped."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self.entries, first_row = np.zeros((len(segments), 2 + 2 * len(ARRAYS)), np.int64), 0
        for entry, segment in zip(self.entries, segments, strict=True):
            arrays = [segment.arrays[name] for name in ARRAYS]
            entry[:2] = first_row, first_row + len(segment)
            entry[2::2], entry[3::2] = [array.ctypes.data for array in arrays], [array.size for array in arrays]
            first_row += len(segment)


@intrinsic
def array_of(_: Any, table: Any, segment: Any, column: Any, dtype: Any) -> Any:
    """One of a segment's arrays, flat. Numba's `carray` cannot be used in functions that count no references."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = context.make_tuple(builder, index_kind, arguments[1:3])
        entry = address(context, builder, (table, index_kind), (arguments[0], place), ir.IntType(64))
        start, length = (builder.load(builder.gep(entry, [ir.IntType(32)(half)])) for half in (0, 1))
        array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        size = ir.IntType(64)(context.get_abi_sizeof(item))
        data = builder.inttoptr(start, item.as_pointer())
        context.populate_array(array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    index_kind = types.UniTuple(types.int64, 2)
    return kind(table, types.int64, types.int64, dtype), generate


@inlined
def segment_of(table: np.ndarray, row: int) -> tuple[int, int]:
    """The segment with a row, and the row's number in it. The first segment has most of them."""
    segment = 0
    while row >= table[segment, END_ROW]:
        segment += 1
    return segment, row - table[segment, FIRST_ROW]


@allocating
def rows_in(table: np.ndarray, segment: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places in `rows` of those that a segment has, and their numbers in it."""
    places, own_rows, size = np.empty(len(rows), np.int32), np.empty(len(rows), np.int32), 0
    for place, row in enumerate(rows):
        if table[segment, FIRST_ROW] <= row < table[segment, END_ROW]:
            places[size], own_rows[size], size = place, row - table[segment, FIRST_ROW], size + 1
    return places[:size], own_rows[:size]
