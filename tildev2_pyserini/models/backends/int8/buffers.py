"""What the compiled forward pass reads and writes.

Each weight matrix is padded or cut into "squares" of width x width, so that one routine multiplies them all.
"""

from typing import NamedTuple

import numpy as np

from .products import BLOCK, STEP

_CACHE_LINE = 64


class Model(NamedTuple):
    """A layer's squares are query, key, value and attention output, then the feed-forward ones in (in, out) pairs."""

    words: np.ndarray
    positions: np.ndarray
    norms: np.ndarray  # LayerNorms x (weight, bias) x width
    codes: np.ndarray  # squares x panels x words x 32
    columns: np.ndarray  # squares x (scale, sum of the weights, bias) x width
    group_sums: np.ndarray  # squares x panels x groups of words x 32, for short_sums.py
    checksums: np.ndarray  # squares x 3 x width, likewise
    layers: int
    heads: int
    head_width: int  # padded
    true_width: int
    epsilon: float


class Rows(NamedTuple):
    """Each row as lowest + step x code. A scale for a whole batch would be spoilt by BERT's outliers."""

    codes: np.ndarray
    ranges: np.ndarray  # rows x (lowest, step)
    zeros: np.ndarray  # the code that is nearest to 0 in each row


class Workspace(NamedTuple):
    hidden: np.ndarray
    inputs: Rows  # `hidden`, quantized
    inner: Rows  # the output of attention, or of a part of the feed-forward layer
    projected: np.ndarray  # (query, key, value) x rows x width, in bfloat16
    sums: np.ndarray  # a block of rows out of a product
    floats: np.ndarray  # such a block before it is quantized
    keys: np.ndarray  # one sequence's, as a right factor for each head
    values: np.ndarray
    scores: np.ndarray  # a block of queries x keys
    shares: np.ndarray  # their exponentials, in bfloat16
    totals: np.ndarray  # the sum of each row of those
    attended: np.ndarray  # a block of queries x one head's width


def aligned(kind: type, *shape: int) -> np.ndarray:
    """Zeros that begin at a cache line, or each load would span two."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(kind).reshape(shape)


def round_up(size: int, unit: int) -> int:
    return size + -size % unit


def workspace(model: Model, rows: int) -> Workspace:
    width, heads, head = model.words.shape[1], model.heads, model.head_width
    rows, longest = rows + BLOCK, round_up(len(model.positions), BLOCK)  # a block may reach past the last row
    return Workspace(
        aligned(np.float32, rows, width),
        Rows(aligned(np.uint8, rows, width), aligned(np.float32, rows, 2), aligned(np.int16, rows)),
        Rows(aligned(np.uint8, rows, width), aligned(np.float32, rows, 2), aligned(np.int16, rows)),
        aligned(np.uint16, 3, rows, width),
        aligned(np.int32, BLOCK, width),
        aligned(np.float32, BLOCK, width),
        aligned(np.uint32, heads, longest // BLOCK, head // 2, BLOCK),
        aligned(np.uint32, heads, head // BLOCK, longest // 2, BLOCK),
        aligned(np.float32, BLOCK, longest + 3 * STEP),  # rows a power of two apart would compete for the cache
        aligned(np.uint16, BLOCK, longest + 2 * STEP),
        aligned(np.float32, BLOCK),
        aligned(np.float32, BLOCK, head),
    )
