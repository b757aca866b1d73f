"""The default first stage before re-ranking. For a one-pass model, BM25's hits join those of the impacts.

The impacts cannot hold another script, and they see a code or a rare word only in pieces.
"""

import numpy as np

from ...lucene import K1, B
from ...support.jit import compiled
from ..candidates import Candidates
from ..queries import Query
from ..reader import LEAST_CANDIDATES, IndexReader


class ImpactsAndBm25:
    def retrieve(self, reader: IndexReader, query: Query, k: int) -> Candidates:
        """The two rankings take turns, so that any re-rank depth covers the best of both."""
        rows, scores = reader.lucene.search_impacts(query.weights, query.where, k)
        if query.vector is not None and reader.lucene.bm25:
            others, _ = reader.lucene.search_bm25(query.text, K1, B, query.where, max(LEAST_CANDIDATES, k - len(rows)))
            rows, scores = _in_turns(rows, others, min(max(k, 2 * LEAST_CANDIDATES), len(rows) + len(others)))
        return Candidates(reader, scores, rows=rows)


@compiled
def _in_turns(first: np.ndarray, second: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of two rankings, each row once, with the scores -1, -2 and so on."""
    rows, scores, size = np.empty(most, np.int32), np.empty(most), 0
    seen = np.full(4 * most + 1, -1, np.int32)  # a hash table
    for turn in range(2 * max(len(first), len(second))):
        if size < most and turn // 2 < (len(second) if turn % 2 else len(first)):
            row = second[turn // 2] if turn % 2 else first[turn // 2]
            slot = (row * 0x9E3779B1 & 0xFFFFFFFF) * len(seen) >> 32
            while seen[slot] >= 0 and seen[slot] != row:
                slot = (slot + 1) % len(seen)
            if seen[slot] < 0:
                seen[slot], rows[size], scores[size], size = row, row, -1 - size, size + 1
    return rows[:size], scores[:size]
