"""One int8 vector times many, for numbers of at most 7 bits. It needs no AMX, which a single row would not fill."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ....support.jit import compiled, intrinsic
from .products import BLOCK, matrix_at, with_vectors

_SHIFT = 128  # makes the left factor unsigned, as the instructions want it


class Columns:
    def __init__(self, vectors: np.ndarray) -> None:
        self._count, self._padding = len(vectors), -vectors.shape[1] % 4
        words = np.pad(vectors, ((0, -len(vectors) % BLOCK), (0, self._padding))).view(np.uint32)
        self._panels = words.reshape(-1, BLOCK, words.shape[1]).swapaxes(1, 2).copy()
        self._shifts = _SHIFT * vectors.sum(axis=1, dtype=np.int32)

    def products(self, vector: np.ndarray) -> np.ndarray:
        """The exact int32 product of each vector with this one, which may use all 8 bits."""
        row = np.zeros((1, len(vector) + self._padding), np.uint8)
        row[0, : len(vector)] = vector.view(np.uint8) ^ _SHIFT
        return _multiply(row, self._panels)[0, : self._count] - self._shifts


@intrinsic
def _panel(_: Any, left: Any, at_left: Any, right: Any, at_right: Any, out: Any, at_out: Any, words: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, out = (matrix_at(context, builder, signature, arguments, place) for place in (0, 2, 4))
        with_vectors(builder, left, right, out, ir.IntType(64)(1), arguments[6], integers=True, rows_at_once=1)

    return types.void(left, at_left, right, at_right, out, at_out, types.int64), generate


@compiled
def _multiply(row: np.ndarray, panels: np.ndarray) -> np.ndarray:
    out = np.empty((1, len(panels) * BLOCK), np.int32)
    for panel in range(len(panels)):
        _panel(row, (0, 0), panels, (panel, 0, 0), out, (0, panel * BLOCK), panels.shape[1])
    return out
