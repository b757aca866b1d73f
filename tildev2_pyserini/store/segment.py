"""One segment of the forward store: a folder of arrays that never change, and the marks of its deleted rows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import arrays
from .batch import Postings, Vectors

_ALWAYS = ("ids", "id-offsets", "id-slots", "id-ranks", "offsets", "tokens", "weights", "largest-weights")
_ONE_PASS = (
    "embeddings",
    "word-offsets",
    "words",
    "word-counts",
    "lengths",
    "vocabulary",
    "vocabulary-counts",
    "totals",
)
ARRAYS = (*_ALWAYS, *_ONE_PASS, "bm25-rows", "deleted")
_CHUNK_POSTINGS = 1 << 21
_CHUNK_ROWS = 1 << 17


class Segment:
    def __init__(
        self, folder: Path, deletions: Path | None = None, is_one_pass: bool = False, has_texts: bool = False
    ) -> None:
        self.folder, self.is_one_pass = folder, is_one_pass
        self.arrays = dict.fromkeys(ARRAYS, np.empty(0, np.uint8))
        for name in (*_ALWAYS, *_ONE_PASS) if is_one_pass else _ALWAYS:
            self.arrays[name] = arrays.mapped(folder / f"{name}.npy")
        if has_texts:
            self.arrays["bm25-rows"] = arrays.mapped(folder / "bm25-rows.npy")
        if deletions:
            self.arrays["deleted"] = arrays.mapped(deletions)

    def __len__(self) -> int:
        return len(self.arrays["id-ranks"])

    def is_deleted(self, rows: np.ndarray) -> np.ndarray:
        marks = self.arrays["deleted"]
        return marks[rows >> 3] >> (rows & 7) & 1 == 1 if len(marks) else np.zeros(len(rows), bool)

    def marks_with(self, rows: np.ndarray) -> np.ndarray:
        """The marks, one bit for each row, once these rows are deleted too."""
        marks = self.arrays["deleted"]
        marks = marks.copy() if len(marks) else np.zeros((len(self) + 7) // 8, np.uint8)
        np.bitwise_or.at(marks, rows >> 3, (1 << (rows & 7)).astype(np.uint8))
        return marks

    def vector(self, row: int) -> dict[int, float]:
        postings = slice(*self.arrays["offsets"][row : row + 2])
        tokens, weights = self.arrays["tokens"][postings], self.arrays["weights"][postings]
        return dict(zip(tokens.tolist(), weights.tolist(), strict=True))

    def embeddings(self) -> np.ndarray:
        return self.arrays["embeddings"].reshape(len(self), -1)

    def _postings(self, start: int, end: int, *names: str) -> Postings:
        offsets, keys, values = (self.arrays[name] for name in names)
        first, last = offsets[start], offsets[end]
        return Postings(
            offsets[start : end + 1] - first, arrays.copied(keys[first:last]), arrays.copied(values[first:last])
        )

    def chunks(self) -> Iterator[Vectors]:
        """The rows that are not deleted, a bounded number at a time."""
        offsets, id_offsets, start = self.arrays["offsets"], self.arrays["id-offsets"], 0
        while start < len(self):
            end = min(int(np.searchsorted(offsets, offsets[start] + _CHUNK_POSTINGS)), start + _CHUNK_ROWS, len(self))
            ids = self.arrays["ids"][id_offsets[start] : id_offsets[end]].tobytes().decode().split("\n")[:-1]
            vectors = Vectors(ids, *self._postings(start, end, "offsets", "tokens", "weights"))
            if self.is_one_pass:
                vectors.embeddings = arrays.copied(self.embeddings()[start:end])
                vectors.words = self._postings(start, end, "word-offsets", "words", "word-counts")
            deleted = self.is_deleted(np.arange(start, end))
            yield vectors.keeping(~deleted) if deleted.any() else vectors
            start = end
