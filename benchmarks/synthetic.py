"""Seeded synthetic passages and queries, kept in the work folder between runs."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from tildev2_pyserini.indexing.sources.weights import WeightSource
from tildev2_pyserini.indexing.writer import add_passages
from tildev2_pyserini.models.sources import bert_vocabulary
from tildev2_pyserini.store.batch import Vectors, impacts
from tildev2_pyserini.store.commit import holds_index, writing
from tildev2_pyserini.store.manifest import Encoding

SCALE, BATCH = 16, 10_000
VOCABULARY = bert_vocabulary()
TERMS = np.array(VOCABULARY.tokens, object)
_WORDS = np.array([n for n, t in enumerate(TERMS) if t.isascii() and t.isalpha() and n not in VOCABULARY.stop_ids])
_POSTINGS, _TEXT_WORDS = 105, 55


def _draw(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Whole words of BERT's vocabulary, the one of rank r with a chance of about 1 / (r + 20)."""
    return _WORDS[(20 * (1 + len(_WORDS) / 20) ** rng.random(shape) - 20).astype(int)]


@cache
def _rows(seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    drawn = [list(dict.fromkeys(row))[:_POSTINGS] for row in _draw(rng, BATCH, 2 * _POSTINGS).tolist()]
    weights = np.ceil(rng.gamma(2, 1.25 * SCALE, (BATCH, _POSTINGS))) / SCALE
    return np.array(drawn, np.uint16), weights.astype(np.float16)


def batches(passages: int) -> Iterator[Vectors]:
    """After 300,000 passages the vectors come again, under new ids."""
    for start in range(0, passages, BATCH):
        tokens, weights = _rows(start // BATCH % 30)
        ids = [str(number) for number in range(start, min(start + BATCH, passages))]
        yield Vectors(ids, np.arange(len(ids) + 1) * _POSTINGS, tokens[: len(ids)].ravel(), weights[: len(ids)].ravel())


def filter_values(number: int) -> dict[str, int]:
    return {"half": number % 2, "thousandth": number % 1000}


def with_text(batch: Vectors) -> Vectors:
    """The first terms of each vector become its text, and its record gets the fields to filter by."""
    batch.texts = list(map(" ".join, TERMS[batch.tokens.reshape(len(batch.ids), -1)[:, :_TEXT_WORDS]].tolist()))
    batch.records = [msgspec.json.encode(filter_values(int(docid))).decode() for docid in batch.ids]
    return batch


def queries(count: int) -> list[str]:
    return [" ".join(TERMS[row]) for row in _draw(np.random.default_rng(99), count, 5)]


def vector_folder(work: Path, passages: int) -> Path:
    """A JsonVectorCollection, in enough files for each of Anserini's threads."""
    folder, unfinished = work / f"vectors-{passages}", work / "unfinished"
    if not folder.exists():
        unfinished.mkdir(parents=True, exist_ok=True)
        for number, batch in enumerate(batches(passages)):
            terms, values = (
                a.reshape(BATCH, -1).tolist() for a in (TERMS[batch.tokens], impacts(batch.weights, SCALE))
            )
            records = zip(batch.ids, map(dict, map(zip, terms, values)), strict=True)
            lines = msgspec.json.Encoder().encode_lines([{"id": i, "contents": "", "vector": v} for i, v in records])
            (unfinished / f"{number:04}.jsonl").write_bytes(lines)
        unfinished.rename(folder)
    return folder


def text_index(work: Path, passages: int, threads: int) -> Path:
    """An index of the same vectors, whose BM25 part has the first 55 terms of each as its text."""
    if not holds_index(folder := work / f"index-{passages}"):
        encoding = Encoding(impact_scale=SCALE)
        source = WeightSource(
            "synthetic", encoding, VOCABULARY, lambda: map(with_text, batches(passages)), size=passages
        )
        with writing(folder) as target:
            add_passages(target, None, source, "original", list(filter_values(0)), threads)
    return folder
