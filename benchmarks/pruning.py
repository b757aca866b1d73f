"""What `index --prune` costs in quality, and saves in size and time. Stored weights are indexed anew."""

from functools import partial
from pathlib import Path
from statistics import fmean

import tildev2_pyserini as tildev2
from tildev2_pyserini.evaluation.measures import evaluate
from tildev2_pyserini.evaluation.printing import aligned
from tildev2_pyserini.formats.qrels import read_qrels
from tildev2_pyserini.formats.topics import read_topics
from tildev2_pyserini.indexing.writer import add_passages
from tildev2_pyserini.store.commit import holds_index, writing
from tildev2_pyserini.store.snapshot import Index

from . import real, retrieval
from .effectiveness import default_index

FRACTIONS = (0, 0.25, 0.5, 0.75)
COLLECTIONS = ("scifact", "cranfield", "cacm", "mlquestions", "antique-pool")  # dl19 is only a pool to re-rank
_WAYS = {"impacts": {"rerank_depth": 0}, "default": {}}


def _pruned(index: Path, corpus: Path, fraction: float, threads: int) -> Path:
    if fraction and not holds_index(index.with_name(name := f"{index.name}-pruned-{fraction}")):
        with writing(index.with_name(name)) as folder:
            add_passages(folder, None, real.stored_passages(index, corpus), "original", [], threads, fraction)
    return index.with_name(name) if fraction else index


def prepare(work: Path, data: Path, threads: int) -> dict[float, dict[str, Path]]:
    """For each fraction, the index of each collection and that of all real passages."""
    whole = {name: (default_index(work, data / name), data / name / "corpus.tsv") for name in COLLECTIONS}
    whole["real"] = real.index(work, data, threads), real.corpus(work, data)
    return {part: {name: _pruned(*whole[name], part, threads) for name in whole} for part in FRACTIONS}


def _ndcg(index: Path, collection: Path, options: dict[str, int]) -> float:
    searcher, topics = tildev2.TildeSearcher(index, **options), read_topics(collection / "queries.tsv")
    hits = {qid: searcher.search(text) for qid, text in topics.items()}
    return fmean(evaluate(read_qrels(collection / "qrels.txt"), hits, ["nDCG@10"])["nDCG@10"].values())


def run(work: Path, data: Path, threads: int, rounds: int) -> None:
    indexes = prepare(work, data, threads)
    openers = {
        f"{way} at {fraction}": partial(retrieval.ours, indexes[fraction]["real"], 10, **options)
        for fraction in FRACTIONS
        for way, options in _WAYS.items()
    }
    times, _ = retrieval.timed(openers, real.queries(data), 2000, rounds)
    rows = [["--prune", "postings", "MB", "impact MB", *(f"{way} {x}" for way in _WAYS for x in ("nDCG@10", "ms"))]]
    for fraction, own in indexes.items():
        manifest = Index(own["real"]).manifest
        postings = sum(segment.postings for segment in manifest.segments) / manifest.passages
        size = sum(file.size for file in manifest.files.values()) / 1e6
        impact_size = sum(file.size for name, file in manifest.files.items() if "/" not in name) / 1e6
        rows.append([str(fraction), f"{postings:.0f}", f"{size:.0f}", f"{impact_size:.0f}"])
        for way, options in _WAYS.items():
            quality = fmean(_ndcg(own[name], data / name, options) for name in COLLECTIONS)
            rows[-1] += [f"{quality:.4f}", f"{1000 * times[f'{way} at {fraction}'].median:.3f}"]
    print(f"\nPruning: the real index's size and time for ten hits, and five collections' mean\n{aligned(rows)}")
