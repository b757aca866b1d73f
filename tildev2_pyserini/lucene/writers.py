"""Writing the two Lucene indexes."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from .jvm import java_errors, our_class
from .segment import lines


class _Writer:
    def __init__(self, folder: Path, java_class: str, *arguments: bytes) -> None:
        self.folder = folder
        with java_errors(folder):
            self._java = our_class(java_class)(*arguments)

    def _call(self, method: str, *arguments: object) -> None:
        with java_errors(self.folder):
            getattr(self._java, method)(*arguments, pass_by_reference=False)

    def close(self) -> None:
        with suppress(Exception):  # all that counts is committed by now, or has failed and said why
            self._call("close")


class ImpactWriter(_Writer):
    """Impacts as term frequencies. One thread may add ids while another adds postings."""

    def __init__(self, folder: Path, scratch: Path, terms: Sequence[str]) -> None:
        super().__init__(folder, "ImpactWriter", bytes(scratch.absolute()), lines(terms))

    def add_ids(self, ids: Sequence[str]) -> None:
        self._call("addIds", lines(ids))

    def add_postings(self, offsets: np.ndarray, tokens: np.ndarray, impacts: np.ndarray) -> None:
        self._call(
            "addPostings", *(array.astype(np.int32, copy=False).tobytes() for array in (offsets, tokens, impacts))
        )

    def finish(self, commit: str) -> None:
        self._call("finish", bytes(self.folder.absolute()), commit)


class TextWriter(_Writer):
    """An ordinary Anserini index for BM25. If the folder holds one, passages are added to it or replace theirs."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "TextWriter", bytes(folder.absolute()))

    def add(self, ids: Sequence[str], texts: Sequence[str], appended: Sequence[str] | None = None) -> None:
        """Index each text, with what is appended to it. An empty one is left out, as Anserini leaves it out."""
        fields = []
        for docid, text, more in zip(ids, texts, appended or [""] * len(ids), strict=True):
            record = msgspec.json.encode({"id": docid, "contents": text}).decode()
            fields += [docid, f"{text} {more}".replace("\n", " ").strip(), record]
        self._call("add", lines(fields))

    def finish(self, commit: str) -> None:
        self._call("finish", commit)
