"""The first stage over our Lucene impact index."""

from ..candidates import Candidates
from ..queries import Query
from ..reader import IndexReader


class Impacts:
    def retrieve(self, reader: IndexReader, query: Query, k: int) -> Candidates:
        rows, scores = reader.lucene.search_impacts(query.weights, query.where, k)
        return Candidates(reader, scores, rows=rows)
