"""A query's way: a first stage finds candidates, and each re-rank stage scores the best of them anew."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..lucene.jvm import detached
from ..support.background import in_batches, in_threads
from ..support.errors import TildeError
from .candidates import Candidates
from .filters import Where
from .hits import Hit, check_count, ids_of
from .queries import Query
from .reader import IndexReader
from .rocchio import Rocchio
from .stages.stored_weights import StoredWeights


class FirstStage(Protocol):
    def retrieve(self, reader: IndexReader, query: Query, k: int) -> Candidates:
        """The k best passages, best first."""


class RerankStage(Protocol):
    @property
    def depth(self) -> int | None:
        """How many of the best candidates it scores, or None for all."""

    def score(self, query: Query, candidates: Candidates) -> Any:
        """A number for each candidate, or None or NaN for one that it cannot score. None alone keeps their order."""


class Answer(NamedTuple):
    """A query's hits, with what a summary needs to know."""

    query: Query
    hits: list[Hit]
    seconds: tuple[float, float, float]  # query processing, retrieval, re-ranking
    asked: int  # how many candidates the re-rank stages were given
    missing: list[str]  # those that they could not score


@dataclass(frozen=True)
class Pipeline:
    """The stages hold nothing of the index, so another `reader` moves the same pipeline to another commit."""

    reader: Any  # an IndexReader, or None if no stage needs the index
    first_stage: FirstStage
    stages: Sequence[RerankStage] = ()
    feedback: Rocchio | None = None

    def query(self, text: str, qid: str | None = None, where: Where | None = None) -> Query:
        return self.reader.query(text, qid, where) if self.reader else Query(text, qid)

    def answer(self, query: Query, k: int) -> Answer:
        check_count("k", k, 1)
        started, least = perf_counter(), self.reader.least_candidates if self.reader else 0
        if self.feedback:
            first_hits = self._without_models().answer(query, max(k, self.feedback.top_fb_docs)).hits
            query = self.feedback.rewrite(self.reader, query, self.reader.store.ids.rows(ids_of(first_hits)))
        candidates = self.first_stage.retrieve(self.reader, query, max([k, *[s.depth or least for s in self.stages]]))
        retrieved, asked, missing = perf_counter(), 0, list[str]()
        for stage in self.stages:
            asked += min(len(candidates), stage.depth or len(candidates))
            candidates = rerank(stage, query, candidates, missing)
        hits, ended = candidates.top(k).hits(), perf_counter()
        retrieved = retrieved if self.stages else ended
        return Answer(query, hits, (query.seconds, retrieved - started, ended - retrieved), asked, missing)

    def refreshed(self) -> "Pipeline":
        """The same stages on the index's newest commit."""
        reader = self.reader.refreshed()
        return self if reader is self.reader else replace(self, reader=reader)

    def warm_up(self, text: str, qid: str | None = None) -> None:
        """Load the compiled code, which is no query's latency. Models would only lose time by it."""
        self._without_models().answer(self.query(text, qid), 1000)

    def _without_models(self) -> "Pipeline":
        stored = [stage for stage in self.stages if isinstance(stage, StoredWeights)]
        return Pipeline(self.reader, self.first_stage, stored)

    def answers(self, queries: Iterable[Query], k: int, threads: int = 1, batch_size: int = 1) -> Iterator[Answer]:
        """The answers in turn. Each thread takes `batch_size` queries at a time."""
        if threads == 1:
            return (self.answer(query, k) for query in queries)

        def work(batch: list[Query]) -> list[Answer]:
            return [self.answer(query, k) for query in batch]

        return itertools.chain.from_iterable(in_threads(detached(work), in_batches(queries, batch_size), threads))


def rerank(stage: RerankStage, query: Query, candidates: Candidates, missing: list[str]) -> Candidates:
    """Sort the best candidates by the stage's scores. Those that it cannot score are added to `missing`.

    They keep their order underneath, followed by those below the stage's depth, each one point below the last.
    """
    head = candidates.top(stage.depth)
    scores = stage.score(query, head)
    keeps_order = scores is None
    scores = np.where(head.rows < 0, np.nan, 0) if keeps_order else _as_array(scores, len(head), stage)
    if head is candidates and not keeps_order and (ranked := head.quickly_sorted(scores)):  # the usual case
        return ranked

    unscored = np.flatnonzero(scores != scores)
    missing += [head.ids[place] for place in unscored]
    order = np.flatnonzero(scores == scores)
    if not keeps_order:
        order = order[head.rearranged(order, scores[order]).order_by(scores[order])]
    rest = np.concatenate([unscored, np.arange(len(head), len(candidates))])
    lowest = float(scores[order[-1]]) if len(order) else 0.0
    below = lowest - np.arange(1, len(rest) + 1)
    return candidates.rearranged(np.concatenate([order, rest]), np.concatenate([scores[order], below]))


def _as_array(scores: Any, size: int, stage: RerankStage) -> np.ndarray:
    is_ours = isinstance(scores, np.ndarray) and scores.dtype == np.float32
    array = scores if is_ours else np.asarray(scores, np.float64)
    if array.shape != (size,):
        raise TildeError(f"{type(stage).__name__} gave {array.size} scores for {size} candidates. Give one for each.")
    return array


def check_stages(stages: Iterable[Any]) -> list[RerankStage]:
    """A program's own stages."""
    checked = list(stages)
    for stage in checked:
        if not hasattr(stage, "score") or not hasattr(stage, "depth"):
            raise TildeError(f"the stage {stage!r} needs a method score(query, candidates), and a depth. Add them.")
        if stage.depth is not None:
            check_count("a stage's depth", stage.depth, 1)
    return checked
