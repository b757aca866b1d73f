"""A passage's embedding as it is stored: int8 codes, followed by the four bytes of their float32 scale."""

import numpy as np

from ..support.jit import compiled, dot, prefetch
from .segment_table import EMBEDDINGS, array_of, rows_in

SCALE_BYTES = 4
_FIXED_POINT = 2.0**30
_ROWS_AHEAD, _CACHE_LINE = 4, 64


def pack(codes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return np.hstack([codes, scales.astype(np.float32)[:, None].view(np.int8)])


def _scales(packed: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(packed[:, -SCALE_BYTES:]).view(np.float32)


def unpack(packed: np.ndarray) -> np.ndarray:
    return packed[:, :-SCALE_BYTES] * _scales(packed)


def fixed_point_sum(packed: np.ndarray) -> np.ndarray:
    """In whole numbers, so that a corpus's sum does not depend on its order or its segments."""
    scales = np.rint(_scales(packed)[:, 0].astype(np.float64) * _FIXED_POINT).astype(np.int64)
    return np.einsum("i,ij->j", scales, packed[:, :-SCALE_BYTES])


def from_fixed_point(total: np.ndarray) -> np.ndarray:
    return total / _FIXED_POINT


@compiled
def products(vector: np.ndarray, rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The float32 vector times each row's embedding, or 0 for the row -1."""
    scores, size = np.zeros(len(rows), np.float32), len(vector) + SCALE_BYTES
    for segment in range(len(table)):
        places, own_rows = rows_in(table, segment, rows)
        stored = array_of(table, segment, EMBEDDINGS, np.int8)
        for number, row in enumerate(own_rows):
            ahead = own_rows[min(number + _ROWS_AHEAD, len(own_rows) - 1)] * size
            for at in range(ahead, ahead + size + _CACHE_LINE - 1, _CACHE_LINE):
                prefetch(stored, at)
            packed = stored[row * size : (row + 1) * size]
            scores[places[number]] = dot(vector, packed) * packed[len(vector) :].view(np.float32)[0]
    return scores
