"""`index --prune` drops each passage's smallest weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import equation_2, manifest, pairs, stored_vectors, write_vectors

import tildev2_pyserini
from tildev2_pyserini import TildeError, build_index, delete_passages
from tildev2_pyserini.indexing.pruning import pruned
from tildev2_pyserini.store.batch import Vectors

VECTORS = st.lists(st.dictionaries(st.integers(0, 70_000), st.sampled_from([2**-20, 0.5, 1, 3000])), min_size=1)


@given(VECTORS, st.integers(0, 99))
def test_the_largest_weights_stay_in_their_order(vectors, percent):
    rows = [(np.array(list(v), np.int64), np.array(list(v.values()), np.float16)) for v in vectors]
    kept = pruned(Vectors.from_rows([""] * len(rows), rows), percent / 100)
    for vector, start, end in zip(vectors, kept.offsets[:-1], kept.offsets[1:], strict=True):
        dropped = sorted(vector, key=lambda token: (vector[token], -token))[: len(vector) * percent // 100]
        postings = zip(kept.tokens[start:end].tolist(), kept.weights[start:end].tolist(), strict=True)
        assert list(postings) == [posting for posting in vector.items() if posting[0] not in dropped]


def test_the_index_remembers_the_fraction_for_appends(tildev2, tmp_path):
    index, first = tmp_path / "index", {"a": {"sky": 9, "red": 1, "blue": 5}, "b": {"red": 2}, "c": {"sea": 1}}
    tildev2("index", "--input", write_vectors(tmp_path / "1.jsonl", first), "--index", index, "--prune", 0.5)
    delete_passages(index, ["c"])
    more = write_vectors(tmp_path / "2.jsonl", {"d": {"sky": 2, "red": 7}})
    with pytest.raises(TildeError, match=r"built with --prune 0\.5"):
        build_index(more, index, append=True, prune=0)
    build_index(more, index, append=True)
    expected = {"a": {"sky": 9, "blue": 5}, "b": {"red": 2}, "d": {"red": 7}}
    assert stored_vectors(index) == expected and manifest(index)["prune"] == 0.5
    hits = tildev2_pyserini.TildeSearcher(index, rerank_depth=0).search("red sky")
    assert pairs(hits) == equation_2(expected, ["red", "sky"])


@pytest.mark.parametrize("fraction", [1, -0.1, 50, float("nan"), "half"])
def test_a_wrong_fraction_is_refused_before_any_work(tmp_path, fraction):
    with pytest.raises(TildeError, match="from 0 to below 1"):
        build_index([("a", "text")], tmp_path / "index", prune=fraction)
    assert not list(tmp_path.iterdir())
