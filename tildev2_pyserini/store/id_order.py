"""The order of hits: by falling score, and equal scores by rising id."""

import numpy as np

from ..support.jit import compiled, inlined, prefetch, unmanaged
from .segment_table import FIRST_ROW, ID_OFFSETS, ID_RANKS, IDS, array_of, segment_of

NEWLINE = 10  # ends each id; no id holds one
_FEW = 32  # keys, which insertion sorts faster
_LOW_HALF = 0xFFFFFFFF


@inlined
def compare_ids(left: np.ndarray, left_start: int, right: np.ndarray, right_start: int) -> int:
    """Negative, zero or positive, as in the order of UTF-8 bytes. The newline is below each byte of an id."""
    at, other = np.uint64(left_start), np.uint64(right_start)
    while left[at] == right[other] and left[at] != NEWLINE:
        at, other = at + np.uint64(1), other + np.uint64(1)
    return int(np.int64(left[at]) - np.int64(right[other]))


@inlined
def place_of_id(table: np.ndarray, row: int) -> tuple[int, int, int]:
    """The row's segment, and where its id starts and ends there, newline included."""
    segment, own_row = segment_of(table, row)
    offsets = array_of(table, segment, ID_OFFSETS, np.int64)
    return segment, offsets[own_row], offsets[own_row + 1]


@inlined
def _id_comes_first(table: np.ndarray, row: int, other_row: int) -> bool:
    (segment, start, _), (other, other_start, _) = place_of_id(table, row), place_of_id(table, other_row)
    text, other_text = array_of(table, segment, IDS, np.uint8), array_of(table, other, IDS, np.uint8)
    return bool(compare_ids(text, start, other_text, other_start) < 0)


@unmanaged
def _sort_by_high_half(keys: np.ndarray, spare: np.ndarray, starts: np.ndarray) -> None:
    """A stable radix sort, which leaves out the bytes that all keys share."""
    if len(keys) <= _FEW:
        for end in range(1, len(keys)):
            key, at = keys[end], end
            while at and keys[at - 1] >> 32 & _LOW_HALF > key >> 32 & _LOW_HALF:
                keys[at], at = keys[at - 1], at - 1
            keys[at] = key
        return
    differing = 0
    for key in keys:
        differing |= key ^ keys[0]
    for shift in range(32, 64, 8):
        if differing >> shift & 255:
            starts[:], total = 0, 0
            for at in range(len(keys)):
                spare[at] = keys[at]
                starts[np.uint8(keys[at] >> shift)] += 1
            for digit in range(256):
                starts[digit], total = total, total + starts[digit]
            for at in range(len(keys)):
                key = spare[at]
                place = starts[np.uint8(key >> shift)]
                keys[np.uint32(place)], starts[np.uint8(key >> shift)] = key, place + 1


@unmanaged
def _order(
    rows: np.ndarray, scores: np.ndarray, table: np.ndarray, keys: np.ndarray, spare: np.ndarray, starts: np.ndarray
) -> None:
    """Leave the rows' places in `keys`, by score, then by segment and then by id. So the last sort is by score."""
    for place in range(len(keys)):
        segment, own_row = segment_of(table, rows[place])
        keys[place] = (table[segment, FIRST_ROW] + array_of(table, segment, ID_RANKS, np.int32)[own_row]) << 32 | place
    _sort_by_high_half(keys, spare, starts)
    for at in range(len(keys)):
        bits = np.int64(np.float32(scores[np.uint32(keys[at])]).view(np.int32))
        keys[at] = ((bits & 0x7FFFFFFF if bits < 0 else -bits) + 0x7FFFFFFF) << 32 | keys[at] & _LOW_HALF
    _sort_by_high_half(keys, spare, starts)
    for at in range(len(keys)):
        keys[at] &= _LOW_HALF


@compiled
def ranked(rows: np.ndarray, scores: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows' places, the rows and their float32 scores, best first. All are empty if a row is -1 or a score NaN."""
    size = len(rows)
    for place in range(len(rows)):
        if rows[place] < 0 or scores[place] != scores[place]:
            size = 0
            break
        segment, own_row = segment_of(table, rows[place])
        prefetch(array_of(table, segment, ID_RANKS, np.int32), own_row)
    order, spare = np.empty(size, np.int64), np.empty(size, np.int64)
    _order(rows, scores, table, order, spare, np.empty(256, np.int32))
    if len(table) > 1:
        _merge_ties(order, spare, rows, scores, table)
    sorted_rows, sorted_scores = np.empty(size, np.int32), np.empty(size, np.float32)
    for at in range(size):
        sorted_rows[at], sorted_scores[at] = rows[np.uint64(order[at])], scores[np.uint64(order[at])]
    return order, sorted_rows, sorted_scores


@unmanaged
def _merge_ties(order: np.ndarray, spare: np.ndarray, rows: np.ndarray, scores: np.ndarray, table: np.ndarray) -> None:
    """Equal scores come as one sorted run for each segment. Merge each such run into those before it."""
    start, middle = 0, 0
    while middle < len(order):
        score, segment, end = scores[order[middle]], segment_of(table, rows[order[middle]])[0], middle + 1
        while end < len(order) and scores[order[end]] == score and segment_of(table, rows[order[end]])[0] == segment:
            end += 1
        start = start if scores[order[start]] == score else middle
        for at in range(start, middle):
            spare[at] = order[at]
        left, right = start, middle
        while left < middle:
            at = left + right - middle
            if right < end and _id_comes_first(table, rows[order[right]], rows[spare[left]]):
                order[at], right = order[right], right + 1
            else:
                order[at], left = spare[left], left + 1
        middle = end


@compiled
def rank_ids(text: np.ndarray, offsets: np.ndarray, ranks: np.ndarray, order: np.ndarray) -> None:
    """A merge sort in place of NumPy's, whose strings would each take the room of the longest id."""
    count, width = len(ranks), 1
    for row in range(count):
        order[row] = row
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for at in range(start, end):
                if right == end or (
                    left < middle and compare_ids(text, offsets[order[left]], text, offsets[order[right]]) < 0
                ):
                    ranks[at], left = order[left], left + 1
                else:
                    ranks[at], right = order[right], right + 1
        for at in range(count):
            order[at] = ranks[at]
        width *= 2
    for rank in range(count):
        ranks[order[rank]] = rank
