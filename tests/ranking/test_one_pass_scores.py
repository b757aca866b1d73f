"""The default model in an index: its score against a plain sum, and what only BM25 or a late window can find."""

import json
import math
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import samples
from samples import pairs, stored_vectors, write_jsonl

import tildev2_pyserini
from tildev2_pyserini import TildeError, TildeReranker, build_index, delete_passages, optimize_index
from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.one_pass import OnePassEncoder
from tildev2_pyserini.models.words import word_stems

NATURE = Path(__file__).parents[2] / "docs" / "examples" / "nature" / "corpus.jsonl"
FILLER = "The committee met again on Tuesday to discuss the budget for the coming year. " * 143
TEXTS = {record["id"]: record["text"] for record in map(json.loads, NATURE.read_text().splitlines())}
TEXTS |= {"zh": "蜜蜂在夏天酿造蜂蜜。", "ru": "Пчёлы делают мёд.", "code": "The pump stops with XK-7731q.", "empty": ""}
TEXTS |= {"long": f"{FILLER} Volcanoes erupt when magma rises through the crust.", "filler": FILLER[:200]}
TEXTS |= {"middling": f"{FILLER[:3500]} The sky was blue."}
TEXTS |= samples.passages(150)
QUERIES = (
    "why is the sky blue",
    "what causes thunder",
    "river river stone",
    "蜂蜜 honey",
    "which committee met to discuss the blue sky budget",
)


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-pass")
    corpus = write_jsonl(folder / "corpus.jsonl", [{"id": docid, "contents": text} for docid, text in TEXTS.items()])
    build_index(corpus, folder / "index")
    return folder / "index"


def searcher(*arguments, **options):
    return tildev2_pyserini.TildeSearcher(*arguments, **options)


def test_the_score_is_the_sum_that_the_docs_give(index):
    encoder, texts = OnePassEncoder(load_checkpoint("mini-v2", "tildev2")), list(TEXTS.values())
    table, mix, encoded = encoder.table, encoder.table.mix, encoder.encode(texts)
    embeddings = np.array([passage.embedding * passage.scale for passage in encoded])
    words = [Counter(word_stems(text)) for text in texts]
    mean_length = sum(counts.total() for counts in words) / len(texts)

    def bm25(query, counts):
        holders = {stem: sum(stem in other for other in words) for stem in query}
        idf = {stem: math.log(1 + (len(texts) - n + 0.5) / (n + 0.5)) for stem, n in holders.items()}
        damping = mix.k1 * (1 - mix.b + mix.b * counts.total() / mean_length)
        return sum(idf[stem] * counts[stem] / (counts[stem] + damping) for stem in query)

    for query in QUERIES:
        pieces, expected = table.vocabulary.pieces(query), {}
        tokens = len(set(pieces) - table.vocabulary.stop_ids)
        vector = table.vector(pieces, embeddings.sum(0) / (len(texts) + 100))
        for docid, passage, counts, embedding in zip(TEXTS, encoded, words, embeddings, strict=True):
            weights = dict(zip(passage.tokens.tolist(), passage.weights.tolist(), strict=True))
            stored = sum(weights.get(piece, 0) for piece in pieces)
            factor = np.interp(counts.total(), [250, 500], [0.3, 0.3 + 1.9 * min(4 / tokens, 1) ** 1.5])
            expected[docid] = factor * stored + bm25(word_stems(query), counts) + vector @ embedding
        hits = TildeReranker(index).rerank(query, list(TEXTS))
        assert dict(pairs(hits)) == pytest.approx(expected, abs=1e-4)
        assert pairs(hits) == sorted(pairs(hits), key=lambda hit: (-hit[1], hit[0]))
        assert searcher(index).search(query, 1) == hits[:1]


@pytest.mark.parametrize("flags", [[], ["--neural-query"]])
def test_explains_parts_add_up_to_the_score(index, tildev2, flags):
    query = "why is the sky blue"
    found = json.loads(tildev2("explain", "--index", index, "--query", query, "--output-format", "json", *flags).out)
    [hit], parts = (
        searcher(index, neural_query=bool(flags)).search(query, 1),
        {p["name"]: p["score"] for p in found["parts"]},
    )
    assert (found["docid"], found["score"]) == (hit.docid, hit.score) and hit.docid == "sky"
    assert len(parts) == 3 and sum(parts.values()) == pytest.approx(hit.score)
    assert sum(token["score"] for token in found["query"]) == pytest.approx(parts["stored weights"])
    assert sum(word["score"] for word in found["words"]) == pytest.approx(parts["BM25"])


@pytest.mark.parametrize(
    ("query", "docid"),
    [("蜂蜜", "zh"), ("мёд", "ru"), ("what is мёд", "ru"), ("xk-7731q", "code"), ("why do volcanoes erupt", "long")],
)
def test_other_scripts_codes_and_the_end_of_2000_words_are_found(index, query, docid):
    assert len(TEXTS["long"].split()) > 2000
    assert searcher(index).search(query, 1)[0].docid == docid


def test_a_long_document_on_everything_else_loses_on_a_wordy_query(tmp_path):
    short = {record["id"]: record["text"] for record in map(json.loads, NATURE.read_text().splitlines())}
    everything_else = " ".join(3 * [text for docid, text in short.items() if docid != "sky"] + [FILLER[:4000]])
    build_index([*short.items(), ("long", everything_else)], tmp_path / "index")
    query = "could someone please tell me what makes the air above us look blue during the day and red in the evening"
    assert TildeReranker(tmp_path / "index").rerank(query, ["long", "sky"])[0].docid == "sky"


def test_an_index_whose_passages_are_all_deleted_finds_nothing(tmp_path):
    build_index([("sky", TEXTS["sky"])], tmp_path / "index")
    delete_passages(tmp_path / "index", ["sky"])
    assert searcher(tmp_path / "index").search("blue sky") == []


def test_at_least_100_candidates_are_reranked(index):
    class Counting:
        def search(self, query, k):
            self.asked = k
            return list(TEXTS)[::-1][:k]

    searcher(index, first_stage=(first := Counting())).search("river", 1)
    assert first.asked == 100


def test_depth_0_is_the_stored_impacts_alone(index):
    impacts = {docid: {t: max(round(16 * w), 1) for t, w in v.items()} for docid, v in stored_vectors(index).items()}
    assert (
        pairs(searcher(index, rerank_depth=0).search("blue sky")) == samples.equation_2(impacts, ["blue", "sky"])[:10]
    )


def test_a_neural_query_needs_embeddings_and_the_default_needs_no_torch(index, collection):
    query = "why does deep water look blue"
    default, neural = (TildeReranker(index, neural_query=flag).rerank(query, TEXTS) for flag in (False, True))
    assert default != neural and default[0].docid == neural[0].docid == "sea"
    with pytest.raises(TildeError, match="no embeddings"):
        TildeReranker(collection.index, neural_query=True)
    samples.python(
        f"import sys, tildev2_pyserini; tildev2_pyserini.TildeReranker({str(index)!r}).rerank('sky', ['sky'])\n"
        "assert not {'torch', 'jnius', 'huggingface_hub'} & set(sys.modules)"
    )


def test_rocchio_moves_the_query_towards_its_first_hits(index, tildev2):
    ours = searcher(index)
    plain = ours.search("bees", 5)
    ours.set_rocchio(top_fb_docs=1)
    moved = ours.search("bees", 5)
    assert moved[0].docid == "honey" and moved[0].score > 1.5 * plain[0].score
    ours.set_rocchio(beta=0)
    assert ours.search("bees", 5) == plain
    ours.set_rocchio()
    shown = tildev2("search", "--index", index, "--query", "bees", "--hits", 5, "--rocchio").out
    assert [line.split("\t")[1] for line in shown.splitlines()] == [hit.docid for hit in ours.search("bees", 5)]


@pytest.mark.parametrize("setting", [{"alpha": math.nan}, {"beta": "x"}, {"gamma": math.inf, "use_negative": True}])
def test_rocchio_refuses_a_factor_that_is_no_finite_number(index, setting):
    with pytest.raises(TildeError, match=f"{next(iter(setting))} is"):
        searcher(index).set_rocchio(**setting)


@pytest.mark.parametrize("flags", [["--neural-query"], ["--rocchio"], ["--rocchio", "--rocchio-use-negative"]])
def test_rerank_scores_a_searchs_candidates_as_the_search_does(index, tildev2, tmp_path, flags):
    topics = samples.write_tsv(tmp_path / "topics.tsv", {"q": "why is the sky blue"})

    def run(verb, name, *more):
        tildev2(verb, "--index", index, "--topics", topics, "--output", tmp_path / name, *more)
        return {line.split()[2]: float(line.split()[4]) for line in (tmp_path / name).read_text().splitlines()}

    run("search", "bm25", "--first-stage", "bm25", "--rerank-depth", 0)
    searched = run("search", "searched", "--first-stage", "bm25", *flags)
    assert run("rerank", "reranked", "--run", tmp_path / "bm25", *flags) == searched
    assert run("rerank", "without", "--run", tmp_path / "bm25", *flags[:-1]) != searched


def test_rocchio_on_stored_weights_is_anserinis_formula(tmp_path):
    vectors = {"a": {"river": 4, "stone": 3}, "b": {"stone": 10}, "c": {"bread": 1}}
    build_index(samples.write_vectors(tmp_path / "v.jsonl", vectors), tmp_path / "index")
    ours = searcher(tmp_path / "index")
    ours.set_rocchio()
    river, stone = 1 + 0.75 * 4 / 5, 0.75 * 3 / 5
    assert dict(pairs(ours.search("river"))) == pytest.approx({"a": 4 * river + 3 * stone, "b": 10 * stone})


def test_shards_and_changes_end_in_a_fresh_builds_scores(index, tildev2, tmp_path):
    some = {docid: TEXTS[docid] for docid in ("sky", "honey", "zh", "empty", "d1")}
    for shard in (0, 1):
        flags = ["--output", tmp_path / "encoded", "--shard-id", shard, "--shard-num", 2]
        tildev2("encode", "--input", samples.write_tsv(tmp_path / "some.tsv", some), *flags)
    changed = shutil.copytree(index, tmp_path / "changed")
    build_index([("extra", "Why is the sky blue above the river?")], changed, append=True)
    delete_passages(changed, ["extra", "sky", "zh"])
    tildev2("index", "--input", tmp_path / "encoded", "--index", changed, "--append")
    assert stored_vectors(changed) == stored_vectors(index)

    def scores(folder):
        return [TildeReranker(folder).rerank(query, list(TEXTS)) for query in QUERIES]

    assert [hits[0].docid for hits in scores(changed)] == [hits[0].docid for hits in scores(index)]
    optimize_index(changed)
    assert scores(changed) == scores(index)


def test_another_expander_gets_the_two_pass_model(tildev2, tmp_path):
    corpus = samples.write_tsv(tmp_path / "c.tsv", {"sky": TEXTS["sky"]})
    tildev2("expand", "--input", corpus, "--output", tmp_path / "expanded")
    assert "using mini-v1" in tildev2("index", "--input", tmp_path / "expanded", "--index", tmp_path / "a").err
    tildev2("index", "--input", corpus, "--index", tmp_path / "b", "--encoder", "mini-v1")
    assert stored_vectors(tmp_path / "a") == stored_vectors(tmp_path / "b")
    flags = ["index", "--input", corpus, "--index", tmp_path / "c", "--expander"]
    assert "in one pass" in tildev2(*flags, "mini-v1", "--encoder", "mini-v2", fails=True)
    tildev2(*flags, "none")
    assert set(stored_vectors(tmp_path / "c")["sky"]) <= {
        *TEXTS["sky"].lower().replace(",", "").split(),
        "sky",
        "sc",
        "##atter",
    }


def test_a_job_that_mini_v1_began_goes_on_with_it(tildev2, tmp_path):
    corpus = samples.write_tsv(tmp_path / "c.tsv", {docid: TEXTS[docid] for docid in ("sky", "sea")})
    words = ["encode", "--input", corpus, "--output", tmp_path / "encoded", "--shard-num", 2, "--shard-id"]
    tildev2(*words, 0, "--encoder", "mini-v1")
    assert "going on with mini-v1" in tildev2(*words, 1).err
    tildev2("index", "--input", tmp_path / "encoded", "--index", tmp_path / "index")
    assert samples.manifest(tmp_path / "index")["encoding"]["encoder"]["name"] == "mini-v1"


def test_words_of_another_script_do_not_match_by_their_letters(tmp_path):
    build_index([("milk", "Молоко продают в магазине"), ("near", "Около"), ("sky", TEXTS["sky"])], tmp_path / "index")
    ours = searcher(tmp_path / "index")
    assert [hit.docid for hit in ours.search("молоко")] == ["milk"] and ours.search("колокол") == []
    assert ours.search("blue sky Москва")[0].score > 0.6 * ours.search("blue sky")[0].score
