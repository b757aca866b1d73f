"""Fits the query table, so that the rows of a query's tokens add up to the direction of its embedding."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...models.query_table import unit
from ...models.vocabulary import Vocabulary
from ...support.jit import add_scaled, compiled, dot
from ...support.progress import progress
from ..recipe import TableFit
from .token_counts import texts_with

_WELL_KNOWN = 16  # queries with a token, from which on its fitted row is trusted
_RIDGE = 0.3
_LEAST_PAIR_COUNT = 3
_PAIR_RATE = 0.6  # times the learning rate: a pair has fewer queries, and would learn them by heart
_FIRST_SQUARES = 0.1  # keeps the first steps of a row small


def common_pairs(queries: Sequence[list[int]], vocabulary: Vocabulary, limit: int) -> np.ndarray:
    counts = Counter(pair for query in queries for pair in pairwise([vocabulary.cls_id, *query, vocabulary.sep_id]))
    pairs = [pair for pair, count in counts.most_common(limit) if count >= _LEAST_PAIR_COUNT]
    return np.array(sorted(pairs), np.int32).reshape(-1, 2)


def fit_rows(
    rows: np.ndarray, tokens: int, queries: sparse.csr_array, embeddings: np.ndarray, settings: TableFit,
    rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Raise the cosine by Adagrad, from `rows` on and one query at a time. The rows after `tokens` are of pairs."""
    rows, squares = rows.astype(np.float32), np.full(len(rows), _FIRST_SQUARES, np.float32)
    rates = np.where(np.arange(len(rows)) < tokens, 1, _PAIR_RATE) * settings.learning_rate
    schedules = np.linspace(1, 0, settings.epochs * len(embeddings), endpoint=False).reshape(settings.epochs, -1)
    for schedule in progress("fitting the table", "epochs", items=list(schedules)):
        order = rng.permutation(len(embeddings))
        _epoch(rows, squares, rates, queries.indptr, queries.indices, queries.data, embeddings, order, schedule)
    return rows


@compiled
def _epoch(
    rows: np.ndarray, squares: np.ndarray, rates: np.ndarray, starts: np.ndarray, used: np.ndarray, counts: np.ndarray,
    embeddings: np.ndarray, order: np.ndarray, schedule: np.ndarray,
) -> None:  # fmt: skip
    """`squares` has each row's sum of squared gradients so far."""
    total, gradient = np.empty(rows.shape[1], np.float32), np.empty(rows.shape[1], np.float32)
    for step, query in enumerate(order):
        total[:] = 0
        for entry in range(starts[query], starts[query + 1]):
            add_scaled(total, rows[used[entry]], counts[entry])
        length = np.sqrt(dot(total, total)) + 1e-6
        gradient[:] = 0
        add_scaled(gradient, embeddings[query], 1 / length)
        add_scaled(gradient, total, -dot(total, embeddings[query]) / length**3)
        square = dot(gradient, gradient)
        for entry in range(starts[query], starts[query + 1]):
            row = used[entry]
            squares[row] += square * counts[entry] ** 2
            add_scaled(rows[row], gradient, counts[entry] * rates[row] * schedule[step] / np.sqrt(squares[row]))


def first_rows(alone: np.ndarray, queries: sparse.csr_array) -> np.ndarray:
    """Each token's embedding as a text of its own, centred, and longer the rarer the token is."""
    idf = np.log1p(queries.shape[0] / (texts_with(queries) + 1))
    return (unit(alone - alone.mean(axis=0)) * (1.25 * (idf / idf.max()) ** 1.5)[:, None]).astype(np.float32)


def generalize(rows: np.ndarray, alone: np.ndarray, statistics: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """A better start for a second fit: what fitting did to the well-known tokens, done to all by linear regression."""
    known = asked >= _WELL_KNOWN
    if known.sum() < 4 * rows.shape[1]:  # too few to learn it from
        return rows

    def predicted(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
        inputs = np.column_stack([inputs, np.ones(len(inputs))])
        gram = inputs[known].T @ inputs[known] + _RIDGE * np.eye(inputs.shape[1])
        return inputs @ np.linalg.solve(gram, inputs[known].T @ targets[known])

    lengths = np.linalg.norm(rows, axis=1)
    guessed = predicted(statistics, lengths).clip(*np.quantile(lengths[known], [0.1, 0.8]))
    directions = unit(predicted(np.column_stack([alone, statistics]), unit(rows)))
    return (directions * np.where(known, lengths, guessed)[:, None]).astype(np.float32)
