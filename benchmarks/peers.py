"""Other engines on the same impacts, and other kinds of search on the same passages.

Each has a function that builds its files from one of our indexes, and one that opens them as an `Engine`.
"""

import multiprocessing
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tildev2_pyserini import TildeQueryEncoder
from tildev2_pyserini.indexing.exports import export_index
from tildev2_pyserini.models.vocabulary import Vocabulary
from tildev2_pyserini.store.batch import impacts
from tildev2_pyserini.store.embedding_codes import unpack
from tildev2_pyserini.store.snapshot import Index

from . import real

PISA_ALGORITHMS = ("block_max_wand", "block_max_maxscore", "maxscore")
BACKBONE = "sentence-transformers/all-MiniLM-L6-v2"
Hits = list[tuple[str, float]]


class Engine(NamedTuple):
    search: Callable[[Any], Iterator[Hits]]  # each prepared query's hits in turn
    prepare: Callable[[list[str]], Any] = list  # is not timed


def impact_matrix(index: Path) -> tuple[sparse.csr_array, list[str], list[str]]:
    """A row for each passage and a column for each term, with the passages' ids and the terms."""
    opened = Index(index)
    terms, scale = Vocabulary.load(opened.tokenizer_folder).tokens, opened.manifest.encoding.impact_scale
    parts, ids = [], []
    for chunk in opened.store.chunks():
        arrays = impacts(chunk.weights, scale).astype(np.uint16), chunk.tokens, chunk.offsets.astype(np.int32)
        parts.append(sparse.csr_array(arrays, (len(chunk.ids), len(terms))))
        ids += chunk.ids
    return sparse.vstack(parts, "csr"), ids, terms


def _tokenized(index: Path, texts: list[str]) -> list[dict[str, int]]:
    return list(map(TildeQueryEncoder.from_index(index).encode, texts))


def _folder(index: Path, engine: str) -> Path:
    return index.with_name(f"{index.name}-{engine}")


def build(index: Path, engine: str) -> None:
    """In a process of its own, for the memory."""
    if (folder := _folder(index, engine)).exists():
        return
    shutil.rmtree(unfinished := _folder(index, f"{engine}-unfinished"), ignore_errors=True)
    unfinished.mkdir()
    builders = {"pisa": _build_pisa, "bmp": _build_bmp, "seismic": _build_seismic, "bm25s": _build_bm25s}
    process = multiprocessing.get_context("spawn").Process(target=builders[engine], args=(index, unfinished))
    process.start()
    process.join()
    if process.exitcode:
        raise SystemExit(f"building {folder} failed")
    unfinished.rename(folder)


def _pisa_index(folder: Path) -> Any:
    from pyterrier_pisa import PisaIndex

    return PisaIndex(str(folder), stemmer="none", stops="none", threads=1)


def _build_pisa(index: Path, folder: Path) -> None:
    """PISA's binary collection is written directly, since its Python indexer takes many times as long."""
    from pyterrier_pisa import _pisathon

    _pisa_index(folder).toks_indexer(scale=1).index([{"docno": "0", "toks": {"a": 1}}])  # for its settings file
    matrix, ids, terms = impact_matrix(index)
    np.append(len(ids), matrix.sum(axis=1)).astype(np.uint32).tofile(folder / "inv.sizes")
    matrix = matrix.tocsc()
    used = sorted(np.flatnonzero(np.diff(matrix.indptr)), key=terms.__getitem__)
    with (folder / "inv.docs").open("wb") as documents, (folder / "inv.freqs").open("wb") as frequencies:
        documents.write(np.array([1, len(ids)], np.uint32))
        for term in used:
            own = slice(*matrix.indptr[term : term + 2])
            for file, values in ((documents, matrix.indices[own]), (frequencies, matrix.data[own])):
                file.write(np.append(len(values), values).astype(np.uint32))
    for name, lexicon, lines in (("documents", "doclex", ids), ("terms", "termlex", [terms[term] for term in used])):
        (folder / f"fwd.{name}").write_text("".join(f"{line}\n" for line in lines), "utf-8")
        _pisathon.build_binlex(str(folder / f"fwd.{name}"), str(folder / f"fwd.{lexicon}"))
    _pisa_index(folder).quantized()  # compresses it


def pisa(index: Path, k: int, algorithm: str) -> Engine:
    """PISA at its best: all queries in one call, so that pandas costs it next to nothing, and no tokenizer."""
    import pandas

    retriever = _pisa_index(_folder(index, "pisa")).quantized(num_results=k, query_algorithm=algorithm, toks_scale=1)

    def prepare(texts: list[str]) -> Any:
        return pandas.DataFrame({"qid": range(len(texts)), "query_toks": _tokenized(index, texts)})

    def search(frame: Any) -> Iterator[Hits]:
        found = retriever.transform(frame)
        docids, scores = found["docno"].tolist(), found["score"].tolist()
        ends = np.searchsorted(found["qid"].to_numpy(), np.arange(len(frame) + 1)).tolist()
        return (list(zip(docids[own], scores[own], strict=True)) for own in map(slice, ends, ends[1:]))

    return Engine(search, prepare)


def _build_bmp(index: Path, folder: Path) -> None:
    from bmp import Indexer

    indexer = Indexer(str(folder / "index.bmp"), bsize=32, compress_range=False)  # its defaults
    matrix, ids, terms = impact_matrix(index)
    tokens = np.array(terms, object)
    for docid, own in zip(ids, map(slice, matrix.indptr[:-1], matrix.indptr[1:]), strict=True):
        vector = zip(tokens[matrix.indices[own]].tolist(), matrix.data[own].tolist(), strict=True)
        indexer.add_document(docid, dict(vector))
    indexer.finish()


def bmp(index: Path, k: int, alpha: float) -> Engine:
    """An alpha of 1 is its exact mode."""
    from bmp import Searcher

    searcher = Searcher(str(_folder(index, "bmp") / "index.bmp"))

    def prepare(texts: list[str]) -> list[dict[str, int]]:
        """BMP panics if it knows none of a query's terms."""
        terms = Vocabulary.load((opened := Index(index)).tokenizer_folder).tokens
        known = {terms[token] for token in np.flatnonzero(opened.store.largest_weights(len(terms)))}
        return [query if not known.isdisjoint(query) else {} for query in _tokenized(index, texts)]

    def hits(query: dict[str, int]) -> Hits:
        return list(zip(*searcher.search(query, k, alpha, 1.0), strict=True)) if query else []

    return Engine(partial(map, hits), prepare)


def _build_seismic(index: Path, folder: Path) -> None:
    """Its default of 3,500 postings a term is for MS MARCO, which has over 50 times as many passages."""
    from seismic import SeismicIndex

    export_index(index, "jsonl", vectors := folder / "vectors.jsonl")
    SeismicIndex.build(str(vectors), n_postings=200).save(str(folder / "our"))
    vectors.unlink()


def seismic(index: Path, k: int, heap_factor: float) -> Engine:
    from seismic import SeismicIndex, get_seismic_string

    searcher = SeismicIndex.load(str(_folder(index, "seismic") / "our.index.seismic"))

    def prepare(texts: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
        queries = _tokenized(index, texts)
        return [(np.array(list(q), get_seismic_string()), np.array(list(q.values()), np.float32)) for q in queries]

    def hits(query: tuple[np.ndarray, np.ndarray]) -> Hits:
        return [(docid, score) for _, score, docid in searcher.search("", *query, k, 10, heap_factor)]

    return Engine(partial(map, hits), prepare)


def _bm25s_tokens(texts: list[str], **options: bool) -> Any:
    import bm25s
    import Stemmer

    return bm25s.tokenize(texts, stopwords="en", stemmer=Stemmer.Stemmer("english"), show_progress=False, **options)


def _build_bm25s(index: Path, folder: Path) -> None:
    import bm25s

    retriever = bm25s.BM25(k1=0.9, b=0.4)
    retriever.index(_bm25s_tokens(list(real.texts(index.with_suffix(".tsv")))), show_progress=False)
    retriever.save(folder)


def bm25s(index: Path, k: int) -> Engine:
    """With its faster backend, and all queries in one call. A passage's id is its number."""
    from bm25s import BM25

    retriever = BM25.load(_folder(index, "bm25s"), override_params={"backend": "numba"})

    def search(texts: list[str]) -> Iterator[Hits]:
        found = retriever.retrieve(_bm25s_tokens(texts, return_ids=False), k=k, show_progress=False, n_threads=1)
        rankings = zip(found.documents.tolist(), found.scores.tolist(), strict=True)
        return (list(zip(map(str, rows), scores, strict=True)) for rows, scores in rankings)

    return Engine(search)


def dense(index: Path, k: int, searches: bool) -> Engine:
    """The default model's backbone, and an exact Faiss index of the embeddings that our index has from it."""
    import faiss
    import torch
    from sentence_transformers import SentenceTransformer

    torch.set_num_threads(1)
    faiss.omp_set_num_threads(1)
    model = SentenceTransformer(BACKBONE, device="cpu")
    flat = faiss.IndexFlatIP(len(model.encode("")))
    for chunk in Index(index).store.chunks() if searches else ():
        flat.add(unpack(chunk.embeddings))

    def hits(text: str) -> Hits:
        scores, rows = flat.search(model.encode([text], show_progress_bar=False), k)
        return list(zip(map(str, rows[0].tolist()), scores[0].tolist(), strict=True))

    return Engine(partial(map, hits))
