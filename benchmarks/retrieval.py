"""Retrieval, from a query's text to its hits' ids and scores read in Python. No contender gets a query twice."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import tildev2_pyserini as tildev2
from tildev2_pyserini.lucene.jvm import pyserini

from . import peers, real, synthetic
from .peers import Engine
from .race import Result, Round, race, report

_WARM_UP, _CHECKED_HITS = 2, 5000
Opener = Callable[[], Engine]


def _reading(searcher: Any, k: int) -> Engine:
    return Engine(partial(map, lambda text: [(hit.docid, hit.score) for hit in searcher.search(text, k)]))


def _stock(index: Path, k: int) -> Engine:
    encoder = tildev2.TildeQueryEncoder.from_index(index)
    return _reading(pyserini("search.lucene").LuceneImpactSearcher(str(index), encoder, min_idf=-1), k)


def _stock_bm25(index: Path, k: int) -> Engine:
    return _reading(pyserini("search.lucene").LuceneSearcher(str(index / "bm25")), k)


def ours(index: Path, k: int, **options: Any) -> Engine:
    return _reading(tildev2.TildeSearcher(index, **options), k)


def _batched(index: Path, k: int, threads: int) -> Engine:
    searcher = tildev2.TildeSearcher(index)

    def search(texts: list[str]) -> Any:
        found = searcher.batch_search(texts, list(map(str, range(len(texts)))), k, threads)
        return ([(hit.docid, hit.score) for hit in hits] for hits in found.values())

    return Engine(search)


class _Rounds:
    """Each call searches the next queries. `found` starts with the hits of the latest call's first queries."""

    def __init__(self, opener: Opener, rounds: list[list[str]]) -> None:
        self._engine, self.found = opener(), []
        list(self._engine.search(self._engine.prepare(["warm"])))  # loads code, which is no query's time
        self._rounds = iter([(self._engine.prepare(texts), len(texts)) for texts in rounds])

    def __call__(self) -> int:
        queries, size = next(self._rounds)
        answers = enumerate(self._engine.search(queries))
        self.found = [hits for number, hits in answers if number * len(hits) < _CHECKED_HITS]
        return size


def timed(openers: dict[str, Opener], queries: list[str], size: int, rounds: int) -> tuple[dict[str, Result], list]:
    """The results for rounds of `size` queries, and the last round's queries."""
    batches = [queries[number * size :][:size] for number in range(_WARM_UP + rounds)]
    contenders: dict[str, Callable[[], Round]] = {name: partial(_Rounds, o, batches) for name, o in openers.items()}
    return race(contenders, rounds, _WARM_UP), batches[-1]


def _recalls(index: Path, queries: list[str], k: int, results: dict[str, Result]) -> dict[str, float]:
    """The share of the true best k that each found, by brute force. Any passage that ties with the last one counts."""
    matrix, ids, terms = peers.impact_matrix(index)
    encode, columns = tildev2.TildeQueryEncoder.from_index(index).encode, matrix.tocsc()
    rows, numbers = ({name: number for number, name in enumerate(names)} for names in (ids, terms))
    found, wanted = dict.fromkeys(results, 0), 0
    for number, query in enumerate(map(encode, queries[: _CHECKED_HITS // k])):
        scores = columns[:, [numbers[term] for term in query]] @ np.array(list(query.values()), np.int64)
        least = max(np.partition(scores, -k)[-k], 1)
        wanted += min(k, np.count_nonzero(scores))
        for name, result in results.items():
            found[name] += sum(scores[rows[docid]] >= least for docid, _ in result.found[number])
    return {name: count / wanted for name, count in found.items()}


def _compare(index: Path, queries: list[str], k: int, size: int, rounds: int, more: dict[str, Opener]) -> None:
    """`more` are further engines of the same impacts."""
    of_impacts = {
        "stock LuceneImpactSearcher": partial(_stock, index, k),
        **{f"PISA, {name}": partial(peers.pisa, index, k, name) for name in peers.PISA_ALGORITHMS},
        **more,
        "TildeSearcher, rerank_depth=0": partial(ours, index, k, rerank_depth=0),
    }
    results, last = timed({**of_impacts, "TildeSearcher": partial(ours, index, k)}, queries, size, rounds)
    recalls = _recalls(index, last, k, {name: results[name] for name in of_impacts})
    report(
        f"{k} hits from {index.name}, a query, in rounds of {size}",
        results,
        first_round=lambda name: f"{1000 * results[name].first:.4g}",
        recall=lambda name: f"{recalls[name]:.3f}" if name in recalls else "",
    )


def prepare(work: Path, data: Path, threads: int, larger: bool = False) -> Path:
    """Build what is missing of our index and of the peers'. BMP would need over 10 GB to build the larger one."""
    index = (real.larger_index if larger else real.index)(work, data, threads)
    for engine in ("pisa",) if larger else ("pisa", "bmp", "seismic", "bm25s"):
        peers.build(index, engine)
    return index


def run(work: Path, data: Path, threads: int, rounds: int, larger: bool = False) -> None:
    index, queries = prepare(work, data, threads, larger), real.queries(data)
    more = {
        "BMP, exact": partial(peers.bmp, index, 10, 1.0),
        "BMP, alpha=0.8": partial(peers.bmp, index, 10, 0.8),
        "Seismic, heap_factor=0.8": partial(peers.seismic, index, 10, 0.8),
    }
    _compare(index, queries, 10, 500 if larger else 2000, rounds, {} if larger else more)
    _compare(index, queries, 1000, 150 if larger else 400, rounds, {})


def run_alternatives(work: Path, data: Path, threads: int, rounds: int) -> None:
    """What a user would pick instead. Each ranks in its own way."""
    index, queries = prepare(work, data, threads), real.queries(data)
    quick = {
        "stock LuceneSearcher, BM25": partial(_stock_bm25, index, 10),
        "bm25s": partial(peers.bm25s, index, 10),
        "TildeSearcher, BM25 alone": partial(ours, index, 10, first_stage="bm25", rerank_depth=0),
        "TildeSearcher": partial(ours, index, 10),
        "TildeSearcher, neural_query=True": partial(ours, index, 10, neural_query=True),
    }
    report("10 hits by BM25 and by ours, a query", timed(quick, queries, 1000, rounds)[0])
    dense = {
        "sentence-transformers and Faiss": partial(peers.dense, index, 10, searches=True),
        "sentence-transformers, the query alone": partial(peers.dense, index, 10, searches=False),
    }
    report("10 hits by dense embeddings, a query", timed(dense, queries, 50, rounds)[0])
    batched = {f"threads={n}": partial(_batched, index, 10, n) for n in sorted({1, threads})}
    report("batch_search, 10 hits, a query", timed(batched, queries, 2000, rounds)[0])


def run_synthetic(work: Path, passages: int, threads: int, rounds: int) -> None:
    peers.build(index := synthetic.text_index(work, passages, threads), "pisa")
    size = 1000 if passages < 1_000_000 else 200
    _compare(index, synthetic.queries(size * (_WARM_UP + rounds)), 10, size, rounds, {})
