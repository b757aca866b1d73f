"""The ranking that one stage hands to the next."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .hits import Hit, ids_of
from .reader import IndexReader


class Candidates:
    """Passages, best first. A stage reads their `ids`, their `scores` from the stage before, or their `texts`.

    Our own stages know a passage by its row in the forward store, which is -1 if the index lacks it. Ids and rows are
    each looked up only when asked for, so 1000 candidates for ten hits cost ten strings.
    """

    __slots__ = ("_ids", "_reader", "_rows", "scores")

    def __init__(self, reader: IndexReader | None, scores: np.ndarray, *, ids: Any = None, rows: Any = None) -> None:
        self._reader, self.scores, self._ids, self._rows = reader, scores, ids, rows

    @classmethod
    def from_hits(cls, reader: IndexReader | None, hits: Iterable[Any]) -> "Candidates":
        """From any searcher's hits. Bare ids get the scores -1, -2 and so on."""
        found: Any = hits if isinstance(hits, list | str) else list(hits)
        ids = ids_of(found)
        has_scores = found and hasattr(found[0], "score") and hasattr(found[-1], "score")
        scores = [getattr(hit, "score", 0) for hit in found] if has_scores else np.arange(-1.0, -len(ids) - 1, -1)
        return cls(reader, np.asarray(scores, np.float64), ids=ids)

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def reader(self) -> IndexReader:
        assert self._reader, "only a stage that brings its own texts runs without an index"
        return self._reader

    @property
    def ids(self) -> list[str]:
        if self._ids is None:
            self._ids = self.reader.store.ids.names(self._rows)
        return self._ids

    @property
    def rows(self) -> np.ndarray:
        if self._rows is None:
            self._rows = self.reader.store.ids.rows(self._ids)
        return self._rows

    @property
    def texts(self) -> list[str | None]:
        """Each passage's text, or None if the index lacks the passage."""
        return [self.reader.text(docid) for docid in self.ids]

    def top(self, k: int | None) -> "Candidates":
        if k is None or k >= len(self):
            return self
        ids, rows = None if self._ids is None else self._ids[:k], None if self._rows is None else self._rows[:k]
        return Candidates(self._reader, self.scores[:k], ids=ids, rows=rows)

    def _ids_at(self, places: np.ndarray) -> list[str] | None:
        return None if self._ids is None else np.fromiter(self._ids, object, len(self))[places].tolist()

    def rearranged(self, places: np.ndarray, scores: np.ndarray) -> "Candidates":
        """The candidates at `places`, with new scores."""
        rows = None if self._rows is None else self._rows[places]
        return Candidates(self._reader, scores, ids=self._ids_at(places), rows=rows)

    def order_by(self, scores: np.ndarray) -> np.ndarray:
        """The places of the candidates: higher scores first, and equal ones by ascending id."""
        if ranked := self._ranked(scores):
            return ranked[0]
        keys: Sequence[tuple[float, str]] = list(zip((-scores).tolist(), self.ids, strict=True))
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)

    def quickly_sorted(self, scores: np.ndarray) -> "Candidates | None":
        """Sorted by new scores, or None unless compiled code can: each candidate needs a row and a float32 score."""
        if ranked := self._ranked(scores):
            return Candidates(self._reader, ranked[2], ids=self._ids_at(ranked[0]), rows=ranked[1])
        return None

    def _ranked(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        if self._rows is None or scores.dtype != np.float32:
            return None
        ranked = self.reader.store.ids.ranked(self._rows, scores)
        return ranked if len(ranked[0]) == len(scores) else None

    def sorted(self) -> "Candidates":
        order = self.order_by(self.scores)
        return self.rearranged(order, self.scores[order])

    def hits(self) -> list[Hit]:
        return list(map(Hit, self.ids, self.scores.data))
