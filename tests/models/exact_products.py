"""Checks the block products against NumPy. It is a script too, since a process compiles for one kind of CPU."""

from collections import namedtuple

import numba
import numpy as np

from tildev2_pyserini.models.backends.int8.buffers import Rows
from tildev2_pyserini.models.backends.int8.one_row import Columns
from tildev2_pyserini.models.backends.int8.products import (
    ADDS_IN_16_BITS,
    BLOCK,
    WEIGHT_BITS,
    claim_tiles,
    multiply,
    release_tiles,
)
from tildev2_pyserini.models.backends.int8.short_sums import checksums, group_sums, multiply_short

LARGEST_WEIGHT = 2 ** (WEIGHT_BITS - 1) - 1
Squares = namedtuple("Squares", "codes group_sums checksums")


@numba.njit
def _product(left, right, out):
    claim_tiles()
    multiply(left, (0, 0), BLOCK, right, 0, right.shape[1], right.shape[2], out)
    release_tiles()


@numba.njit
def _short_product(rows, squares, out):
    multiply_short(rows, 0, BLOCK, squares, 0, out)


def _panels(columns):
    return columns.view(np.uint32).reshape(1, -1, BLOCK, columns.nbytes // len(columns) // 4).swapaxes(2, 3).copy()


def _check_short_sums(rng, width):
    """Small codes fit 16 bits, random ones overflow here and there, and the extremes overflow both ways at once."""
    zeros = rng.integers(10, 246, BLOCK).astype(np.int16)
    left = zeros[:, None] + rng.integers(-10, 10, (BLOCK, width))
    columns = rng.integers(-LARGEST_WEIGHT, LARGEST_WEIGHT + 1, (width, width)).astype(np.int8)
    left[5::6] = rng.integers(0, 256, left[5::6].shape)
    left[-1], zeros[-1], columns[0], columns[1] = 255, 0, LARGEST_WEIGHT, -LARGEST_WEIGHT
    codes, out = _panels(columns), np.empty((BLOCK, width), np.int32)
    squares = Squares(codes, group_sums(codes), checksums(columns)[None])
    _short_product(Rows(left.astype(np.uint8), np.empty(0), zeros), squares, out)
    assert (out == left @ columns.T).all()


def _multiplied(left, columns, kind):
    out = np.empty((BLOCK, len(columns)), kind)
    _product(left, _panels(columns), out)
    return out


def check():
    rng = np.random.default_rng(0)
    left, columns = rng.integers(0, 256, (BLOCK, 128)), rng.integers(-LARGEST_WEIGHT, LARGEST_WEIGHT + 1, (64, 128))
    left[0], columns[0], columns[1] = 255, LARGEST_WEIGHT, -LARGEST_WEIGHT  # these would saturate first
    assert (_multiplied(left.astype(np.uint8), columns.astype(np.int8), np.int32) == left @ columns.T).all()
    # Whole numbers up to 256 are exact in bfloat16.
    halves = [(factor.astype(np.float32).view(np.uint32) >> 16).astype(np.uint16) for factor in (left, columns)]
    assert (_multiplied(*halves, np.float32) == left @ columns.T).all()
    vectors, vector = rng.integers(-63, 64, (70, 30)), rng.integers(-127, 128, 30)
    assert (Columns(vectors.astype(np.int8)).products(vector.astype(np.int8)) == vectors @ vector).all()
    for width in (64, 384) if ADDS_IN_16_BITS else ():
        _check_short_sums(rng, width)


if __name__ == "__main__":
    check()
