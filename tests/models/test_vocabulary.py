import json

import pytest
from checkpoints import BACKBONE, tokenizer
from hypothesis import given
from hypothesis import strategies as st

from tildev2_pyserini.models.vocabulary import Vocabulary
from tildev2_pyserini.models.windows import Window, join_windows, parse_windows, split_evenly

VOCABULARY = Vocabulary.load(BACKBONE)
REFERENCE = tokenizer()


def tokens(text):
    return {VOCABULARY.tokens[piece]: count for piece, count in VOCABULARY.query(text).items()}


def test_stop_ids_are_the_authors(data):
    published = json.loads((data / "authors-outputs" / "stop-ids.json").read_text())
    assert VOCABULARY.stop_ids == set(published["query_stop_ids"])
    assert VOCABULARY.expansion_stop_ids == set(published["expansion_stop_ids"])


def test_a_query_keeps_question_words_and_counts_repeats():
    assert tokens("Why is the sky, the SKY, blue?") == {"why": 1, "sky": 2, "blue": 1}
    assert VOCABULARY.dropped("Why is The sky 蓝?") == ["is", "The", "蓝", "?"]
    assert (len(VOCABULARY.stop_ids), len(VOCABULARY.expansion_stop_ids)) == (2120, 2128)


def test_special_tokens_in_text_stay_text():
    assert [VOCABULARY.tokens[piece] for piece in VOCABULARY.pieces("[SEP]")] == ["[", "sep", "]"]
    assert VOCABULARY.cls_id not in VOCABULARY.pieces("a [CLS] b")


def test_the_truncation_and_padding_saved_with_a_tokenizer_are_ignored():
    assert [len(VOCABULARY.pieces("river " * count)) for count in (1, 700)] == [1, 700]


@given(st.text())
def test_pieces_are_those_of_transformers(text):
    assert VOCABULARY.pieces(text) == REFERENCE(text, add_special_tokens=False, split_special_tokens=True).input_ids


def test_a_lone_surrogate_is_left_out():
    assert tokens("sky \udc80") == {"sky": 1}


@pytest.mark.parametrize("lowercase", [True, False])
def test_a_saved_vocabulary_is_the_same(tmp_path, lowercase):
    saved = Vocabulary(VOCABULARY.tokens, lowercase, stop_ids=[3712])
    saved.save(tmp_path)
    loaded = Vocabulary.load(tmp_path)
    assert loaded.query("the Sky River") == saved.query("the Sky River")
    assert loaded.fingerprint == saved.fingerprint != VOCABULARY.fingerprint


@given(st.integers(0, 900), st.integers(1, 200))
def test_windows_cover_the_text_in_near_equal_parts(length, size):
    parts = split_evenly(list(range(length)), size)
    assert [piece for part in parts for piece in part] == list(range(length))
    assert len(parts) == -(-length // size)
    assert all(len(parts[0]) - 1 <= len(part) <= min(size, len(parts[0]) + 1) for part in parts)


def test_special_tokens_in_the_authors_decoded_text_are_no_words():
    ids = REFERENCE("river ☃ stone [MASK] [SEP] water ☃", add_special_tokens=False).input_ids
    decoded = REFERENCE.decode(ids)
    assert "[UNK]" in decoded
    for text in (decoded, f"[CLS] {decoded} [PAD] [PAD]"):
        assert [window.ids(VOCABULARY) for window in parse_windows(text, VOCABULARY)] == [ids]
    assert parse_windows("[unused5] river [UNK]", VOCABULARY) == [Window([6, VOCABULARY.ids["river"], 100])]
    assert VOCABULARY.decode(ids) == "river stone [SEP] water"


IDS = st.lists(st.integers(1000, 2000), max_size=5)


@given(st.lists(st.builds(Window, IDS, st.none() | IDS), min_size=1, max_size=4))
def test_windows_survive_an_expanded_corpus(windows):
    assert parse_windows(join_windows(windows, VOCABULARY), VOCABULARY) == windows


@given(st.lists(st.sampled_from(["Sky", "blue", "42", "zebrafishes", "the", "A1b2", " ", "  ", "é?", 101 * "x"])))
def test_plain_words_are_looked_up_as_the_tokenizer_would(words):
    text = " ".join(words)
    assert VOCABULARY.pieces(text) == REFERENCE(text, add_special_tokens=False).input_ids
