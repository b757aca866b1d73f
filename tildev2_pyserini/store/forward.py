"""The forward store: each passage's token weights, memory-mapped."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from . import arrays
from .batch import Vectors
from .embedding_codes import from_fixed_point, products, unpack
from .id_table import IdTable, IdTableWriter
from .matching import packed_query
from .one_pass_writer import OnePassWriter
from .scoring import score
from .segment import Segment
from .segment_table import FIRST_ROW, SegmentTable
from .word_scoring import bm25, by_length


class ForwardStore:
    def __init__(self, segments: Sequence[Segment]) -> None:
        self.segments, self.table = segments, SegmentTable(segments)
        self.ids = IdTable(self.table)
        self.first_rows = self.table.entries[:, FIRST_ROW]
        sizes = [(segment.arrays["tokens"].itemsize, segment.arrays["weights"].itemsize) for segment in segments]
        self._kinds = [
            (np.flatnonzero([own == size for own in sizes]), np.empty(0, f"u{size[0]}"), np.empty(0, f"u{size[1]}"))
            for size in set(sizes)
        ]
        # Corpus statistics count deleted rows until a merge drops them, as Lucene's do.
        totals = [segment.arrays["totals"] for segment in segments if segment.is_one_pass]
        self._rows = sum(map(len, segments))
        self._mean_length = max(sum(int(total[0]) for total in totals), 1) / max(self._rows, 1)
        self.embedding_sum = from_fixed_point(np.asarray(sum(total[1:] for total in totals)))

    def __len__(self) -> int:
        """The number of rows, deleted ones included."""
        return self._rows

    def _locate(self, row: int) -> tuple[Segment, int]:
        number = int(np.searchsorted(self.first_rows, row, "right")) - 1
        return self.segments[number], row - int(self.first_rows[number])

    def has_row(self, row: int) -> bool:
        if not 0 <= row < len(self):
            return False
        segment, own_row = self._locate(row)
        return not segment.is_deleted(np.array([own_row]))[0]

    def vector(self, row: int) -> dict[int, float]:
        segment, own_row = self._locate(row)
        return segment.vector(own_row)

    def scores(self, query: Mapping[int, float], rows: np.ndarray) -> np.ndarray:
        """For each row, the exact sum of the query's counts times its weights, rounded to float32. NaN for -1."""
        return score(query, rows, self.table.entries, self._kinds)

    def bm25(self, query: Mapping[int, float], rows: np.ndarray, k1: float, b: float) -> np.ndarray:
        """For a one-pass model: each row's BM25 over its words."""
        return bm25(packed_query(query), rows, self.table.entries, self._rows, self._mean_length, float(k1), float(b))

    def by_length(self, rows: np.ndarray, short: float, long: float, words: int) -> np.ndarray:
        """For a one-pass model: a number for each row, from `short` at so many words to `long` at twice as many."""
        return by_length(rows, self.table.entries, float(short), float(long), words)

    def products(self, vector: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For a one-pass model: the float32 vector times each row's embedding."""
        return products(vector, rows, self.table.entries)

    def embeddings(self, rows: np.ndarray) -> np.ndarray:
        return unpack(np.stack([segment.embeddings()[row] for segment, row in map(self._locate, rows.tolist())]))

    def largest_weights(self, terms: int) -> np.ndarray:
        """For each of so many token ids, a weight that no passage exceeds."""
        largest = np.zeros(terms, np.float32)
        for segment in self.segments:
            own = segment.arrays["largest-weights"][:terms]
            np.maximum(largest[: len(own)], own, out=largest[: len(own)])
        return largest

    def chunks(self) -> Iterator[Vectors]:
        """All passages in turn, a bounded number at a time."""
        return (vectors for segment in self.segments for vectors in segment.chunks())


class ForwardWriter:
    """Writes one segment."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._ids = IdTableWriter(folder)
        self._offsets = arrays.ArrayWriter(folder / "offsets.npy", np.int64)
        self._offsets.append(np.zeros(1, np.int64))
        self._tokens = arrays.ArrayWriter(folder / "tokens.npy", np.uint16)
        self._weights = arrays.ArrayWriter(folder / "weights.npy", np.float16)
        self._largest = np.zeros(0, np.float32)
        self._one_pass: OnePassWriter | None = None

    def add(self, vectors: Vectors) -> None:
        self._ids.add(vectors.ids)
        self._offsets.append(vectors.offsets[1:] + self._tokens.size)
        self._tokens.append(vectors.tokens)
        self._weights.append(vectors.weights)
        if (more := int(vectors.tokens.max(initial=0)) + 1 - len(self._largest)) > 0:
            self._largest = np.pad(self._largest, (0, more))
        np.maximum.at(self._largest, vectors.tokens, vectors.weights.astype(np.float32))
        if vectors.embeddings is not None and vectors.words:
            self._one_pass = self._one_pass or OnePassWriter(self._folder)
            self._one_pass.add(vectors.embeddings, vectors.words)

    def finish(self) -> Segment:
        for writer in (self._offsets, self._tokens, self._weights):
            writer.close()
        arrays.save(self._folder / "largest-weights.npy", self._largest)
        self._ids.finish()
        if self._one_pass:
            self._one_pass.finish()
        return Segment(self._folder, is_one_pass=self._one_pass is not None)
