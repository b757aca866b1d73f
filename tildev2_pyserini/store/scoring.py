"""Equation 2 as a compiled loop. Its time goes to cache misses, so it is laid out to have many under way at once."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe import numbers

from ..jit import address, compiled, intrinsic, prefetch, spread

trailing_zeros: Any = numbers.trailing_zeros  # an intrinsic
_LANES = 32
_MOST_COMPARED = 64  # query tokens. With more, looking at each posting is faster
_ROWS_AHEAD = 16
_FROM_FLOAT16 = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)  # Numba has no float16


def score(query: dict[int, int], rows: np.ndarray, *store: np.ndarray, terms: int) -> np.ndarray:
    """`store` is the offsets, the tokens, and the weights' bits."""
    scores, wanted = np.empty(len(rows), np.float32), np.fromiter(query, np.int64, len(query))
    _score(wanted, np.fromiter(query.values(), np.float64, len(query)), terms, rows, *store, _FROM_FLOAT16, scores)
    return scores


@intrinsic
def _equal_lanes(_: Any, tokens: Any, at: Any, token: Any) -> Any:
    """Bit n is set if tokens[at + n] == token. One vector comparison, which Numba would not find by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(tokens.dtype), _LANES)
        stored = builder.load(address(context, builder, signature.args, arguments, vector), align=1)
        equal = builder.icmp_unsigned(
            "==", stored, spread(builder, builder.trunc(arguments[2], vector.element), _LANES)
        )
        return builder.zext(builder.bitcast(equal, ir.IntType(_LANES)), ir.IntType(64))

    return types.int64(tokens, types.int64, types.int64), generate


@compiled
def _score(
    wanted: np.ndarray,
    counts: np.ndarray,
    terms: int,
    rows: np.ndarray,
    offsets: np.ndarray,
    tokens: np.ndarray,
    weight_bits: np.ndarray,
    from_float16: np.ndarray,
    scores: np.ndarray,
) -> None:
    starts, ends, postings = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), 0
    for row in rows:
        prefetch(offsets, row)
    for number, row in enumerate(rows):
        ends[number] = min(offsets[row + 1], len(tokens))  # a damaged file must not lead outside the map
        starts[number] = min(max(offsets[row], 0), max(ends[number], 0))
        postings += max(ends[number] - starts[number], 0)
    # First find the postings that may match, and only then wait for their weights.
    found, size = np.empty(postings, np.int64), 0
    for number in range(len(rows)):
        ahead = min(number + _ROWS_AHEAD, len(rows) - 1)
        for at in range(starts[ahead], ends[ahead] + _LANES - 1, _LANES):
            prefetch(tokens, at)
        for at in range(starts[number], ends[number], _LANES):
            lanes = -1
            if len(wanted) <= _MOST_COMPARED and at + _LANES <= len(tokens):
                lanes = 0
                for token in wanted:
                    lanes |= _equal_lanes(tokens, at, token)
            lanes &= (1 << min(ends[number] - at, _LANES)) - 1
            while lanes:
                found[size] = at + trailing_zeros(lanes)
                prefetch(weight_bits, found[size])
                size, lanes = size + 1, lanes & (lanes - 1)
        ends[number] = size
    count_of, start = np.zeros(terms + 1, np.float32), 0
    for number in range(len(wanted)):
        count_of[wanted[number]] = counts[number]
    for number in range(len(rows)):
        total = 0.0
        for place in range(start, ends[number]):
            bits = weight_bits[found[place]]
            weight = from_float16[bits] if weight_bits.itemsize == 2 else np.uint32(bits).view(np.float32)
            total += np.float64(count_of[min(tokens[found[place]], terms)]) * weight
        scores[number], start = total, ends[number]
