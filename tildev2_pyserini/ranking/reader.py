"""One commit of an index, as the stages use it: its tokenizer, its forward store and its Lucene indexes."""

from functools import cached_property
from time import perf_counter
from weakref import WeakValueDictionary

import numpy as np

from ..lucene.searchers import text_of
from ..models.cards import DEFAULT_ENCODER
from ..models.query_table import TABLE_FILE, QueryTable, corpus_centre
from ..models.vocabulary import Vocabulary
from ..models.words import count_terms
from ..store.snapshot import Index, open_index
from ..support.errors import TildeError
from .filters import Where, parse_filter
from .lucene_parts import LuceneParts
from .queries import Pretokenized, Query, QueryEncoder, TildeQueryEncoder, neural_query_encoder

LEAST_CANDIDATES = 100  # a one-pass model's re-ranking gains next to nothing from more
_tables: WeakValueDictionary[str, QueryTable] = WeakValueDictionary()


def _query_table(index: Index, vocabulary: Vocabulary) -> QueryTable:
    """Readers of the same model share its table, which takes 12 MB."""
    checksum = index.manifest.files[f"{index.manifest.model}/{TABLE_FILE}"].sha256
    table = _tables[checksum] = _tables.get(checksum) or QueryTable.load(index.tokenizer_folder, vocabulary)
    return table


class IndexReader:
    """Its files are released when the last reference to it goes, so a search in another thread is never cut off."""

    def __init__(
        self,
        index: Index,
        query_encoder: QueryEncoder | None = None,
        neural_query: bool = False,
        backbone: str | None = None,
    ) -> None:
        if query_encoder is None and index.manifest.encoding.kind == "unicoil":
            raise TildeError(
                f"{index.folder}: holds uniCOIL weights, whose queries need a model. "
                "Name it with --encoder (query_encoder in Python)."
            )
        self.index, self.store, self.given_encoder = index, index.store, query_encoder
        self.vocabulary = Vocabulary.load(index.tokenizer_folder)
        self.query_encoder = query_encoder or TildeQueryEncoder(self.vocabulary)
        self.terms = self.vocabulary.tokens + index.extra_terms
        self.table = _query_table(index, self.vocabulary) if index.is_one_pass else None
        total = np.zeros(self.table.width if self.table else 0) + self.store.embedding_sum  # 0 without a segment
        self.centre = corpus_centre(total, len(self.store))
        self.neural_query, self.backbone, self._neural = neural_query, backbone, None
        if neural_query:
            if not (index.is_one_pass and (encoder := index.manifest.encoding.encoder)):
                raise TildeError(
                    f"{index.folder}: has no embeddings for a neural query. Leave out --neural-query (neural_query in "
                    f"Python), or build the index with {DEFAULT_ENCODER}."
                )
            self._neural = neural_query_encoder(encoder, backbone)

    @property
    def least_candidates(self) -> int:
        """How many hits a re-rank stage without a depth gets, however few are asked for."""
        return LEAST_CANDIDATES if self.table else 0

    @cached_property
    def lucene(self) -> LuceneParts:
        """Starts Java, which re-ranking by stored weights never needs."""
        return LuceneParts(self.index, self.terms)

    def with_lucene(self) -> "IndexReader":
        """Open Lucene's files now, since a later commit may delete them."""
        self.lucene = LuceneParts(self.index, self.terms)
        return self

    @cached_property
    def idf(self) -> dict[str, float]:
        """As Pyserini has it, for each term that some passage has."""
        frequencies = self.lucene.impacts.document_frequencies(self.terms)
        used = np.flatnonzero(frequencies)
        idf = np.log(len(self.store) / frequencies[used])
        return dict(zip([self.terms[term] for term in used], idf.tolist(), strict=True))

    @cached_property
    def _term_ids(self) -> dict[str, int]:
        return {term: number for number, term in enumerate(self.terms)}

    def query(self, text: str, qid: str | None = None, where: Where | None = None, reranks: bool = True) -> Query:
        """Only re-ranking needs a one-pass model's words and vector."""
        if not isinstance(text, str):
            raise TildeError(f"the query is {type(text).__name__}. Give a string.")
        started, query = perf_counter(), Query(text, qid, where=parse_filter(where, self.index) if where else ())
        pieces, encoder = self.vocabulary.pieces(text), self.given_encoder
        query.weights = self._encoded(encoder, text) if encoder else self.vocabulary.counts(pieces)
        if self.table and reranks and not isinstance(encoder, Pretokenized):  # which has no words to analyze
            query.words = count_terms(text)
            query.vector = self.table.vector(pieces, self.centre, self._neural.embed(pieces) if self._neural else None)
        query.seconds = perf_counter() - started
        return query

    def _encoded(self, encoder: QueryEncoder, text: str) -> dict[int, int]:
        weighted, ids = encoder.encode(text).items(), self._term_ids
        if any(weight % 1 for _, weight in weighted):
            raise TildeError("the query encoder gave a fraction. Scale its weights, and round them to whole numbers.")
        return {ids[term]: int(weight) for term, weight in weighted if weight > 0 and term in ids}

    def loses_letters(self, text: str) -> bool:
        """Whether the tokenizer drops some of a query for its script, and no BM25 part makes up for that."""
        return not (self.table or text.isascii()) and any(
            p.isalpha() and not p.isascii() for p in self.vocabulary.dropped(text)
        )

    def row(self, docid: str) -> int:
        """The passage's row in the forward store, or -1."""
        return int(self.store.ids.rows([docid])[0])

    def weights(self, docid: str) -> dict[str, float] | None:
        """The passage's tokens, heaviest first, or None if the index lacks it."""
        if (row := self.row(docid)) < 0:
            return None
        postings = sorted(self.store.vector(row).items(), key=lambda posting: -posting[1])
        return {self.terms[token]: weight for token, weight in postings}

    def require_text(self) -> None:
        if not self.index.manifest.bm25:
            raise TildeError(
                f"{self.index.folder}: was built without the passages' text, so it has no BM25 index or text. "
                "Index a corpus that has the text."
            )

    def text(self, docid: str) -> str | None:
        """The passage's text, or None if the index lacks the passage."""
        self.require_text()
        document = self.lucene.document("id", docid)
        return None if document is None else text_of(document)

    def record(self, docid: str) -> str | None:
        """The passage's whole record as JSON, or None if the index lacks the passage or has only its weights."""
        return self.records([docid])[0]

    def records(self, docids: list[str]) -> list[str | None]:
        """Many records in one call to Java, which costs little more than one."""
        return self.lucene.records(docids)

    def refreshed(self) -> "IndexReader":
        """A reader of the newest commit, which is this one if nothing has changed."""
        if self.index.is_current():
            return self

        def reopen(index: Index) -> IndexReader:
            reader = IndexReader(index, self.given_encoder, self.neural_query, self.backbone)
            return reader.with_lucene() if "lucene" in vars(self) else reader

        return open_index(self.index.folder, reopen)
