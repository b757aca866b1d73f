"""The two Lucene indexes of one commit, searched by the tokens and the rows of the forward store."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..lucene.searchers import Filter, Searcher, bm25_terms, largest_heap, packed_filter
from ..store.batch import impacts
from ..store.decoded_lists import LARGEST_NARROW_IMPACT, LARGEST_NARROW_SUM, RANGE
from ..store.manifest import BM25, REBUILD
from ..store.snapshot import Index
from ..store.top_k import top_k
from ..support.errors import TildeError
from .list_cache import ListCache

Found = tuple[np.ndarray, np.ndarray]  # rows of the forward store, best first, and their scores


class LuceneParts:
    """Java decodes a term's postings when a query first needs them, and compiled code searches them from then on."""

    def __init__(self, index: Index, terms: Sequence[str]) -> None:
        manifest, self._store, self._terms = index.manifest, index.store, terms
        self.impacts = _searcher(index, "", [info.impact_name for info in manifest.segments])
        self.bm25 = None
        if manifest.lucene_commit(BM25):
            self.bm25 = _searcher(index, BM25, [info.bm25_name or "" for info in manifest.segments])
        largest = impacts(index.store.largest_weights(len(terms)), manifest.encoding.impact_scale or 1).max()
        self._most_narrow_weight = LARGEST_NARROW_SUM // int(largest) if largest <= LARGEST_NARROW_IMPACT else -1
        rows = len(index.store)
        # One range of rows is searched at a time, so that even the longest query holds a bounded part of the index.
        self._ranges = [(start, min(start + RANGE, rows)) for start in range(0, rows, RANGE)]
        self._cache = ListCache(largest_heap() // 3)

    def search_impacts(self, weights: Mapping[int, float], where: Filter, k: int) -> Found:
        total = sum(weights.values())
        is_wide = not (isinstance(total, int) and total <= self._most_narrow_weight)
        factors, found = np.fromiter(weights.values(), np.float64 if is_wide else np.int16, len(weights)), []
        for start, end in self._ranges:
            lists = self._cache.lists(self.impacts.impacts, start, end, is_wide)
            addresses = [lists[self._terms[token]] for token in weights]
            found.append(self._best(self.impacts, addresses, factors, start, end, where, k))
        return self._joined(found, k)

    def search_bm25(self, text: str, k1: float, b: float, where: Filter, k: int) -> Found:
        assert self.bm25
        counts, found = bm25_terms(text), []
        factors = np.array([1.0] * len(counts))
        for start, end in self._ranges:
            # Lucene's rounding depends on a term's count in the query, so each count has its own lists.
            lists = {n: self._cache.lists(self.bm25.bm25, start, end, k1, b, n) for n in set(counts.values())}
            addresses = [lists[count][term] for term, count in counts.items()]
            found.append(self._best(self.bm25, addresses, factors, start, end, where, k))
        return self._joined(found, k)

    def _best(
        self, searcher: Searcher, addresses: list[int], factors: np.ndarray, start: int, end: int, where: Filter, k: int
    ) -> Found:
        """The caller must hold the `Lists` of the addresses."""
        allowed = 0
        if where:
            filters = self._cache.lists(searcher.matching, start, end)
            allowed = filters[packed_filter(where)]
        lists, table = np.array(addresses, np.int64), self._store.table.entries
        return top_k(lists, factors, start, end, allowed, min(int(k), end - start), table, searcher is self.bm25)

    def _joined(self, found: list[Found], k: int) -> Found:
        if len(found) == 1:
            return found[0]
        rows, scores = map(np.concatenate, zip((np.empty(0, np.int32), np.empty(0, np.float32)), *found, strict=True))
        _, rows, scores = self._store.ids.ranked(rows, scores)
        return rows[:k], scores[:k]

    def document(self, field: str, value: str) -> Any:
        """The first Lucene document with a value, or None. The BM25 index has those with text."""
        found = self.bm25.document(field, value) if self.bm25 else None
        return self.impacts.document(field, value) if found is None else found

    def records(self, docids: list[str]) -> list[str | None]:
        """The BM25 index has the records of passages with text, and the impact index those of the others."""
        found = self.bm25.records(docids) if self.bm25 else [None] * len(docids)
        others = iter(self.impacts.records([docid for docid, record in zip(docids, found, strict=True) if not record]))
        return [record or next(others) for record in found]


def _searcher(index: Index, part: str, names: list[str]) -> Searcher:
    searcher = Searcher(index.folder / part, index.manifest.lucene_commit(part) or "", names, index.store.first_rows)
    if searcher.commit_id != index.manifest.commit:
        raise TildeError(f"{searcher.folder}: its Lucene files are not those that the manifest describes. {REBUILD}")
    return searcher
