"""The one-pass encoder, with the tensors of mini-v2."""

import dataclasses

import msgspec
import numpy as np
import pytest
import torch
from checkpoints import BACKBONE, tokenizer
from transformers import BertModel

from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.neural_query import NeuralQueryEncoder
from tildev2_pyserini.models.one_pass import OnePassEncoder, stored_head, window_embedding
from tildev2_pyserini.support.errors import TildeError
from tildev2_pyserini.support.resources import ENCODERS

BOMB = "The Manhattan Project built the first atomic bomb during the Second World War."
BREAD = "Bread rises because yeast turns the sugar in the dough into gas."
FILLER = "The committee met again on Tuesday and went through the minutes of its last meeting, line by line. "


@pytest.fixture(scope="module")
def checkpoint():
    return load_checkpoint("mini-v2", "tildev2")


@pytest.fixture(scope="module")
def encoder(checkpoint):
    return OnePassEncoder(checkpoint)


def weights(encoder, passage):
    return {encoder.vocabulary.tokens[token]: weight for token, weight in zip(*passage[:2], strict=True)}


def test_own_and_added_tokens_get_weights(encoder):
    [passage] = encoder.encode([BOMB])
    found = weights(encoder, passage)
    assert found["manhattan"] > found["first"] > 0
    assert {"nuclear", "bombs"} <= found.keys() and "the" not in found
    assert len(found) <= 130 and passage.weights.dtype == np.float16
    assert set(passage.added) == set(passage.tokens) - set(encoder.vocabulary.pieces(BOMB))


def test_top_m_limits_the_added_tokens(encoder):
    none, few, usual = (encoder.encode([BOMB], top_m)[0] for top_m in (0, 10, 200))
    assert 0 == len(none.added) < len(few.added) < len(usual.added)
    assert none.embedding.tolist() == usual.embedding.tolist()


def test_embeddings_agree_with_transformers(checkpoint, encoder):
    with torch.no_grad():
        states = BertModel.from_pretrained(BACKBONE)(**tokenizer()(BOMB, return_tensors="pt")).last_hidden_state
    expected = torch.nn.functional.normalize(states[0].mean(0), dim=0).numpy()
    [passage], pieces = encoder.encode([BOMB]), encoder.vocabulary.pieces(BOMB)
    assert passage.embedding.nbytes == 384
    assert passage.embedding * passage.scale @ expected == pytest.approx(1, abs=0.01)
    assert NeuralQueryEncoder(checkpoint).embed(pieces) @ expected == pytest.approx(1, abs=0.01)
    assert encoder.table.embed(pieces) @ expected > 0.75


def test_a_query_may_be_empty_or_longer_than_the_backbone_reads(checkpoint):
    neural = NeuralQueryEncoder(checkpoint)
    for text in ("", BOMB * 40):
        assert np.linalg.norm(neural.embed(checkpoint.vocabulary.pieces(text))) == pytest.approx(1)


def test_the_table_matches_a_query_with_no_word_of_the_passage(encoder):
    vector = encoder.table.vector(encoder.vocabulary.pieces("who invented nuclear weapons"), np.zeros(384))
    bomb, bread = (passage.embedding * passage.scale @ vector for passage in encoder.encode([BOMB, BREAD]))
    assert bomb > bread + 10


def test_a_passage_does_not_depend_on_its_batch(encoder):
    texts = [BOMB, "", FILLER * 20, BREAD, "yeast"]
    for text, together in zip(texts, encoder.encode(texts), strict=True):
        assert all(map(np.array_equal, encoder.encode([text])[0], together))


def test_text_without_a_token_of_its_own_gets_no_expansion(encoder):
    empty, *others = encoder.encode(["", "of the", "北京", "?!"])
    assert [len(passage.tokens) for passage in (empty, *others)] == [0] * 4
    assert not empty.embedding.any()


def test_the_end_of_2000_words_counts_unless_they_are_truncated(encoder):
    whole, opening = (encoder.encode([FILLER * 112 + BREAD], truncate=truncate)[0] for truncate in (False, True))
    assert weights(encoder, whole)["yeast"] > 2
    assert "yeast" not in weights(encoder, opening)


@pytest.mark.parametrize(("name", "value"), [("next_form", 10**6), ("scales", torch.nan)])
def test_damaged_tensors_are_refused(checkpoint, name, value):
    tensors = checkpoint.tensors | {f"one_pass.{name}": torch.full_like(checkpoint.tensors[f"one_pass.{name}"], value)}
    with pytest.raises(TildeError, match="train the model again"):
        OnePassEncoder(dataclasses.replace(checkpoint, tensors=tensors))


def test_it_is_no_expander_for_another_model():
    with pytest.raises(TildeError, match="--expander mini-v1"):
        load_checkpoint("mini-v2", "tilde")


def test_the_compiled_head_gives_the_weights_of_the_one_that_is_trained(checkpoint, encoder):
    ids = [encoder.vocabulary.cls_id, *encoder.vocabulary.pieces(BOMB), encoder.vocabulary.sep_id]
    states = torch.tensor(encoder.runner.run_one(ids))
    tokens, features, positions = encoder._finder.find(
        np.array(ids), states.numpy(), window_embedding(states.numpy()), 200
    )
    token_features = checkpoint.tensors["one_pass.token_features"][tokens].float()
    plain = stored_head(checkpoint)(torch.tensor(features), token_features, states, torch.tensor(positions)).detach()
    [passage] = encoder.encode([BOMB])
    assert passage.tokens.tolist() == tokens[plain > 0].tolist()
    assert passage.weights == pytest.approx((16 * plain / (16 + plain))[plain > 0].numpy(), abs=2e-3)


def test_saturation_is_part_of_what_identifies_a_model(checkpoint, encoder, tmp_path):
    (tmp_path / "adapter.safetensors").symlink_to(ENCODERS / "mini-v2" / "adapter.safetensors")
    msgspec.structs.replace(checkpoint.card, saturation=msgspec.UNSET).save(tmp_path)
    without = load_checkpoint(str(tmp_path), "tildev2")
    assert without.fingerprint != checkpoint.fingerprint
    [plain], [saturated] = OnePassEncoder(without).encode([BOMB]), encoder.encode([BOMB])
    assert saturated.weights == pytest.approx(plain.weights / (1 + plain.weights / 16), rel=3e-3)


def test_question_words_favour_the_kind_of_passage_that_answers_them(encoder):
    texts = ["Rust is a reddish iron oxide that forms on iron.", "To remove rust, first soak the part, then scrub it."]
    definition, recipe = (weights(encoder, passage) for passage in encoder.encode(texts))
    assert definition["what"] - recipe.get("what", 0) > definition.get("how", 0) - recipe["how"]
