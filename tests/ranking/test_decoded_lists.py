"""Search over the lists that are decoded from Lucene, against brute force and stock Anserini."""

import random

import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import equation_2, pairs, write_jsonl

import tildev2_pyserini
from tildev2_pyserini import build_index, delete_passages
from tildev2_pyserini.lucene.jvm import pyserini
from tildev2_pyserini.lucene.searchers import bm25_terms
from tildev2_pyserini.ranking import list_cache, lucene_parts


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    """Two segments with deletions, and passages without text, which the BM25 index leaves out."""
    folder, records = tmp_path_factory.mktemp("lists"), samples.records(1500)
    random.Random(1).shuffle(records)
    for record in records[::7]:
        record["contents"] = ""
    for number, part in enumerate((records[:1100], records[1000:])):
        corpus = write_jsonl(folder / "c.jsonl", part)
        build_index(corpus, folder / "index", append=number > 0, filter_fields=["colour"])
    delete_passages(folder / "index", [record["id"] for record in records[::20]])
    return folder / "index", [record for number, record in enumerate(records) if number % 20]


@pytest.mark.parametrize(
    ("rows", "misses", "heap"), [(333, 2000, 10**9), (10**6, 3, 10**9), (700, 2000, 30_000)], ids=str
)
def test_ranges_whole_decoding_and_a_full_cache_change_no_hit(changed, monkeypatch, rows, misses, heap):
    monkeypatch.setattr(lucene_parts, "RANGE", rows)
    monkeypatch.setattr(lucene_parts, "largest_heap", lambda: heap)
    monkeypatch.setattr(list_cache, "_MISSES_BEFORE_ALL", misses)
    index, records = changed
    impacts, bm25 = (tildev2_pyserini.TildeSearcher(index, first_stage=s, rerank_depth=0) for s in ("impact", "bm25"))
    stock, rng = pyserini("search.lucene").LuceneSearcher(str(index / "bm25")), random.Random(2)
    vectors = {record["id"]: record["vector"] for record in records}
    red = {record["id"]: record["vector"] for record in records if record["colour"] == "red"}
    for repeats in (1, 2, 3, 1, 700, 1):  # 700 needs wide sums
        words = [*rng.sample(samples.WORDS, 4), "zebra", *repeats * [rng.choice(samples.WORDS[:5])]]
        query = " ".join(words)
        expected, expected_red = equation_2(vectors, words), equation_2(red, words)
        for k in (1, 40, 2000):
            assert pairs(impacts.search(query, k)) == expected[:k]
            assert pairs(impacts.search(query, k, where={"colour": "red"})) == expected_red[:k]
        all_bm25 = bm25.search(query, 2000)
        assert dict(pairs(all_bm25)) == pytest.approx(dict(pairs(stock.search(query, 2000))), rel=1e-6, abs=1e-3)
        assert bm25.search(query, 40) == sorted(all_bm25, key=lambda hit: (-hit.score, hit.docid))[:40]
        assert bm25.search(query, 40, where={"colour": "red"}) == [hit for hit in all_bm25 if hit.docid in red][:40]
    cache = impacts._reader.lucene._cache
    assert any(lists._is_complete for lists in cache._kinds.values()) == (misses == 3)
    assert sum(len(block) for lists in cache._kinds.values() for block in lists._blocks) < heap


@settings(derandomize=True, deadline=None)
@given(st.text("aesAB1 .'_-\t\u0301\u0e31\u0e01\u202f\u200d北é", max_size=50))
def test_analyzing_by_remembered_parts_equals_anserinis_analysis_of_the_whole(text):
    analysis = pyserini("analysis")
    terms = analysis.Analyzer(analysis.get_lucene_analyzer()).analyze(text)
    assert bm25_terms(text) == {term: terms.count(term) for term in terms}
