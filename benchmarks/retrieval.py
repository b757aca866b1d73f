"""Retrieval, from a query's text to its hits' ids and scores read in Python."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import tildev2_pyserini as tildev2
from tildev2_pyserini.lucene.jvm import pyserini

from . import pisa, synthetic
from .race import Round, race, report


def _reading(searcher: Any, k: int, queries: int) -> Round:
    texts = synthetic.queries(queries)
    return lambda: len([[(hit.docid, hit.score) for hit in searcher.search(text, k)][:1] for text in texts])


def _stock(index: Path, k: int, queries: int) -> Round:
    encoder = tildev2.TildeQueryEncoder.from_index(index)
    return _reading(pyserini("search.lucene").LuceneImpactSearcher(str(index), encoder, min_idf=-1), k, queries)


def _stock_bm25(index: Path, queries: int) -> Round:
    return _reading(pyserini("search.lucene").LuceneSearcher(str(index / "bm25")), 1000, queries)


def _ours(index: Path, k: int, queries: int, **options: Any) -> Round:
    return _reading(tildev2.TildeSearcher(index, **options), k, queries)


def _batched(index: Path, threads: int, queries: int) -> Round:
    searcher, texts = tildev2.TildeSearcher(index), synthetic.queries(queries)
    return lambda: len(searcher.batch_search(texts, list(map(str, range(queries))), 1000, threads))


def run(work: Path, passages: int, threads: int, rounds: int) -> None:
    index = synthetic.text_index(work, passages, threads)
    queries = 200 if passages < 1_000_000 else 40
    pisa_index = pisa.build(work, passages)
    for k in (1000, 10):
        count = queries if k > 10 else 5 * queries  # enough for the JVM to compile its loops
        contenders: dict[str, Callable[[], Round]] = {
            "stock LuceneImpactSearcher": partial(_stock, index, k, count),
            **{f"PISA, {name}": partial(pisa.searching, pisa_index, name, k, count) for name in pisa.ALGORITHMS},
            "TildeSearcher, rerank_depth=0": partial(_ours, index, k, count, rerank_depth=0),
            "TildeSearcher": partial(_ours, index, k, count),
        }
        report(f"Retrieve {k} hits from {passages:,} passages, a query", race(contenders, rounds, warm_up=2))
    contenders = {
        "stock LuceneSearcher, no re-ranking": partial(_stock_bm25, index, queries),
        "TildeSearcher, first_stage='bm25'": partial(_ours, index, 1000, queries, first_stage="bm25"),
    }
    report(f"BM25's top 1000 of {passages:,} passages, a query", race(contenders, rounds, warm_up=2))
    contenders = {f"threads={n}": partial(_batched, index, n, 2 * queries) for n in sorted({1, threads})}
    report(f"batch_search, 1000 hits from {passages:,} passages, a query", race(contenders, rounds, warm_up=2))
