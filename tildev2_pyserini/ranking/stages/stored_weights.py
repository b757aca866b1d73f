"""The re-rank stage over what the index stores, which needs neither torch nor Java.

For TILDEv2 it is Equation 2 of the paper:

    stored weights = the sum, over the query's tokens t, of count(t, query) * weight(t, passage)

A weight is the largest that the model gave t in the passage or its expansion, and 0 if t is in neither. A one-pass
model adds two parts that postings cannot hold: BM25, with the corpus's own statistics, and the product of the query's
vector with the passage's embedding, which gives a weight to every token that was not stored.
"""

from dataclasses import dataclass

import numpy as np

from ...models.cards import Mix
from ...store.forward import ForwardStore
from ..candidates import Candidates
from ..queries import Query
from ..reader import IndexReader

_SHORT_QUERY = 4  # different tokens


@dataclass(frozen=True)
class StoredWeights:
    depth: int | None = None

    def score(self, query: Query, candidates: Candidates) -> np.ndarray | None:
        if not query.has_terms:
            return None
        total, *others = score_parts(candidates.reader, query, candidates.rows).values()
        for part in others:
            total += part
        return total


def score_parts(reader: IndexReader, query: Query, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The parts of each row's score, by name."""
    store, parts = reader.store, {"stored weights": reader.store.scores(query.weights, rows)}
    if reader.table and query.vector is not None:
        mix = reader.table.mix
        parts["stored weights"] *= weight_factors(store, mix, query, rows)
        parts["BM25"] = store.bm25(query.words, rows, mix.k1, mix.b)
        parts["embedding"] = store.products(query.vector, rows)
    return parts


def weight_factors(store: ForwardStore, mix: Mix, query: Query, rows: np.ndarray) -> np.ndarray:
    """What a one-pass model multiplies each row's stored weights by.

    A long passage relies on them more. But it has some weight for most tokens, which a wordy query would add up.
    """
    brevity = (_SHORT_QUERY / max(len(query.weights), _SHORT_QUERY)) ** 1.5
    long = mix.impacts + (mix.long_impacts - mix.impacts) * brevity
    return store.by_length(rows, mix.impacts, long, mix.long_passage)


def stored_weights(depth: int | None) -> list[StoredWeights]:
    """The stages for a re-rank depth, where 0 means none."""
    return [] if depth == 0 else [StoredWeights(depth)]
