"""The forward store and Equation 2, against dicts."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tildev2_pyserini.formats.ids import is_plain_id
from tildev2_pyserini.ranking.candidates import Candidates
from tildev2_pyserini.ranking.pipeline import rerank
from tildev2_pyserini.ranking.queries import Query
from tildev2_pyserini.ranking.stages.stored_weights import StoredWeights
from tildev2_pyserini.store import segment
from tildev2_pyserini.store.batch import Vectors, impacts
from tildev2_pyserini.store.forward import ForwardStore, ForwardWriter
from tildev2_pyserini.store.id_table import DuplicateId

IDS = st.text("07a-é😀", min_size=1, max_size=4) | st.text(min_size=1, max_size=12).filter(is_plain_id)
WEIGHTS = st.floats(2**-24, 60000, width=16) | st.sampled_from([1.0, 2.0])
STORES = st.dictionaries(IDS, st.dictionaries(st.integers(0, 9) | st.integers(0, 99), WEIGHTS), min_size=1, max_size=40)


def part(vectors, dtype=np.float16):
    rows = [(np.array(list(v), np.int64), np.array(list(v.values()), dtype)) for v in vectors.values()]
    return Vectors.from_rows(list(vectors), rows)


def written(folder, *parts):
    writer = ForwardWriter(Path(folder))
    for vectors in parts:
        writer.add(vectors)
    return ForwardStore([writer.finish()])


def in_segments(folder, vectors, size):
    ids = list(vectors)
    parts = [part({key: vectors[key] for key in ids[start : start + size]}) for start in range(0, len(ids), size)]
    return ForwardStore([written(Path(folder, str(n)), vectors).segments[0] for n, vectors in enumerate(parts)])


@given(STORES, st.lists(IDS | st.text(max_size=3)), st.integers(1, 9))
def test_the_store_gives_back_what_it_was_given(vectors, others, size):
    ids = list(vectors)
    with tempfile.TemporaryDirectory() as folder:
        store = in_segments(folder, vectors, 3 * size)
        asked = others + ids
        assert store.ids.rows(asked).tolist() == [ids.index(key) if key in vectors else -1 for key in asked]
        assert store.ids.names(store.ids.rows(ids[::-1])) == ids[::-1]
        assert [store.vector(row) for row in range(len(store))] == list(vectors.values())
        assert [ids[row] for row in store.ids.ranked(store.ids.rows(ids), np.ones(len(ids), np.float32))[0]] == sorted(
            ids, key=str.encode
        )


@given(STORES, st.dictionaries(st.integers(0, 9), st.integers(1, 300), min_size=1), st.integers(0, 45))
def test_reranking_is_equation_2_with_the_rest_underneath(vectors, query, depth):
    ids = list(vectors)
    scores = {key: float(np.float32(sum(n * v.get(t, 0) for t, n in query.items()))) for key, v in vectors.items()}
    expected = sorted(ids[:depth], key=lambda key: (-scores[key], key.encode()))
    with tempfile.TemporaryDirectory() as folder:
        reader = SimpleNamespace(store=in_segments(folder, vectors, 11), table=None)
        candidates, missing = Candidates.from_hits(reader, ids), []
        hits = rerank(StoredWeights(depth), Query("", weights=query), candidates, missing).hits()
    assert [hit.docid for hit in hits] == expected + ids[depth:] and not missing
    assert [hit.score for hit in hits[:depth]] == [scores[key] for key in expected]
    assert all(
        above.score > below.score for above, below in zip(hits[depth - 1 :], hits[depth:], strict=False) if depth
    )


def test_a_large_weight_or_token_id_widens_the_arrays(tmp_path):
    store = written(tmp_path, part({"a": {1: 0.5}}), part({"b": {70_000: 70_001}}, np.float32), part({"c": {1: 3}}))
    assert store.scores({1: 2, 70_000: 1}, np.arange(3, dtype=np.int32)).tolist() == [1, 70_001, 6]
    mixed = ForwardStore([*written(tmp_path / "narrow", part({"d": {1: 4}})).segments, *store.segments])
    assert mixed.scores({1: 2, 70_000: 1}, np.arange(4, dtype=np.int32)).tolist() == [8, 1, 70_001, 6]


def test_chunks_hold_each_row_once(tmp_path, monkeypatch):
    monkeypatch.setattr(segment, "_CHUNK_POSTINGS", 4)
    whole = part({f"d{n}": dict.fromkeys(range(n % 7), n + 1) for n in range(30)})
    chunks = list(written(tmp_path, whole).chunks())
    assert len(chunks) > 5 and [key for chunk in chunks for key in chunk.ids] == whole.ids
    assert np.array_equal(np.concatenate([chunk.weights for chunk in chunks]), whole.weights)
    assert np.array_equal(np.concatenate([np.diff(chunk.offsets) for chunk in chunks]), np.diff(whole.offsets))


def test_a_repeated_id_is_refused(tmp_path):
    with pytest.raises(DuplicateId, match="007"):
        written(tmp_path, part({"007": {}, "7": {}}), part({"007": {}}))


def test_impacts_are_rounded_and_never_zero_or_clipped():
    assert impacts(np.array([0.001, 0.1, 15.9, 100], np.float16), 16).tolist() == [1, 2, 254, 1600]
