"""The exact best k of a sum over postings lists, as a compiled loop.

Queries are short, so adding up all postings in a window that fits the cache is quicker than deciding which to skip.
"""

import numpy as np

from ..support.jit import compiled, inlined, trailing_zeros, unmanaged
from .decoded_lists import HEADER, any_above, document_of, entry_at, entry_size, lanes_above, plus_product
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
def _collect(
    sums: np.ndarray, start: int, end: int, floor: float, allowed: int, documents: np.ndarray, scores: np.ndarray
) -> int:
    """Write down the window's allowed documents with a sum above `floor`, and return their number."""
    found = np.uint64(0)
    for at in range(0, end - start, 64):
        if any_above(sums, at, floor):
            lanes = lanes_above(sums, at, floor)
            if allowed:
                lanes &= np.int64(entry_at(allowed + ((start + at) >> 3), 0.0))
            while lanes:
                place = at + trailing_zeros(lanes)
                documents[found], scores[found] = start + place, sums[np.uint64(place)]
                found, lanes = found + np.uint64(1), lanes & (lanes - 1)
    for at in range(end - start):
        sums[at] = 0
    return int(np.int64(found))


@inlined
def _bucket(score: float, scale: float) -> np.uint32:
    return np.uint32(score * scale if score * scale < _BUCKETS else _BUCKETS - 1)


@compiled
def _contenders(
    lists: np.ndarray, weights: np.ndarray, size: int, allowed: int, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Documents with their scores, among which are the best k and all that tie with those."""
    postings, bound, cursors = 0, 1e-30, np.empty(len(lists), np.int64)
    for number, at in enumerate(lists):
        weight = weights[number]
        postings += int(np.int64(entry_at(at, weight)))
        bound += plus_product(0, entry_at(at + entry_size(weight), weight), weight)
        cursors[number] = at + HEADER * entry_size(weight)
    sums = np.zeros(_WINDOW_BYTES // weights.itemsize, weights.dtype)
    documents, scores = np.empty(min(postings, size), np.int32), np.empty(min(postings, size), np.float32)
    # The threshold is the lower edge of `cut`, the highest bucket of scores with k documents in it or above it.
    histogram, scale, cut, above = np.zeros(_BUCKETS, np.int32), _BUCKETS / bound, 0, 0
    found, end = 0, 0
    while end < size:
        start, end = end, min(end + min(max(end, _FIRST_WINDOW), len(sums)), size)
        for number in range(len(lists)):
            cursors[number] = _add(cursors[number], weights[number], start, end, sums)
        floor = weights.dtype.type(cut / scale * _SLACK)
        more = _collect(sums, start, end, floor, allowed, documents[found:], scores[found:])
        for number in range(found, found + more):
            bucket = _bucket(scores[np.uint64(number)], scale)
            histogram[bucket] += 1
            above += bucket >= cut
        found += more
        while above - histogram[cut] >= k:
            above, cut = above - histogram[cut], cut + 1
    kept = np.uint32(0)
    for number in range(found):
        documents[kept], scores[kept] = documents[number], scores[number]
        kept = np.uint32(kept + (_bucket(scores[number], scale) >= cut))
    return documents[:kept], scores[:kept]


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

    `lists` has the address of each list. Unless 0, `allowed` is that of a bit for each document.
    Documents count from their segment's first row, also those of the BM25 index, which has them in another order.
    """
    rows, scores = _contenders(lists, weights, end - start, allowed, k)
    for number in range(len(rows)):
        rows[number] += start
        if is_bm25:
            segment, document = segment_of(table, rows[number])
            rows[number] = table[segment, FIRST_ROW] + array_of(table, segment, BM25_ROWS, np.int32)[document]
    _, rows, scores = ranked(rows, scores, table)
    return rows[:k], scores[:k]
