"""Adding passages to an index, as one new segment."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice

import msgspec
import numpy as np

from ..formats.lines import excerpt
from ..lucene.jvm import detached
from ..lucene.writers import Document, ImpactWriter, TextWriter
from ..models.words import passage_terms
from ..store.batch import FLOAT_SCALE, LARGEST_IMPACT, Postings, Vectors, impacts
from ..store.commit import IndexFolder
from ..store.forward import ForwardWriter
from ..store.id_table import DuplicateId
from ..store.segment import Segment
from ..store.snapshot import Index
from ..support.background import in_threads
from ..support.errors import TildeError
from ..support.progress import progress
from .change import Change
from .filter_fields import FilterFields
from .pruning import pruned
from .sources.weights import WeightSource
from .summary import Summary


def add_passages(
    folder: IndexFolder,
    old: Index | None,
    source: WeightSource,
    bm25_text: str,
    filter_fields: Sequence[str],
    threads: int,
    prune: float = 0.0,
) -> Summary:
    """Commit the source's passages. They replace those of the `old` index that have their ids."""
    with Change(folder, old) as change:
        new = _NewSegment(change, old, source, bm25_text == "expanded", FilterFields(filter_fields))
        segment = new.write_documents(threads, prune)
        scale = source.encoding.impact_scale or (FLOAT_SCALE if new.has_fractions else 1)
        new.write_postings(segment, scale)
        change.delete(np.concatenate(new.replaced_rows))
        new.add_to_lucene()
        if not old or new.extra_terms != old.extra_terms:
            change.write_model(source.vocabulary, new.extra_terms, source.table)
        change.commit(
            segment,
            encoding=old.manifest.encoding if old else msgspec.structs.replace(source.encoding, impact_scale=scale),
            bm25=bm25_text if change.has_texts else None,
            filter_fields=list(filter_fields),
            prune=prune,
        )
    summary = new.summary
    summary.impact_scale, summary.replaced = scale, sum(map(len, new.replaced_rows))
    summary.total = (old.manifest.passages if old else 0) + summary.passages - summary.replaced
    return summary


def _words(texts: list[str]) -> Postings:
    offsets, terms, counts = Postings.from_rows([passage_terms(text) for text in texts])
    return Postings(offsets, terms, counts.clip(max=np.iinfo(np.uint16).max).astype(np.uint16))


class _NewSegment:
    """Two passes: the first stores all that the source gives, and the second inverts the stored weights for Lucene."""

    def __init__(
        self, change: Change, old: Index | None, source: WeightSource, expands_bm25: bool, filters: FilterFields
    ) -> None:
        self._change, self._old, self._source = change, old, source
        self._expands_bm25, self._filters = expands_bm25, filters
        self._impacts = change.enter_context(closing(ImpactWriter(change.scratch, change.impacts.created_major)))
        self._texts: TextWriter | None = None
        self.summary, self.has_fractions = Summary(source.encoding), False
        self.extra_terms = list(old.extra_terms) if old else []
        self.replaced_rows = [np.empty(0, np.int32)]

    def write_documents(self, threads: int, prune: float) -> Segment:
        store = ForwardWriter(self._change.segment_folder)

        def stored() -> Iterator[list[Document]]:
            for vectors in self._source.batches():
                vectors = pruned(vectors, prune) if prune else vectors
                if self._source.table and vectors.texts and not vectors.words:
                    vectors.words = _words(vectors.texts)
                store.add(vectors)
                self._note(vectors)
                bar.update(len(vectors.ids))
                yield self._documents(vectors)

        def add_impact_documents(documents: list[Document]) -> list[Document]:
            self._impacts.add_documents(documents)
            return documents

        def add_texts(documents: list[Document]) -> None:
            if self._texts:
                self._texts.add_documents(documents)

        # The impact index must get its documents in order, so only the BM25 index has several threads.
        with progress("storing", "passages", self._source.size) as bar:
            list(in_threads(detached(add_texts), in_threads(detached(add_impact_documents), stored(), 1), threads))
        if not self.summary.passages:
            raise TildeError(f"{self._source.name}: holds no passages. Check that it is the right file or folder.")
        self._filters.check_all_seen(self._source.name, is_append=self._old is not None)
        try:
            return store.finish()
        except DuplicateId as duplicate:
            places = " and ".join(islice(self._source.places(duplicate.args[0]), 2)) or self._source.name
            raise TildeError(
                f"{places}: the id {excerpt(duplicate.args[0])} is used twice. Give each passage its own id."
            ) from None

    def _note(self, vectors: Vectors) -> None:
        self.summary.add(vectors)
        self.extra_terms += vectors.new_terms
        self.has_fractions |= vectors.has_fractions
        if self._old:
            rows = self._old.store.ids.rows(vectors.ids)
            self.replaced_rows.append(rows[rows >= 0])
        if not self._texts and any(vectors.texts or ()):
            texts = TextWriter(self._change.scratch / "texts", self._change.texts().created_major)
            self._texts = self._change.enter_context(closing(texts))

    def _documents(self, vectors: Vectors) -> list[Document]:
        size = len(vectors.ids)
        texts, records = vectors.texts or [""] * size, vectors.records or [None] * size
        appended = (self._expands_bm25 and vectors.appended) or [""] * size
        values = self._filters.values(vectors.ids, records, self._source)
        return list(map(Document, vectors.ids, texts, appended, records, values))

    def write_postings(self, segment: Segment, scale: float) -> None:
        if (largest := float(segment.arrays["largest-weights"].max())) * scale > LARGEST_IMPACT:
            raise TildeError(f"{self._source.name}: the weight {largest:g} is too large for Lucene. Scale the weights.")
        self._impacts.start_postings(self._source.vocabulary.tokens + self.extra_terms)

        def add(vectors: Vectors) -> int:
            self._impacts.add_postings(vectors.offsets, vectors.tokens, vectors.weights)
            return len(vectors.ids)

        quantized = (Vectors(v.ids, v.offsets, v.tokens, impacts(v.weights, scale)) for v in segment.chunks())
        with progress("indexing", "passages", len(segment)) as bar:
            for done in in_threads(detached(add), quantized, 1):
                bar.update(done)

    def add_to_lucene(self) -> None:
        """The two indexes are written side by side."""
        work = [partial(self._impacts.add_to, self._change.impacts)]
        if self._texts:
            work.append(partial(self._texts.add_to, self._change.texts()))
        list(in_threads(detached(lambda add: add()), work, 2))
