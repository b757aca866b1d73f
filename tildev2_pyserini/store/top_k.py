"""The exact best k of a sum over postings lists, as a compiled loop.

Queries are short, so adding up all postings in a window that fits the cache is quicker than deciding which to skip.
"""

import numpy as np

from ..support.jit import compiled, inlined, trailing_zeros, unmanaged
from .decoded_lists import any_above, document_of, entry_at, entry_size, impacts_at, lanes_above, plus_product
from .id_order import ranked
from .segment_table import BM25_ROWS, FIRST_ROW, array_of, segment_of

_WINDOW_BYTES, _FIRST_WINDOW = 1 << 14, 512  # windows start small, while any score is still good enough
_BUCKETS = 1024
_SLACK = 1 - 1e-6  # a sum a little below the threshold may round up to it


@inlined
def _add_entry(entry: int, weight: float, start: int, sums: np.ndarray) -> None:
    place = np.uint64(document_of(entry) - np.uint64(start))
    sums[place] = plus_product(sums[place], entry, weight)


@unmanaged
def _add(at: int, weight: float, start: int, end: int, sums: np.ndarray) -> int:
    """Add a list's postings to the window, from the address `at` on. Returns the address of the next one."""
    while document_of(entry_at(at + 3 * entry_size(weight), weight)) < np.uint64(end):
        for step in range(4):
            _add_entry(entry_at(at + step * entry_size(weight), weight), weight, start, sums)
        at += 4 * entry_size(weight)
    while document_of(entry_at(at, weight)) < np.uint64(end):
        _add_entry(entry_at(at, weight), weight, start, sums)
        at += entry_size(weight)
    return at


@unmanaged
def _add_dense(at: int, weight: float, start: int, end: int, sums: np.ndarray) -> None:
    impacts = impacts_at(at + 2 * start)
    for place in range(end - start):
        sums[place] += impacts[place] * weight


@unmanaged
def _collect(
    sums: np.ndarray,
    start: int,
    end: int,
    floor: float,
    allowed: int,
    documents: np.ndarray,
    scores: np.ndarray,
    found: int,
) -> int:
    """Empty the window. Its allowed documents with a sum above `floor` join those `found`. Returns their number."""
    for at in range(0, end - start, 64):
        if any_above(sums, at, floor):
            lanes = lanes_above(sums, at, floor)
            if allowed:
                lanes &= np.int64(entry_at(allowed + ((start + at) >> 3), 0.0))
            while lanes:
                place = at + trailing_zeros(lanes)
                documents[np.uint64(found)], scores[np.uint64(found)] = start + place, sums[np.uint64(place)]
                found, lanes = found + 1, lanes & (lanes - 1)
        for lane in range(64):  # a few vector stores, which cost next to nothing beside the loads
            sums[np.uint64(at) + np.uint64(lane)] = 0
    return found


@inlined
def _bucket(score: float, scale: float) -> np.uint32:
    return np.uint32(score * scale if score * scale < _BUCKETS else _BUCKETS - 1)


@unmanaged
def _contenders(
    cursors: np.ndarray,
    is_dense: np.ndarray,
    weights: np.ndarray,
    size: int,
    allowed: int,
    k: int,
    sums: np.ndarray,
    histogram: np.ndarray,
    documents: np.ndarray,
    scores: np.ndarray,
) -> int:
    """Write down documents and scores, among which are the best k and all that tie with those. Returns their number."""
    bound = 1e-30
    for number in range(len(cursors)):
        weight = weights[number]
        bound += plus_product(0, entry_at(cursors[number], weight), weight)
        is_dense[number] = document_of(entry_at(cursors[number], weight)) > 0
        cursors[number] += entry_size(weight)
    # The threshold is the lower edge of `cut`, the highest bucket of scores with k documents in it or above it.
    scale, cut, above = _BUCKETS / bound, 0, 0
    found = end = 0 * size  # for a plain 0, Numba would compile the loops twice
    while end < size:
        start, end = end, min(end + min(max(end, _FIRST_WINDOW), len(sums)), size)
        for number in range(len(cursors)):
            if is_dense[number]:
                _add_dense(cursors[number], weights[number], start, end, sums)
            else:
                cursors[number] = _add(cursors[number], weights[number], start, end, sums)
        floor = weights.dtype.type(cut / scale * _SLACK)
        before, found = found, _collect(sums, start, end, floor, allowed, documents, scores, found)
        for number in range(before, found):
            bucket = _bucket(scores[np.uint64(number)], scale)
            histogram[bucket] += 1
            above += bucket >= cut
        while above - histogram[cut] >= k:
            above, cut = above - histogram[cut], cut + 1
    kept = 0
    for number in range(found):
        documents[np.uint64(kept)], scores[np.uint64(kept)] = documents[number], scores[number]
        kept += _bucket(scores[number], scale) >= cut
    return kept


@compiled
def top_k(
    lists: np.ndarray,
    weights: np.ndarray,
    start: int,
    end: int,
    allowed: int,
    k: int,
    table: np.ndarray,
    is_bm25: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The best k rows in order, and their scores, among the documents of a range.

    `lists` has the address of each list, and is used up. Unless 0, `allowed` is that of a bit for each document.
    Documents count from their segment's first row, also those of the BM25 index, which has them in another order.
    """
    sums, histogram = np.empty(_WINDOW_BYTES // weights.itemsize, weights.dtype), np.empty(_BUCKETS, np.int32)
    rows, scores = np.empty(end - start, np.int32), np.empty(end - start, np.float32)  # mostly never touched
    sums[:], histogram[:] = 0, 0
    is_dense = np.empty(len(lists), np.bool_)
    size = _contenders(lists, is_dense, weights, end - start, allowed, k, sums, histogram, rows, scores)
    for number in range(size):
        rows[number] += start
        if is_bm25:
            segment, document = segment_of(table, rows[number])
            rows[number] = table[segment, FIRST_ROW] + array_of(table, segment, BM25_ROWS, np.int32)[document]
    _, rows, scores = ranked(rows[:size], scores[:size], table)
    return rows[:k], scores[:k]
