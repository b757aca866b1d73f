"""Training a one-pass model, on a tiny random backbone."""

import json
import random

import msgspec
import numpy as np
import pytest
import torch
import transformers

from tildev2_pyserini.models.cards import Card, Mix
from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.one_pass import OnePassEncoder
from tildev2_pyserini.models.query_table import unit
from tildev2_pyserini.models.vocabulary import Vocabulary
from tildev2_pyserini.support.resources import ENCODERS
from tildev2_pyserini.training.one_pass import frozen, steps
from tildev2_pyserini.training.one_pass.table_fit import fit_rows
from tildev2_pyserini.training.one_pass.texts import Texts
from tildev2_pyserini.training.one_pass.token_counts import bags
from tildev2_pyserini.training.recipe import OnePassRecipe, Sample, TableFit, load_recipe

TOPICS, FILLERS = [f"topic{n}" for n in range(60)], [f"filler{n}" for n in range(20)]
VOCABULARY = Vocabulary(["[PAD]", "[UNK]", "[CLS]", "[SEP]", "the", *TOPICS, *FILLERS])
RECIPE = 'kind = "one-pass"\nbackbone = "{}"\nhead = {{ batch_size = 16, epochs = 4, labels = 1 }}\n'


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A query shares two topic words with its positive, and has a filler that says nothing."""
    folder, rng = tmp_path_factory.mktemp("one-pass"), random.Random(0)
    torch.manual_seed(0)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 1, "num_attention_heads": 1}
    transformers.BertModel(transformers.BertConfig(vocab_size=len(VOCABULARY.tokens), **sizes)).save_pretrained(
        folder / "bert"
    )
    VOCABULARY.save(folder / "bert")
    with (folder / "pairs.tsv").open("w") as pairs:
        for _ in range(400):
            topics, fillers = rng.sample(TOPICS, 3), rng.sample(FILLERS, 4)
            print(*topics[:2], rng.choice(FILLERS), end="\t", file=pairs)
            print(*rng.sample(topics + fillers, 7), file=pairs)
    (folder / "recipe.toml").write_text(RECIPE.format(folder / "bert"))
    return folder


@pytest.fixture
def train(tildev2, files):
    def run(output, *more, **options):
        flags = "--recipe", files / "recipe.toml", "--input", files / "pairs.tsv", "--output", output
        return tildev2("train", *flags, *more, **options)

    return run


def weights(folder, texts):
    """Of each word of each text."""
    passages = OnePassEncoder(load_checkpoint(str(folder), "tildev2")).encode(texts, top_m=0)
    found = [dict(zip(passage.tokens, passage.weights, strict=True)) for passage in passages]
    return np.array([[found[n].get(token, 0) for token in VOCABULARY.pieces(text)] for n, text in enumerate(texts)])


def test_it_learns_which_words_matter_and_can_be_tuned_further(train, tmp_path):
    assert "few queries" in train(tmp_path / "new").err
    train(tmp_path / "tuned", "--backbone", tmp_path / "new")
    texts = [" ".join(TOPICS[n : n + 3] + FILLERS[n : n + 4]) for n in range(16)]
    for name in ("new", "tuned"):
        found = weights(tmp_path / name, texts)
        assert found[:, :3].mean() > found[:, 3:].mean() + 1
    new, tuned = (json.loads((tmp_path / name / "training.json").read_text())["history"] for name in ("new", "tuned"))
    assert new["mrr@10"]["weights"] > new["mrr@10"]["bm25"] + 0.05
    assert tuned["table_cosine"] > new["table_cosine"]
    assert load_checkpoint(str(tmp_path / "tuned"), "tildev2").card.name == "tuned"


def test_a_tuned_model_keeps_the_settings_that_its_recipe_leaves_out(train, tmp_path):
    train(tmp_path / "new")
    card = Card.load(tmp_path / "new")
    assert (card.window, card.saturation, card.mix) == (254, 16, Mix())
    card.window, card.max_length, card.impact_scale, card.saturation, card.mix = 30, 32, 64, 4, Mix(table=20)
    card.save(tmp_path / "new")
    train(tmp_path / "tuned", "--backbone", tmp_path / "new")
    assert Card.load(tmp_path / "tuned") == msgspec.structs.replace(card, name="tuned")


def test_a_stopped_run_ends_the_same_without_running_the_backbone_again(train, tmp_path, monkeypatch):
    train(tmp_path / "whole")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(steps, "fit_head", lambda *_: 1 / 0)
        train(tmp_path / "stopped")
    monkeypatch.delattr(frozen.Runner, "run_each")
    train(tmp_path / "stopped")
    whole, stopped = ((tmp_path / name / "adapter.safetensors").read_bytes() for name in ("whole", "stopped"))
    assert whole == stopped
    assert not (tmp_path / "stopped" / ".unfinished").exists()


def test_one_pair_and_a_negative_are_enough_to_run(train, tmp_path):
    (tmp_path / "one.tsv").write_text("the\ttopic1\ttopic2 the\n")
    train(tmp_path / "model", "--input", tmp_path / "one.tsv")
    assert weights(tmp_path / "model", ["topic1"]).item() > 0


def test_the_table_finds_rows_that_add_up():
    rng = np.random.default_rng(0)
    true, start = rng.normal(size=(2, 20, 8)).astype(np.float32)
    queries = bags(rng.integers(20, size=(600, 3)).tolist(), 20)
    settings = TableFit(epochs=30, learning_rate=1)
    rows = fit_rows(start, 20, queries[:500], unit(queries[:500] @ true), settings, rng)
    assert (unit(queries[500:] @ rows) * unit(queries[500:] @ true)).sum(axis=1).min() > 0.98


def test_a_sample_prefers_judged_passages_and_their_queries(tmp_path):
    (tmp_path / "corpus.tsv").write_text("".join(f"d{n}\ttopic{n}\n" for n in range(30)))
    (tmp_path / "topics.tsv").write_text("".join(f"{n}\tfiller{n}\n" for n in range(20)))
    (tmp_path / "qrels.txt").write_text("3 0 d7 1\n3 0 d8 2\n4 0 d9 0\n")
    (tmp_path / "queries.txt").write_text("topic1\n\nFiller3\n")
    paths = {path.stem: str(path) for path in tmp_path.iterdir()}
    data = [Sample(queries=paths.pop("queries")), Sample(**paths, max_queries=1, max_passages=2)]
    texts = Texts(OnePassRecipe(kind="one-pass", backbone="", window=254, data=data), VOCABULARY)
    found = {
        VOCABULARY.decode(query): sorted(VOCABULARY.decode(texts.passages[number]) for number in positives)
        for query, positives in zip(texts.queries, texts.positives, strict=True)
    }
    assert found == {"topic1": [], "filler3": ["topic7", "topic8"]}


def test_what_does_not_fit_a_one_pass_recipe_is_refused(train, tildev2, files, tmp_path):
    assert "Leave out --expander" in train(tmp_path / "a", "--expander", "mini-v1", fails=True)
    assert "is a tildev2 model" in train(tmp_path / "b", "--backbone", "mini-v1", fails=True)
    (tmp_path / "corpus.tsv").write_text("1\ttopic1\n2\ttopic2\n")
    flags = "--recipe", files / "recipe.toml", "--corpus", tmp_path / "corpus.tsv", "--output", tmp_path / "c"
    assert "needs queries" in tildev2("train", *flags, fails=True)


def test_the_default_models_record_is_of_its_recipe_which_reads_only_training_files():
    recipe, record = load_recipe("mini-v2"), json.loads((ENCODERS / "mini-v2" / "training.json").read_text())
    fitting = msgspec.structs.replace(recipe, saturation=msgspec.UNSET)  # which only goes on the card
    assert msgspec.convert(record["recipe"], OnePassRecipe) == fitting
    assert all((sample.queries or sample.examples).startswith("$TILDEV2_DATA/train/") for sample in recipe.data)
