"""Real passages encoded by the default model, and real queries. The work folder keeps the indexes between runs."""

import dataclasses
import gzip
import random
from collections.abc import Iterator
from functools import cache
from itertools import count, islice
from pathlib import Path

import numpy as np

from tildev2_pyserini import build_index
from tildev2_pyserini.indexing.exports import export_index
from tildev2_pyserini.indexing.sources.weights import WeightSource
from tildev2_pyserini.indexing.writer import add_passages
from tildev2_pyserini.ranking.reader import IndexReader
from tildev2_pyserini.store.batch import Vectors, offsets_of
from tildev2_pyserini.store.commit import holds_index, writing
from tildev2_pyserini.store.embedding_codes import SCALE_BYTES
from tildev2_pyserini.store.snapshot import Index
from tildev2_pyserini.support.background import in_batches

COPIES = 10
_LONGEST = 900  # characters, which leaves passages about as long as MS MARCO's
_DROPPED, _WEIGHT_NOISE, _CODE_NOISE = 0.1, 0.2, 4


def _lines(path: Path) -> Iterator[str]:
    """Only a newline ends a line, since MS MARCO's text has other line breaks."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", newline="\n") as file:
        yield from (line.rstrip("\n") for line in file)


def corpus(work: Path, data: Path) -> Path:
    """The distinct passages of the collections and the training pairs, without the long ones."""
    if not (path := work / "real.tsv").exists():
        tables = [*sorted(data.glob("*/corpus.tsv")), *sorted(data.glob("train/*.tsv*"))]
        texts = [text for table in tables for line in _lines(table) for text in line.split("\t")[1:]]
        texts += _lines(data / "train" / "msmarco-passages.txt.gz")
        cleaned = (" ".join(text.split()) for text in texts)
        distinct = dict.fromkeys(text for text in cleaned if 0 < len(text) <= _LONGEST)
        unfinished = path.with_suffix(".unfinished")
        unfinished.write_text("".join(f"{number}\t{text}\n" for number, text in enumerate(distinct)), "utf-8")
        unfinished.rename(path)
    return path


def texts(corpus: Path) -> Iterator[str]:
    return (line.partition("\t")[2] for line in _lines(corpus))


@cache
def queries(data: Path) -> list[str]:
    """MS MARCO's, each once and in a seeded order."""
    distinct = list(dict.fromkeys(filter(str.strip, _lines(data / "train" / "msmarco-queries.txt.gz"))))
    random.Random(0).shuffle(distinct)
    return distinct


def index(work: Path, data: Path, threads: int) -> Path:
    if not holds_index(folder := work / "real"):
        build_index(corpus(work, data), folder, threads=threads)
    return folder


def larger_index(work: Path, data: Path, threads: int) -> Path:
    """Ten noisy copies of the real index's passages, one after the other."""
    if not holds_index(folder := work / f"real-x{COPIES}"):
        source = stored_passages(index(work, data, threads), corpus(work, data))
        copies, rng = repeated(source, COPIES), np.random.default_rng(0)
        noisy = dataclasses.replace(copies, batches=lambda: (with_noise(vectors, rng) for vectors in copies.batches()))
        with writing(folder) as target:
            add_passages(target, None, noisy, "original", [], threads)
    return folder


def vector_folder(work: Path, data: Path, threads: int) -> Path:
    """The real index's impacts as a JsonVectorCollection, in enough files for each of Anserini's threads."""
    if not (folder := work / "real-vectors").exists():
        (unfinished := work / "real-vectors-unfinished").mkdir(exist_ok=True)
        export_index(index(work, data, threads), "jsonl", whole := work / "real-vectors.jsonl")
        for number, lines in enumerate(in_batches(_lines(whole), 10_000)):
            (unfinished / f"{number:04}.jsonl").write_text("".join(f"{line}\n" for line in lines), "utf-8")
        whole.unlink()
        unfinished.rename(folder)
    return folder


def weights_index(work: Path, data: Path, threads: int) -> Path:
    """The same vectors without text or embeddings, so that a score is Equation 2 alone."""
    if not holds_index(folder := work / "real-weights"):
        build_index(vector_folder(work, data, threads), folder, threads=threads)
    return folder


def stored_vectors(folder: Path) -> WeightSource:
    """What the model made of a corpus, read back from its index, so that it need not run again."""
    reader = IndexReader(Index(folder))
    encoding, size = reader.index.manifest.encoding, len(reader.store)
    return WeightSource(str(folder), encoding, reader.vocabulary, reader.store.chunks, size=size, table=reader.table)


def stored_passages(folder: Path, corpus: Path) -> WeightSource:
    """The stored vectors with the corpus's texts."""
    source = stored_vectors(folder)

    def batches() -> Iterator[Vectors]:
        lines = texts(corpus)
        for vectors in source.batches():
            yield dataclasses.replace(vectors, texts=list(islice(lines, len(vectors.ids))))

    return dataclasses.replace(source, batches=batches)


def repeated(source: WeightSource, copies: int) -> WeightSource:
    """The source's passages so many times over, numbered anew from 0."""

    def batches() -> Iterator[Vectors]:
        numbers = map(str, count())
        for _ in range(copies):
            for vectors in source.batches():
                yield dataclasses.replace(vectors, ids=list(islice(numbers, len(vectors.ids))))

    return dataclasses.replace(source, batches=batches, size=copies * (source.size or 0))


def with_noise(vectors: Vectors, rng: np.random.Generator) -> Vectors:
    """A tenth of the postings go, the other weights move by about a fifth, and the embeddings a little."""
    kept = rng.random(len(vectors.tokens), np.float32) >= _DROPPED
    factors = np.exp(_WEIGHT_NOISE * rng.standard_normal(np.count_nonzero(kept), np.float32))
    embeddings = vectors.embeddings.copy()
    codes = embeddings[:, :-SCALE_BYTES]
    codes[:] = (codes + rng.integers(-_CODE_NOISE, _CODE_NOISE + 1, codes.shape, np.int16)).clip(-127, 127)
    return dataclasses.replace(
        vectors,
        offsets=offsets_of(kept)[vectors.offsets],
        tokens=vectors.tokens[kept],
        weights=(vectors.weights[kept] * factors).clip(min=2.0**-14).astype(np.float16),
        embeddings=embeddings,
    )
