"""Retrieval and re-ranking against brute force."""

import json
import random
import shutil
import threading
from types import SimpleNamespace

import pytest
import samples
from samples import equation_2, pairs, read_trec, stored_vectors

import tildev2_pyserini
from tildev2_pyserini import TildeError, TildeQueryEncoder, TildeReranker, build_index
from tildev2_pyserini.store import segment


def searcher(*arguments, **options):
    return tildev2_pyserini.TildeSearcher(*arguments, **options)


def query_tokens(index, text):
    return [token for token, count in TildeQueryEncoder.from_index(index).encode(text).items() for _ in range(count)]


@pytest.fixture(scope="module")
def vectors(collection):
    return stored_vectors(collection.index)


def test_top_k_is_exact_over_many_windows_and_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(segment, "_CHUNK_POSTINGS", 9000)
    rng, words = random.Random(5), samples.WORDS[:30]
    vectors = {
        f"p{number}": {
            word: rng.randint(1, 3 + 9 * words.index(word)) for word in rng.choices(words, samples.SKEW[:30], k=6)
        }
        for number in rng.sample(range(20_000), 20_000)
    }
    build_index(samples.write_vectors(tmp_path / "v.jsonl", vectors), tmp_path / "index")
    ours = searcher(tmp_path / "index", rerank_depth=0)
    for _ in range(25):
        query = rng.choices(words, k=rng.randint(1, 7))
        expected = equation_2(vectors, query)
        for k in (1, 10, 1000, 10**10):
            assert pairs(ours.search(" ".join(query), k)) == expected[:k]


def test_full_retrieval_is_equation_2(collection, vectors):
    ours = searcher(collection.index)
    for text in collection.topics.values():
        assert pairs(ours.search(text, 1000)) == equation_2(vectors, query_tokens(collection.index, text))


@pytest.mark.parametrize("stage", ["impact", "bm25"])
def test_hits_below_the_depth_keep_their_order_underneath(collection, vectors, stage):
    plain, reranked = (searcher(collection.index, first_stage=stage, rerank_depth=depth) for depth in (0, 7))
    for text in collection.topics.values():
        first, hits = [hit.docid for hit in plain.search(text, 20)], reranked.search(text, 20)
        assert pairs(hits[:7]) == equation_2(vectors, query_tokens(collection.index, text), first[:7])
        assert [hit.docid for hit in hits[7:]] == first[7:] and hits[6].score > hits[7].score > hits[8].score
        assert reranked.search(text, 3) == hits[:3]
        assert TildeReranker(collection.index).rerank(text, first, depth=7) == hits


def test_threads_share_a_searcher_and_a_reranker(collection):
    ours, reranker, texts = (
        searcher(collection.index, first_stage="bm25"),
        TildeReranker(collection.index),
        list(collection.topics.values()) * 9,
    )
    expected, results = [ours.search(text, 50) for text in texts], []
    assert list(ours.batch_search(texts, list(map(str, range(len(texts)))), 50, 3).values()) == expected

    def work():
        results.append([reranker.rerank(text, ours.search(text, 50)[::-1]) for text in texts])

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == [expected] * 4


def test_a_candidate_that_the_index_lacks_is_reported(collection, tildev2, tmp_path):
    with pytest.warns(UserWarning, match=r"lacks 1 candidate \(ghost\)"):
        hits = TildeReranker(collection.index).rerank("river", ["ghost", "d1", "d2"])
    assert hits[2].docid == "ghost" and hits[2].score < hits[1].score
    flags = ["--index", collection.index, "--topics", collection.topics_file, "--output", tmp_path / "out", "--run"]
    told = tildev2("rerank", *flags, samples.write_trec(tmp_path / "run", {"1": ["ghost", "d1"]})).err
    assert "lacks 1 candidate (ghost)" in told and "no candidates for 11 topics" in told
    assert "lacks all" in tildev2("rerank", *flags, samples.write_trec(tmp_path / "run", {"1": ["ghost"]}), fails=True)
    assert "(77)" in tildev2("rerank", *flags, samples.write_trec(tmp_path / "run", {"77": ["d1"]}), fails=True)


@pytest.mark.parametrize("output_format", ["trec", "msmarco"])
def test_rerank_of_a_run_file_is_search(collection, tildev2, tmp_path, output_format):
    common = ["--index", collection.index, "--topics", collection.topics_file, "--output"]
    bm25 = ["--first-stage", "bm25", "--hits", 60]
    tildev2("search", *common, tmp_path / "bm25", *bm25, "--rerank-depth", 0, "--output-format", output_format)
    told = tildev2("search", *common, tmp_path / "both", *bm25, "--rerank-depth", 25, "--threads", 2, "--batch-size", 5)
    tildev2("rerank", *common, tmp_path / "reranked", "--run", tmp_path / "bm25", "--rerank-depth", 25)
    assert (tmp_path / "reranked").read_text() == (tmp_path / "both").read_text()
    assert len(read_trec(tmp_path / "both")) == 12 and not told.out
    assert all(stage in told.err for stage in ("query processing", "retrieval", "re-ranking"))


def test_queries_without_tokens_work_and_are_named(collection, tildev2, tmp_path):
    topics = samples.write_tsv(tmp_path / "t.tsv", {"007": "river", "q2": "the of and", "-3": "天空", "ru": "небо"})
    told = tildev2("search", "--index", collection.index, "--topics", topics, "--output", tmp_path / "run").err
    assert {*read_trec(tmp_path / "run")} - {"ru"} == {"007"}
    assert "unsupported script (q2, -3)" in told and "lost letters of an unsupported script (ru)" in told
    assert pairs(TildeReranker(collection.index).rerank("the", ["d9", "d1"])) == [("d9", 0), ("d1", 0)]
    with pytest.warns(UserWarning, match="ghost"):
        assert pairs(TildeReranker(collection.index).rerank("the", ["ghost", "d1"])) == [("d1", 0), ("ghost", -1)]
    assert TildeReranker(collection.index).rerank("river", []) == []


def test_a_query_of_2000_different_tokens(collection, vectors):
    words = sorted({token for vector in vectors.values() for token in vector if token.isascii() and token.isalpha()})
    words = list(
        dict.fromkeys(
            words
            + [w for w in (collection.index / "tildev2" / "vocab.txt").read_text().split()[3000:6000] if w.isalpha()]
        )
    )
    tokens = query_tokens(collection.index, " ".join(words))
    assert len(set(tokens)) > 2000
    for stage in ("impact", "bm25"):
        hits = searcher(collection.index, first_stage=stage).search(" ".join(words), 1000)
        assert len(hits) > 590 and pairs(hits) == equation_2(vectors, tokens, [hit.docid for hit in hits])


def test_ids_come_back_as_typed(weighter, tildev2, tmp_path):
    ids = ["007", "7", "-3", "q12", "café", "😀x", "\uffee"]
    build_index(
        [(key, f"river 🌊 {key}") for key in ids] + [("blank", " ")], tmp_path / "índex", encoder=weighter.folder
    )
    for stage in ("impact", "bm25"):
        assert {hit.docid for hit in searcher(tmp_path / "índex", first_stage=stage).search("river")} == set(ids)
    assert "\t😀x\t" in (shown := tildev2("search", "--index", tmp_path / "índex", "--query", "river").out)
    assert "river 🌊 😀x\n" in shown
    assert pairs(TildeReranker(tmp_path / "índex").rerank("river", ["blank"])) == [("blank", 0)]


@pytest.mark.parametrize("passages", [[("only", "river")], [("a", ""), ("b", "")]])
def test_the_smallest_corpora(weighter, tmp_path, passages):
    build_index(iter(passages), tmp_path / "index", encoder=weighter.folder)
    assert [hit.docid for hit in searcher(tmp_path / "index").search("river")] == [i for i, text in passages if text]


def test_a_moved_read_only_index_is_searched_in_place(collection, tmp_path):
    moved = shutil.copytree(collection.index, tmp_path / "moved")
    before = {path: path.stat().st_mtime_ns for path in [moved, *moved.rglob("*")]}
    for path in before:
        path.chmod(0o555)
    ours = searcher(moved)
    assert ours.search("river stone") == searcher(collection.index).search("river stone")
    assert json.loads(ours.doc("d3").raw()) == {"id": "d3", "contents": collection.passages["d3"]}
    ours.close()
    assert {path: path.stat().st_mtime_ns for path in [moved, *moved.rglob("*")]} == before


def test_explain_adds_up_to_the_score(collection, vectors, tildev2):
    own = set(query_tokens(collection.index, collection.passages["d5"]))
    appended = next(token for token in vectors["d5"] if token not in own and token.isalpha())
    word = next(token for token in vectors["d5"] if token in own and token.isalpha())
    flags = ["--index", collection.index, "--docid", "d5", "--query", f"{word} of {word} {appended}?"]
    found = json.loads(tildev2("explain", *flags, "--output-format", "json").out)
    assert [(part["count"], part["from"]) for part in found["query"]] == [(2, "passage"), (1, "expansion")]
    assert found["score"] == pytest.approx(2 * vectors["d5"][word] + vectors["d5"][appended])
    assert found["dropped"] == ["of", "?"] and set(found["expansion"]) == set(vectors["d5"]) - own
    assert "dropped: of ?" in tildev2("explain", *flags).out
    assert "no passage 'x'" in tildev2("explain", "--index", collection.index, "--docid", "x", fails=True)


def test_a_notice_quotes_a_query_that_has_no_id(collection, tildev2):
    told = tildev2("search", "--index", collection.index, "--query", "of the")
    assert not told.out and "('of the'): impact retrieval finds nothing" in told.err


def test_wrong_arguments_are_refused(collection, tildev2):
    flags = ["--index", collection.index, "--query", "river", "--encoder", "mini-v1"]
    assert "leave out --encoder" in tildev2("search", *flags, fails=True)
    ours = searcher(collection.index)
    for call in (
        lambda: ours.search("river", 0),
        lambda: ours.search(None),
        lambda: searcher(collection.index, SimpleNamespace(encode=lambda _: {"river": 0.9})).search("river"),
        lambda: TildeReranker(collection.index).rerank("river", [("d1", 1.0)]),
        lambda: ours.batch_search(["a", "b"], ["1", "1"]),
        lambda: searcher(collection.index, rerank_depth=-1),
        lambda: searcher(collection.index, first_stage="no/such/index"),
        lambda: TildeReranker(collection.index).rerank("river", "d1"),
    ):
        with pytest.raises(TildeError):
            call()
