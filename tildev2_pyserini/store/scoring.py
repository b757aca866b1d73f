"""The sum of a query's stored weights, as a compiled loop."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..support.jit import compiled, inlined
from .matching import matches, packed_query
from .segment_table import OFFSETS, TOKENS, WEIGHTS, array_of, rows_in

# Some segments, and empty arrays with the types of their tokens and of their weights' bits.
ArrayKinds = tuple[np.ndarray, np.ndarray, np.ndarray]


def score(query: Mapping[int, float], rows: np.ndarray, table: np.ndarray, kinds: Iterable[ArrayKinds]) -> np.ndarray:
    """The scores of the rows, and NaN for the row -1. Segments with the same types of array are scored together."""
    scores, packed = np.empty(len(rows), np.float32), packed_query(query)
    scores.fill(np.nan)
    for segments, like_tokens, like_weights in kinds:
        _score(packed, rows, table, segments, like_tokens, like_weights, scores)
    return scores


@inlined
def _from_float16(bits: int) -> float:
    """Numba has no float16. No weight is negative."""
    exponent, fraction = np.int64(bits) >> 10, np.int64(bits) & 1023
    return float(np.float64((fraction + 1024) << (exponent - 1) if exponent else fraction) * 2.0**-24)


@compiled
def _score(
    query: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
    segments: np.ndarray,
    like_tokens: np.ndarray,
    like_weights: np.ndarray,
    scores: np.ndarray,
) -> None:
    counts = query[len(query) // 2 :]
    for segment in segments:
        places, own_rows = rows_in(table, segment, rows)
        tokens = array_of(table, segment, TOKENS, like_tokens.dtype)
        weight_bits = array_of(table, segment, WEIGHTS, like_weights.dtype)
        found = matches(query, own_rows, array_of(table, segment, OFFSETS, np.int64), tokens, weight_bits)
        totals = np.zeros(len(own_rows))
        for match in range(len(found)):
            bits = weight_bits[found[match, 0]]
            weight = _from_float16(bits) if weight_bits.itemsize == 2 else np.uint32(bits).view(np.float32)
            totals[found[match, 2]] += counts[found[match, 1]] * weight
        for number, place in enumerate(places):
            scores[place] = totals[number]
