"""Reading one commit of the two Lucene indexes. Searcher.java describes the bytes that come back."""

import weakref
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from .bridge import JavaObject, as_bytes, from_strings, strings
from .jvm import our_class

Filter = Sequence[tuple[str, str]]  # fields and values: a passage needs one of the values of each field
_LONGEST_REMEMBERED = 40


class _Contents(msgspec.Struct):
    contents: Any = None


class Searcher(JavaObject):
    """It is closed when the last reference to it goes. `names` has Lucene's name for each segment of the store."""

    def __init__(self, folder: Path, commit_file: str, names: Sequence[str], first_rows: np.ndarray) -> None:
        segments = strings(names), first_rows.astype(np.int32).tobytes()
        opened = JavaObject(folder, "Searcher", bytes(folder.absolute()), commit_file, *segments)
        self.folder, self.java = folder, opened.java
        weakref.finalize(self, opened.close).atexit = False
        self.commit_id: str | None = self.call("commitId")
        self.postings: int = self.call("postings")

    def terms(self) -> list[str]:
        return from_strings(self.call("terms"))

    def impacts(self, start: int, end: int, is_wide: bool, terms: Sequence[str]) -> bytes:
        return as_bytes(self.call("impacts", start, end, is_wide, strings(terms)))

    def bm25(self, start: int, end: int, k1: float, b: float, count: int, terms: Sequence[str]) -> bytes:
        """For terms that the query has `count` times."""
        return as_bytes(self.call("bm25", start, end, k1, b, count, strings(terms)))

    def matching(self, start: int, end: int, filters: Sequence[bytes]) -> bytes:
        """One filter's bits, after their place in the bytes, as the lists of terms have it."""
        [where] = filters
        return (8).to_bytes(8, "little") + as_bytes(self.call("matching", start, end, where))

    def document_frequencies(self, terms: Sequence[str]) -> np.ndarray:
        return np.frombuffer(as_bytes(self.call("documentFrequencies", strings(terms))), np.int32)

    def document(self, field: str, value: str) -> Any:
        """The first Lucene document with that value, or None."""
        return self.call("document", field.encode(errors="replace"), value.encode(errors="replace"))

    def records(self, docids: Sequence[str]) -> list[str | None]:
        found = as_bytes(self.call("records", strings(docids))).split(b"\xff")[:-1] if docids else []
        return [record.decode() or None for record in found]


def _analyzed(text: str) -> list[str]:
    return from_strings(our_class("Searcher").analyze(text.encode(errors="replace"), pass_by_reference=False))


_remembered = lru_cache(1 << 16)(_analyzed)


def bm25_terms(text: str) -> dict[str, int]:
    """How often each term of Anserini's English analyzer occurs."""
    counts: dict[str, int] = {}
    for part in text.split(" "):  # no term spans a space, and most of what lies between spaces has been seen before
        for term in (_remembered if len(part) <= _LONGEST_REMEMBERED else _analyzed)(part):
            counts[term] = counts.get(term, 0) + 1
    return counts


def packed_filter(where: Filter) -> bytes:
    return strings([part for pair in where for part in pair])


def largest_heap() -> int:
    return int(our_class("Common").largestHeap())


def record_of(document: Any) -> str | None:
    return _stored(document, "raw") or None


def text_of(document: Any) -> str:
    """The text is stored by itself only where it is not the record's "contents"."""
    text = _stored(document, "contents") or msgspec.json.decode(record_of(document) or "{}", type=_Contents).contents
    return text if isinstance(text, str) else ""


def with_contents(document: Any) -> Any:
    """The document as Pyserini's `contents()` needs it."""
    our_class("Searcher").setContents(document, text_of(document).encode())
    return document


def _stored(document: Any, field: str) -> str:
    return as_bytes(our_class("Searcher").stored(document, field)).decode()
