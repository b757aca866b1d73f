"""The pipeline as a Pyserini searcher. Importing this module starts the JVM, as importing Pyserini's does."""

import dataclasses
import numbers
import os
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..lucene import K1, B
from ..lucene.jvm import refuse_after_fork
from ..store.snapshot import Index, open_index
from ..support.errors import TildeError
from .drop_in import PyseriniDropIn
from .filters import Where
from .hits import Hit, check_count, link_to_searcher
from .pipeline import Answer, Pipeline, RerankStage, check_stages
from .queries import Query, QueryEncoder
from .reader import IndexReader
from .report import describe_missing
from .rocchio import Rocchio
from .stages.by_name import first_stage_for
from .stages.stored_weights import stored_weights


class TildeSearcher(PyseriniDropIn):
    """A `LuceneImpactSearcher` whose hits are re-ranked by the index's stored weights. Threads may share one.

    Args:
        index_dir: The index folder.
        query_encoder: For an index of uniCOIL or other weights, a model's name or an object whose `encode(text)`
            gives `{token: whole number}`. TILDEv2's queries need none.
        min_idf: As in Pyserini, query tokens with this idf or less are dropped. By default all are kept.
        encoder_type: Pyserini's argument. Only "pytorch" applies.
        prebuilt_index_name: Pyserini's argument, which is only kept as an attribute.
        first_stage: "impact", "bm25", the folder or prebuilt name of another Lucene index, or any object with
            `search(query, k)`.
        rerank_depth: How many of the first stage's hits to re-rank. By default all, which for mini-v2 are at least
            100, and with 0 none.
        k1: BM25's k1.
        b: BM25's b.
        neural_query: Run mini-v2's backbone on each query. It ranks better, and takes a few milliseconds more.
        stages: Re-rank stages of your own, which run last. A stage has a `depth`, and `score(query, candidates)` to
            give a number for each of the best `depth` candidates. It can read `query.text`, `candidates.ids`,
            `candidates.scores` and `candidates.texts`.

    >>> class ShortestFirst:
    ...     depth = 10
    ...
    ...     def score(self, query, candidates):
    ...         return [-len(text) for text in candidates.texts]
    >>> TildeSearcher("indexes/mine", stages=[ShortestFirst()]).search("red light")
    [Hit(docid='sea', score=-24.0), Hit(docid='sky', score=-61.0)]
    """

    def __init__(
        self,
        index_dir: str | os.PathLike[str],
        query_encoder: QueryEncoder | str | None = None,
        min_idf: float = -1,
        encoder_type: str = "pytorch",
        prebuilt_index_name: str | None = None,
        *,
        first_stage: Any = "impact",
        rerank_depth: int | None = None,
        k1: float = K1,
        b: float = B,
        neural_query: bool = False,
        stages: Iterable[RerankStage] = (),
    ) -> None:
        if rerank_depth is not None:
            check_count("rerank_depth", rerank_depth, 0)
        stages = check_stages(stages)
        super().__init__(min_idf, encoder_type, prebuilt_index_name)
        self._replacing = threading.Lock()
        self._arguments = {"query_encoder": query_encoder, "first_stage": first_stage, "stages": stages}
        self._arguments |= {"rerank_depth": rerank_depth, "k1": k1, "b": b, "neural_query": neural_query}

        def assemble(index: Index) -> Pipeline:
            reader = IndexReader(index, self._load_encoder(query_encoder, index), neural_query).with_lucene()
            if first_stage == "bm25":
                reader.require_text()
            first = first_stage_for(first_stage, reader.query_encoder, k1, b, reranks=rerank_depth != 0)
            return Pipeline(reader, first, [*stored_weights(rerank_depth), *stages])

        self._open_pipeline: Pipeline | None = open_index(index_dir, assemble)
        self.index_dir = str(self._reader.index.folder)

    @property
    def _pipeline(self) -> Pipeline:
        refuse_after_fork()
        if (pipeline := self._open_pipeline) is None:
            raise TildeError(f"{self.index_dir}: the searcher is closed. Make a new one.")
        return pipeline

    @property
    def _reader(self) -> IndexReader:
        return self._pipeline.reader

    def _use_encoder(self, encoder: QueryEncoder) -> None:
        reader = IndexReader(self._reader.index, encoder, self._reader.neural_query).with_lucene()
        self._open_pipeline, self._arguments["query_encoder"] = (
            dataclasses.replace(self._pipeline, reader=reader),
            encoder,
        )

    def search(
        self, q: str, k: int = 10, fields: Mapping[str, float] | None = None, *, where: Where | None = None
    ) -> list[Hit]:
        """The best hits for a query.

        Args:
            q: The query's text.
            k: The number of hits.
            fields: Pyserini's argument. The index has one field, so leave it out.
            where: A filter, such as `{"year": [2020, 2021], "lang": "en"}`. A hit has one of the values of each field.
                The fields must be among the index's `filter_fields`.

        >>> [hit.docid for hit in TildeSearcher("indexes/mine").search("why is the sky blue", k=1)]
        ['sky']
        """
        self._refuse_fields(fields)
        pipeline = self._pipeline
        return self._hits(pipeline.answer(self._query(pipeline, q, where), k))

    def batch_search(
        self,
        queries: Sequence[str],
        qids: Sequence[str],
        k: int = 10,
        threads: int = 1,
        fields: Mapping[str, float] | None = None,
        *,
        where: Where | None = None,
    ) -> dict[str, list[Hit]]:
        """The best hits for each of several queries, by query id.

        Args:
            queries: The queries' texts.
            qids: An id for each.
            k: The number of hits for each.
            threads: How many threads search side by side.
            fields, where: As for `search`.

        >>> runs = TildeSearcher("indexes/mine").batch_search(["blue sky", "water"], ["q1", "q2"], k=1, threads=2)
        >>> {qid: hits[0].docid for qid, hits in runs.items()}
        {'q1': 'sky', 'q2': 'sea'}
        """
        self._refuse_fields(fields)
        pipeline = self._pipeline
        if not len(queries) == len(qids) == len(set(qids)):
            raise TildeError("the queries and their ids do not pair up. Give each query one id of its own.")
        check_count("threads", threads, 1)
        batch_size = min(max(len(queries) // (4 * threads), 1), 32)
        answers = pipeline.answers((self._query(pipeline, text, where) for text in queries), k, threads, batch_size)
        return dict(zip(qids, map(self._hits, answers), strict=True))

    def doc(self, docid: str | int) -> Any:
        """Pyserini's `Document` for a passage, or None. `contents()` is its text, and `raw()` its whole record.

        Args:
            docid: The passage's id. As in Pyserini, an integer is the number of a Lucene document instead.

        >>> TildeSearcher("indexes/mine").doc("sea").contents()
        'Water absorbs red light.'
        """
        reader = self._reader
        if isinstance(docid, numbers.Integral):
            if not reader.store.has_row(int(docid)):
                return None
            [docid] = reader.store.ids.names(np.array([docid], np.int32))
        return self._document(reader.lucene.document("id", str(docid)))

    def weights(self, docid: str) -> dict[str, float] | None:
        """A passage's stored tokens with their weights, heaviest first, or None if the index lacks the passage.

        Args:
            docid: The passage's id.

        >>> TildeSearcher("indexes/mine").weights("sky")["blue"] > 0
        True
        """
        return self._reader.weights(str(docid))

    def refresh(self) -> bool:
        """Move to the index's newest commit, and say whether there was a newer one.

        Searches that are under way in other threads end on the old commit, whose files are then released.

        >>> TildeSearcher("indexes/mine").refresh()
        False
        """
        with self._replacing:
            old = self._pipeline
            self._open_pipeline = old.refreshed()
            if changed := self._open_pipeline is not old:
                self._close_stock_searcher()
        return changed

    def close(self) -> None:
        """Release the index's files, as soon as the searches that are under way have ended.

        >>> TildeSearcher("indexes/mine").close()
        """
        with self._replacing:
            self._open_pipeline = None
            self._close_stock_searcher()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process opens the index itself, at its newest commit."""
        reopen = partial(type(self), min_idf=self.min_idf, **self._arguments)
        return reopen, (self.index_dir,), {"feedback": self._pipeline.feedback}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._use_feedback(state["feedback"])

    def _use_feedback(self, feedback: Rocchio | None) -> None:
        with self._replacing:
            self._open_pipeline = dataclasses.replace(self._pipeline, feedback=feedback)

    def _query(self, pipeline: Pipeline, text: str, where: Where | None) -> Query:
        query = pipeline.reader.query(text, None, where, reranks=bool(pipeline.stages))
        if self.min_idf >= 0:
            idf, terms = pipeline.reader.idf, pipeline.reader.terms
            query.weights = {t: count for t, count in query.weights.items() if idf.get(terms[t], 0) > self.min_idf}
        return query

    def _hits(self, answer: Answer) -> list[Hit]:
        if answer.missing:
            warnings.warn(describe_missing(answer.missing), stacklevel=3)
        return link_to_searcher(answer.hits, self)
