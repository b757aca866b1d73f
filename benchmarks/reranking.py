"""Re-ranking string ids, from the query's text to sorted hits."""

import random
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tildev2_pyserini import TildeReranker
from tildev2_pyserini.indexing.writer import add_passages
from tildev2_pyserini.models.vocabulary import Vocabulary
from tildev2_pyserini.store.commit import writing
from tildev2_pyserini.store.snapshot import Index

from . import real
from .race import Round, race, report

_QUERIES, _WARM_UP, _MEMORY_QUERIES = 200, 2, 10_000
_COPIES = 2, 58  # of the real passages; the second makes about as many as MS MARCO has
Rerank = Callable[[str, list[str]], list[Any]]


def _dicts(index: Path) -> Rerank:
    """The authors' way: a dict of token weights for each passage."""
    opened, passages = Index(index), {}
    vocabulary = Vocabulary.load(opened.tokenizer_folder)
    for chunk in opened.store.chunks():
        for docid, own in zip(chunk.ids, map(slice, chunk.offsets[:-1], chunk.offsets[1:]), strict=True):
            passages[docid] = dict(zip(chunk.tokens[own].tolist(), chunk.weights[own].tolist(), strict=True))

    def rerank(query: str, ids: list[str]) -> list[tuple[str, float]]:
        tokens = [token for token in vocabulary.pieces(query) if token not in vocabulary.stop_ids]
        hits = []
        for docid in ids:
            weights, score = passages[docid], 0.0
            for token in tokens:
                if token in weights:
                    score += weights[token]
            hits.append((docid, score))
        return sorted(hits, key=lambda hit: hit[1], reverse=True)

    return rerank


def _reranker(index: Path, **options: Any) -> Rerank:
    return TildeReranker(index, **options).rerank


def _real(opener: Callable[[Path], Rerank], index: Path, data: Path, depth: int, rounds: int) -> Round:
    """Each query is new, and has random candidates of its own."""
    rerank, rng, queries, passages = opener(index), random.Random(0), iter(real.queries(data)), len(Index(index).store)
    jobs = [
        [(next(queries), list(map(str, rng.sample(range(passages), depth)))) for _ in range(_QUERIES)]
        for _ in range(_WARM_UP + rounds)
    ]
    waiting = iter(jobs)
    return lambda: len([rerank(query, ids)[0] for query, ids in next(waiting)])


def _without_kept_inputs(index: Path, queries: list[str]) -> Round:
    """For memory alone. `_real` keeps all rounds' queries and ids, which take about as much as the re-ranker."""
    rerank, rng, passages = _reranker(index), random.Random(0), range(len(Index(index).store))
    return lambda: len([rerank(query, list(map(str, rng.sample(passages, 1000))))[0] for query in queries])


def _opening(index: Path) -> Round:
    return lambda: len([TildeReranker(index)])


def _building(original: Path, index: Path, copies: int, threads: int) -> Round:
    def one_round() -> int:
        with writing(index) as target:
            add_passages(target, None, real.repeated(real.stored_vectors(original), copies), "original", [], threads)
        return 1

    return one_round


def run(work: Path, data: Path, threads: int, rounds: int) -> None:
    job = real.weights_index(work, data, threads), data, 1000, rounds
    contenders = {"dict of dicts": partial(_real, _dicts, *job), "TildeReranker": partial(_real, _reranker, *job)}
    report("Re-rank 1000 random passages by Equation 2, a query", race(contenders, rounds, _WARM_UP))


def run_default_model(work: Path, data: Path, threads: int, rounds: int) -> None:
    index, plain = real.index(work, data, threads), real.weights_index(work, data, threads)
    for depth in (100, 1000):
        contenders = {
            "Equation 2 alone": partial(_real, _reranker, plain, data, depth, rounds),
            "mini-v2's default": partial(_real, _reranker, index, data, depth, rounds),
            "with a neural query": partial(_real, partial(_reranker, neural_query=True), index, data, depth, rounds),
        }
        report(f"Re-rank {depth} random passages, a query", race(contenders, rounds, _WARM_UP))


def run_at_ms_marco_size(work: Path, data: Path, threads: int, rounds: int) -> None:
    original = real.index(work, data, threads)
    copies = {f"{count * len(Index(original).store):,} passages": count for count in _COPIES}
    folders = {name: work / f"store-x{count}" for name, count in copies.items()}

    def store_mb(name: str) -> str:
        return f"{sum(path.stat().st_size for path in folders[name].glob('tildev2/segment-*/*')) / 1e6:.0f}"

    building = {name: partial(_building, original, folders[name], count, threads) for name, count in copies.items()}
    report("Build a forward store and its impact index", race(building, 1, warm_up=0), "s", store_MB=store_mb)
    report("Open it", race({name: partial(_opening, folder) for name, folder in folders.items()}, rounds))
    reranking = {name: partial(_real, _reranker, folder, data, 1000, rounds) for name, folder in folders.items()}
    warm, queries = race(reranking, rounds, _WARM_UP), real.queries(data)[:_MEMORY_QUERIES]
    lean = race({name: partial(_without_kept_inputs, folder, queries) for name, folder in folders.items()}, 1, 0)
    report("Re-rank 1000 from it, a query", warm, private_MB=lambda name: f"{lean[name].private_mb:.0f}")
