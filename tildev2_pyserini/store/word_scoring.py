"""BM25 over the words that the forward store keeps for a one-pass model, as a compiled loop."""

import math

import numpy as np

from ..support.jit import allocating, compiled, prefetch
from .matching import matches
from .segment_table import (
    LENGTHS,
    VOCABULARY,
    VOCABULARY_COUNTS,
    WORD_COUNTS,
    WORD_OFFSETS,
    WORDS,
    array_of,
    rows_in,
)


@allocating
def _idfs(words: np.ndarray, passages: int, table: np.ndarray) -> np.ndarray:
    """All words' binary searches go in step, so that the processor waits for their cache misses together."""
    holders, places = np.zeros(len(words)), np.empty(len(words), np.int64)
    for segment in range(len(table)):
        vocabulary = array_of(table, segment, VOCABULARY, np.uint32)
        places[:], left = 0, len(vocabulary)
        while left > 1:
            for number, word in enumerate(words):
                places[number] += (left >> 1) * (vocabulary[places[number] + (left >> 1)] <= word)
            left -= left >> 1
        for number, word in enumerate(words):
            if left and vocabulary[places[number]] == word:
                holders[number] += array_of(table, segment, VOCABULARY_COUNTS, np.int32)[places[number]]
    for number, count in enumerate(holders):
        holders[number] = math.log(1 + (passages - count + 0.5) / (count + 0.5))
    return holders


@compiled
def bm25(
    query: np.ndarray, rows: np.ndarray, table: np.ndarray, passages: int, mean_length: float, k1: float, b: float
) -> np.ndarray:
    """Each row's score for a packed query, or 0 for the row -1. The formula is Lucene's."""
    factors, scores = _idfs(query[: len(query) // 2], passages, table), np.zeros(len(rows), np.float32)
    for number in range(len(factors)):
        factors[number] *= query[len(factors) + number]
    for segment in range(len(table)):
        places, own_rows = rows_in(table, segment, rows)
        words = array_of(table, segment, WORDS, np.uint32)
        frequencies = array_of(table, segment, WORD_COUNTS, np.uint16)
        lengths, totals = array_of(table, segment, LENGTHS, np.int32), np.zeros(len(own_rows))
        found = matches(query, own_rows, array_of(table, segment, WORD_OFFSETS, np.int64), words, frequencies)
        for match in range(len(found)):
            prefetch(lengths, own_rows[found[match, 2]])
        for match in range(len(found)):
            frequency, owner = frequencies[found[match, 0]], found[match, 2]
            damping = k1 * (1 - b + b * lengths[own_rows[owner]] / mean_length)
            totals[owner] += factors[found[match, 1]] * frequency / (frequency + damping)
        for number, place in enumerate(places):
            scores[place] = totals[number]
    return scores


@compiled
def by_length(rows: np.ndarray, table: np.ndarray, short: float, long: float, words: int) -> np.ndarray:
    numbers = np.zeros(len(rows), np.float32)
    for segment in range(len(table)):
        places, own_rows = rows_in(table, segment, rows)
        lengths = array_of(table, segment, LENGTHS, np.int32)
        for number, place in enumerate(places):
            numbers[place] = short + (long - short) * min(max(lengths[own_rows[number]] / words - 1, 0), 1)
    return numbers
