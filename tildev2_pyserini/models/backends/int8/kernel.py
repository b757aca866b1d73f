"""BERT's forward pass as one compiled function. A block of rows goes through each step while it is in the cache.

Linear layers are in int8, attention is in bfloat16, and the rest in float32. No row's numbers depend on its batch.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ....support.jit import compiled, inlined, unmanaged
from .buffers import Model, Rows, Workspace
from .lanes import LANES, filled, largest, load, shifted, smallest, store, total
from .products import ADDS_IN_16_BITS, BLOCK, claim_tiles, multiply, release_tiles
from .short_sums import multiply_short

_QUERY, _KEY, _VALUE, _OUTPUT, _INTERMEDIATE = range(5)
_ROUNDER = 1.5 * 2**23  # adding it leaves a float's whole part in the lowest bits
_GELU_LIMIT = 4  # beyond it, the normal distribution is 0 or 1


def _fitted(function: Callable[[float], float], degree: int, low: float, high: float) -> tuple[float, ...]:
    """The coefficients of a polynomial that is near the function, highest first."""
    return tuple(Chebyshev.interpolate(np.vectorize(function), degree, (low, high)).convert(kind=Polynomial).coef[::-1])


_NORMAL = _fitted(lambda square: math.erf((square / 2) ** 0.5) / 2 / square**0.5, 7, 0, _GELU_LIMIT**2)
_TWO_TO = _fitted(lambda fraction: 2**fraction, 3, -0.5, 0.5)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    result = filled(coefficients[0])
    for number in range(1, len(coefficients)):
        result = result * x + coefficients[number]
    return result


@inlined
def _gelu(x: Any) -> Any:
    x = max(x, -_GELU_LIMIT)
    bounded = min(x, _GELU_LIMIT)
    return x * (bounded * _polynomial(_NORMAL, bounded * bounded) + 0.5)


@inlined
def _two_to(x: Any) -> Any:
    x = max(x, -60)
    whole = x + _ROUNDER
    return shifted(_polynomial(_TWO_TO, x - (whole - _ROUNDER)), whole)


@unmanaged
def _quantize(floats: np.ndarray, first: int, count: int, rows: Rows, first_row: int) -> None:
    """Round rows to 8 bits. Finding all their ranges first lets the CPU overlap the rows' work."""
    for number in range(count):
        low = high = filled(0)
        for column in range(0, floats.shape[1], 2 * LANES):
            one, two = load(floats, (first + number, column)), load(floats, (first + number, column + LANES))
            low, high = min(low, min(one, two)), max(high, max(one, two))
        rows.ranges[first_row + number, 0] = smallest(low)
        rows.ranges[first_row + number, 1] = max((largest(high) - smallest(low)) / 255, 1e-20)
    for number in range(count):
        inverse = 1 / rows.ranges[first_row + number, 1]
        offset = 0.5 - rows.ranges[first_row + number, 0] * inverse
        rows.zeros[first_row + number] = offset
        for column in range(0, floats.shape[1], LANES):
            store(rows.codes, (first_row + number, column), load(floats, (first + number, column)) * inverse + offset)


@unmanaged
def _normalize(model: Model, norm: int, first: int, count: int, work: Workspace) -> None:
    """LayerNorm of some rows of `hidden`, which then become the next inputs."""
    hidden = work.hidden
    for row in range(first, first + count):
        sums = squares = filled(0)
        for column in range(0, hidden.shape[1], LANES):
            x = load(hidden, (row, column))
            sums, squares = sums + x, squares + x * x
        mean = total(sums) / model.true_width
        inverse = 1 / math.sqrt(max(total(squares) / model.true_width - mean * mean, 0) + model.epsilon)
        for column in range(0, hidden.shape[1], LANES):
            x = (load(hidden, (row, column)) - mean) * inverse
            store(
                hidden, (row, column), x * load(model.norms, (norm, 0, column)) + load(model.norms, (norm, 1, column))
            )
    _quantize(hidden, first, count, work.inputs, first)


@unmanaged
def _linear(model: Model, square: int, step: int, rows: int, norm: int, work: Workspace) -> None:
    """Multiply all rows by one square of weights.

    If `step` is _OUTPUT, the result is added to `hidden`. If it is _INTERMEDIATE, it goes through GELU into `inner`.
    Otherwise it is the query, key or value. A `norm` above 0 is the number of the LayerNorm that follows.
    """
    width, columns = work.hidden.shape[1], model.columns
    source = work.inner if step == _OUTPUT else work.inputs
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        if ADDS_IN_16_BITS:
            multiply_short(source, first, count, model, square, work.sums)
        else:
            multiply(source.codes, (first, 0), count, model.codes, square, width // BLOCK, width // 4, work.sums)
        for row in range(first, first + count):
            lowest, size = source.ranges[row, 0], source.ranges[row, 1]
            for column in range(0, width, LANES):
                x = load(work.sums, (row - first, column)) * size * load(columns, (square, 0, column))
                x = x + (load(columns, (square, 1, column)) * lowest + load(columns, (square, 2, column)))
                if step == _OUTPUT:
                    store(work.hidden, (row, column), load(work.hidden, (row, column)) + x)
                elif step == _INTERMEDIATE:
                    store(work.floats, (row - first, column), _gelu(x))
                else:
                    store(work.projected, (step, row, column), x)
        if step == _INTERMEDIATE:
            _quantize(work.floats, 0, count, work.inner, first)
        elif norm:
            _normalize(model, norm, first, count, work)


@unmanaged
def _lay_out(model: Model, start: int, length: int, work: Workspace) -> None:
    """Copy a sequence's keys and values into the layout of `multiply`, padded to a block with its last token."""
    pairs, words = work.projected.view(np.uint32), model.head_width // 2
    for token in range(0, length + -length % BLOCK, 2):
        even, odd = start + min(token, length - 1), start + min(token + 1, length - 1)
        panel, place = token // BLOCK, token % BLOCK
        for head in range(model.heads):
            for word in range(words):
                work.keys[head, panel, word, place] = pairs[_KEY, even, head * words + word]
                work.keys[head, panel, word, place + 1] = pairs[_KEY, odd, head * words + word]
            for part in range(model.head_width // BLOCK):
                at = head * model.head_width + part * BLOCK
                low, high, out = (
                    work.projected[_VALUE, even, at:],
                    work.projected[_VALUE, odd, at:],
                    work.values[head, part, token // 2],
                )
                for column in range(BLOCK):
                    out[column] = low[column] | np.uint32(high[column]) << 16


@unmanaged
def _attend(model: Model, start: int, length: int, queries: int, first_row: int, work: Workspace) -> None:
    """Attention for a sequence's first `queries` tokens, into `inner` from `first_row` on."""
    _lay_out(model, start, length, work)
    width, keys, scores = model.head_width, length + -length % BLOCK, work.scores
    for first in range(0, queries, BLOCK):
        count = min(BLOCK, queries - first)
        for head in range(model.heads):
            at = (_QUERY, start + first, head * width)
            multiply(work.projected, at, count, work.keys, head, keys // BLOCK, width // 2, scores)
            for row in range(count):
                high = load(scores, (row, 0))
                for key in range(LANES, length, LANES):
                    high = max(high, load(scores, (row, key)))
                work.totals[row] = largest(high)
                store(scores, (row, length), filled(-np.inf))
                store(scores, (row, length + LANES), filled(-np.inf))
            for row in range(count):
                sums, highest = filled(0), work.totals[row]
                for key in range(0, keys, LANES):
                    shares = _two_to(load(scores, (row, key)) - highest)
                    store(work.shares, (row, key), shares)
                    sums = sums + shares
                work.totals[row] = np.float32(1) / total(sums)
            multiply(work.shares, (0, 0), count, work.values, head, width // BLOCK, keys // 2, work.attended)
            for row in range(count):
                for column in range(0, width, LANES):
                    store(
                        work.floats, (row, head * width + column), load(work.attended, (row, column)) * work.totals[row]
                    )
        for row in range(count):  # the padding must not widen the range
            for column in range(model.heads * width, work.floats.shape[1], LANES):
                store(work.floats, (row, column), filled(0))
        _quantize(work.floats, 0, count, work.inner, first_row + first)


@compiled
def forward(model: Model, ids: np.ndarray, starts: np.ndarray, first_only: bool, work: Workspace) -> None:
    """Leave in `work.hidden` the last state of each token in turn, or of each sequence's first token."""
    claim_tiles()
    sequences, rows, squares = len(starts) - 1, len(ids), len(model.codes) // model.layers
    for sequence in range(sequences):
        for row in range(starts[sequence], starts[sequence + 1]):
            for column in range(0, work.hidden.shape[1], LANES):
                position = load(model.positions, (row - starts[sequence], column))
                store(work.hidden, (row, column), load(model.words, (ids[row], column)) + position)
    _normalize(model, 0, 0, rows, work)
    for layer in range(model.layers):
        # If only first tokens are wanted, the last layer moves them to the top rows and skips the others.
        square, compacts = layer * squares, first_only and layer == model.layers - 1
        for step in range(_OUTPUT):
            _linear(model, square + step, step, rows, 0, work)
        for sequence in range(sequences):
            start, length = starts[sequence], starts[sequence + 1] - starts[sequence]
            _attend(model, start, length, 1 if compacts else length, sequence if compacts else start, work)
            for column in range(0, work.hidden.shape[1] if compacts else 0, LANES):
                store(work.hidden, (sequence, column), load(work.hidden, (start, column)))
        rows = sequences if compacts else rows
        _linear(model, square + _OUTPUT, _OUTPUT, rows, 2 * layer + 1, work)
        for part in range(_INTERMEDIATE, squares, 2):
            _linear(model, square + part, _INTERMEDIATE, rows, 0, work)
            _linear(model, square + part + 1, _OUTPUT, rows, 2 * layer + 2 if part + 2 == squares else 0, work)
    release_tiles()
