"""The first stage over our Lucene BM25 index."""

from ...lucene import K1, B
from ...support.errors import TildeError
from ..candidates import Candidates
from ..queries import Query
from ..reader import IndexReader


class Bm25:
    def __init__(self, k1: float = K1, b: float = B) -> None:
        if not (0 <= k1 < 1e6 and 0 <= b <= 1):
            raise TildeError(f"k1 is {k1} and b is {b}. Use a k1 of 0 or more, and a b from 0 to 1.")
        self._k1, self._b = k1, b

    def retrieve(self, reader: IndexReader, query: Query, k: int) -> Candidates:
        reader.require_text()
        rows, scores = reader.lucene.search_bm25(query.text, self._k1, self._b, query.where, k)
        return Candidates(reader, scores, rows=rows)
