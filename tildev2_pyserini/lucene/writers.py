"""Writing a segment of each of the two Lucene indexes, and staging their next commits."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from .bridge import JavaObject, as_bytes, strings
from .jvm import our_class


class Document(msgspec.Struct, gc=False):
    id: str
    text: str
    appended: str = ""  # indexed for BM25 with the text, but not stored
    record: str | None = None  # the whole record as a JSON object, if it has more than the id and the text
    filter_values: Sequence[tuple[str, str]] = ()


class StagedCommit(JavaObject):
    """The next commit of the Lucene index in `folder`. StagedCommit.java says more."""

    def __init__(
        self, folder: Path, staging: Path, old_commit: str | None, kept: Iterable[str], generation: int, counter: int
    ) -> None:
        places = bytes(folder.absolute()), bytes(staging.absolute())
        super().__init__(folder, "StagedCommit", *places, old_commit or "", strings(kept), generation, counter)
        self.created_major: int = self.call("createdMajor")

    def delete(self, ids: Sequence[str]) -> None:
        self.call("delete", strings(ids))

    def merge_the_rest(self) -> None:
        self.call("mergeTheRest")

    def finish(self, commit_id: str) -> tuple[str | None, list[str]]:
        """The new segment's name, if there is one, and the names of all of the commit's files."""
        segment, *files = as_bytes(self.call("finish", commit_id)).decode().split("\n")
        return segment or None, files

    def new_ids(self) -> Iterator[list[str]]:
        """The ids of the finished commit's new segment, in the order of its documents and some at a time."""
        start = 0
        while ids := as_bytes(self.call("newIds", start, 1 << 20)).decode().split("\n")[:-1]:
            yield ids
            start += len(ids)


class ImpactWriter(JavaObject):
    """First all documents, and then their impacts, which Lucene keeps as term frequencies."""

    def __init__(self, scratch: Path, created_major: int) -> None:
        super().__init__(scratch, "ImpactWriter", bytes(scratch.absolute()), created_major)

    def add_documents(self, documents: Iterable[Document]) -> None:
        """The record of a passage without text is kept here, since the BM25 index leaves that passage out."""
        fields: list[str] = []
        for document in documents:
            if not (document.record or document.filter_values):  # plain vectors, whose reading must be quick
                fields += document.id, "", "0"
                continue
            keeps_record = document.record and not document.text.strip()
            fields += _common_fields(document, _stored(document)[0] if keeps_record else "")
        self.call("addDocuments", strings(fields))

    def start_postings(self, terms: Sequence[str]) -> None:
        self.call("startPostings", strings(terms))

    def add_postings(self, offsets: np.ndarray, tokens: np.ndarray, impacts: np.ndarray) -> None:
        self.call("addPostings", *(part.astype(np.int32, copy=False).tobytes() for part in (offsets, tokens, impacts)))

    def add_to(self, commit: StagedCommit) -> None:
        self.call("addTo", commit.java)


class TextWriter(JavaObject):
    """Ordinary Anserini documents for BM25, in a scratch folder. Threads may add side by side."""

    def __init__(self, scratch: Path, created_major: int = 0) -> None:
        super().__init__(scratch, "TextWriter", bytes(scratch.absolute()), created_major)

    def add_documents(self, documents: Iterable[Document]) -> None:
        """One without text is left out, as Anserini leaves it out."""
        fields: list[str] = []
        for document in documents:
            if indexed := f"{document.text} {document.appended}".strip():
                record, text = _stored(document)
                fields += [*_common_fields(document, record), indexed, text]
        self.call("add", strings(fields))

    def add_to(self, commit: StagedCommit) -> None:
        self.call("addTo", commit.java)

    def commit(self) -> None:
        """Make the scratch folder an index of its own."""
        self.call("commit")


def _common_fields(document: Document, record: str) -> list[str]:
    values = [part for pair in document.filter_values for part in pair]
    return [document.id, record, str(len(document.filter_values)), *values]


def _stored(document: Document) -> tuple[str, str]:
    """The record, which always has "id" and "contents"; and the text, unless that is the record's "contents"."""
    usual = {"id": document.id, "contents": document.text}
    if document.record is None:
        return msgspec.json.encode(usual).decode(), ""
    fields = msgspec.json.decode(document.record, type=dict[str, msgspec.Raw])
    record = document.record
    if lacking := {name: value for name, value in usual.items() if name not in fields}:
        record = msgspec.json.encode(lacking | fields).decode()
    has_text = "contents" in lacking or msgspec.json.decode(fields["contents"]) == document.text
    return record, "" if has_text else document.text


def lucene_version() -> str:
    return str(our_class("Common").version())
