"""Finds a query's terms among the postings of some rows, in compiled code.

Time goes to waiting for memory and to mispredicted branches. So each step is one flat loop over all rows, which asks
for data well before it reads it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..support.jit import address, allocating, inlined, intrinsic, prefetch, spread, trailing_zeros, unmanaged

_CHUNK_BYTES = 128
_MOST_COMPARED = 64  # query terms. With more, looking at each posting is faster
_CHUNKS_AHEAD = 40
_START, _LANES, _OWNER = range(3)  # of a chunk: its first posting, a bit for each one to look at, and its row's place


def packed_query(query: Mapping[int, float]) -> np.ndarray:
    """The terms in rising order, and then their weights. One array is quicker to make and to pass than two."""
    terms = sorted(query)
    return np.array([*terms, *map(query.__getitem__, terms)], np.float64)


@intrinsic
def _lanes_among(_: Any, keys: Any, at: Any, wanted: Any) -> Any:
    """Bit n is set if keys[at + n] is in `wanted`. Vector comparisons, which Numba would not find by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = 8 * _CHUNK_BYTES // keys.dtype.bitwidth
        vector = ir.VectorType(context.get_value_type(keys.dtype), lanes)
        stored = builder.load(address(context, builder, signature.args, arguments, vector), align=1)
        terms = context.make_array(wanted)(context, builder, arguments[2])
        equal = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, terms.nitems) as loop:
            term = builder.trunc(builder.load(builder.gep(terms.data, [loop.index])), vector.element)
            same = builder.sext(builder.icmp_unsigned("==", stored, spread(builder, term, lanes)), vector)
            builder.store(builder.or_(builder.load(equal), same), equal)
        bits = builder.bitcast(builder.icmp_signed("<", builder.load(equal), vector(None)), ir.IntType(lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(keys, types.int64, wanted), generate


@inlined
def _place_among(wanted: np.ndarray, key: int) -> int:
    """A binary search without a branch to mispredict. The place holds another term if the key is not wanted."""
    at, left = 0, len(wanted)
    while left > 1:
        at, left = at + (left >> 1) * (wanted[np.uint64(at + (left >> 1))] <= key), left - (left >> 1)
    return at


@unmanaged
def _compare(wanted: np.ndarray, keys: np.ndarray, values: np.ndarray, chunks: np.ndarray, size: int) -> int:
    """Keep the lanes that may match, and the chunks that have any. Returns their number."""
    width, kept = _CHUNK_BYTES // keys.itemsize, np.uint64(0)
    for number in range(size + _CHUNKS_AHEAD):
        if number < size:
            for at in (0, width // 2, width - 1):
                prefetch(keys, chunks[number, _START] + at)
        if number >= _CHUNKS_AHEAD:
            own = np.uint64(number - _CHUNKS_AHEAD)
            start, lanes = chunks[own, _START], chunks[own, _LANES]
            if len(wanted) <= _MOST_COMPARED and start + width <= len(keys):
                lanes &= _lanes_among(keys, start, wanted)
            prefetch(values, (start + trailing_zeros(lanes)) * (lanes != 0))
            chunks[kept, _START], chunks[kept, _LANES], chunks[kept, _OWNER] = start, lanes, chunks[own, _OWNER]
            kept += np.uint64(lanes != 0)
    return int(np.int64(kept))


@unmanaged
def _list_matches(wanted: np.ndarray, keys: np.ndarray, values: np.ndarray, chunks: np.ndarray, size: int) -> int:
    """Turn the chunks into matches in place. Each gives its first lane, and queues again with any others."""
    at, end, found, one = np.uint64(0), np.uint64(size), np.uint64(0), np.uint64(1)
    while at < end:
        start, lanes, owner = chunks[at, _START], chunks[at, _LANES], chunks[at, _OWNER]
        chunks[end, _START], chunks[end, _LANES], chunks[end, _OWNER] = start, lanes & (lanes - 1), owner
        end += np.uint64(lanes & (lanes - 1) != 0)
        posting = start + trailing_zeros(lanes)
        prefetch(values, posting)
        term = _place_among(wanted, keys[np.uint64(posting)])
        chunks[found, 0], chunks[found, 1], chunks[found, 2] = posting, term, owner
        at, found = at + one, found + np.uint64(wanted[np.uint64(term)] == keys[np.uint64(posting)])
    return int(np.int64(found))


@allocating
def matches(
    query: np.ndarray, rows: np.ndarray, offsets: np.ndarray, keys: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """For each posting of the rows that has a term of a packed query: its number, the term's place, and the row's."""
    wanted, bounds = np.empty(len(query) // 2, np.int64), np.empty((len(rows), 2), np.int64)
    for number in range(len(wanted)):
        wanted[number] = query[number]
    for row in rows:
        prefetch(offsets, row)
    postings, width, size = 0, _CHUNK_BYTES // keys.itemsize, 0 * len(rows)  # a plain 0 would compile twice
    for number, row in enumerate(rows):
        end = max(min(offsets[row + 1], len(keys)), 0)  # a damaged file must not lead outside the map
        bounds[number, 0], bounds[number, 1] = min(max(offsets[row], 0), end), end
        postings += end - bounds[number, 0]
    chunks = np.empty((postings + 1, 3), np.int64)
    for number in range(len(rows) if len(wanted) else 0):
        start, end = bounds[number, 0], bounds[number, 1]
        while start < end:
            lanes = np.int64(np.uint64(2**64 - 1) >> np.uint64(64 - min(end - start, width)))
            chunks[size, _START], chunks[size, _LANES], chunks[size, _OWNER] = start, lanes, number
            start, size = start + width, size + 1
    return chunks[: _list_matches(wanted, keys, values, chunks, _compare(wanted, keys, values, chunks, size))]
