"""The rows of a query table, in four bits a number, and the compiled loops that find and add them.

A byte holds a column of the row's first half in its low bits, and that of the second half in its high bits.
A code c stands for (c - 7.5) * the row's scale.
"""

import numpy as np

from ..support.jit import compiled

_MIDDLE = 7.5
_BEST_STEP = 0.335  # times their deviation: sixteen even levels then round normal numbers with the least error


def pack_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes and scales of rows of an even width."""
    deviations = np.sqrt((rows * rows).mean(axis=1))
    scales = np.minimum(np.abs(rows).max(axis=1) / _MIDDLE, _BEST_STEP * deviations).astype(np.float32)
    codes = np.rint(rows / np.maximum(scales, 1e-20)[:, None] + _MIDDLE).clip(0, 15).astype(np.uint8)
    low, high = np.hsplit(codes, 2)
    return low | high << 4, scales


def whole_numbers(codes: np.ndarray) -> np.ndarray:
    """The rows as int8, in units of half their scale."""
    return np.hstack([codes & 15, codes >> 4]).view(np.int8) * np.int8(2) - np.int8(15)


def unpack_rows(codes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return whole_numbers(codes) * (scales[:, None] / 2)


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    return pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]


@compiled
def find_rows(pieces: np.ndarray, start: int, end: int, keys: np.ndarray, first_pair_row: int) -> np.ndarray:
    """The rows of a query's tokens and of its known pairs. The ids `start` and `end` stand before and after it."""
    rows, count = np.empty(2 * len(pieces) + 1, np.int64), len(pieces)
    for place in range(len(pieces)):
        rows[place] = pieces[place]
    for place in range(len(pieces) + 1):
        key = (pieces[place - 1] if place else start) << 32 | (pieces[place] if place < len(pieces) else end)
        found = np.searchsorted(keys, key)
        if found < len(keys) and keys[found] == key:
            rows[count] = first_pair_row + found
            count += 1
    return rows[:count]


@compiled
def direction(rows: np.ndarray, codes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The sum of some rows, scaled to length 1."""
    half = codes.shape[1]
    total = np.zeros(2 * half, np.float32)
    low, high = total[:half], total[half:]
    for row in rows:
        packed, scale = codes[row], scales[row]
        for column in range(half):
            low[column] += (np.float32(np.int32(packed[column] & 15)) - np.float32(_MIDDLE)) * scale
            high[column] += (np.float32(np.int32(packed[column] >> 4)) - np.float32(_MIDDLE)) * scale
    square = 1e-24
    for value in total:
        square += value * value
    total *= np.float32(square**-0.5)
    return total
