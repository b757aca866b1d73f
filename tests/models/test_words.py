"""The analyzer of the re-rank stage's BM25."""

import zlib
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tildev2_pyserini.models.words import count_terms, passage_terms, term_of, word_stems


@pytest.mark.parametrize(
    ("text", "stems"),
    [
        ("What are the Running costs?", ["run", "cost"]),
        ("the cat's vitamin D doesn't help", ["cat", "vitamin", "d", "help"]),
        ("IL-6 long-term", ["il-6", "il", "6", "long", "term"]),
        ("readFile(max_len)", ["readfil", "read", "file", "max_len", "max", "len"]),
        ("北京大学 2008年", ["北", "京", "大", "学", "北京", "京大", "大学", "2008", "年"]),
        ("Cafe\u0301 \ufb01sh sea\u00adgull", ["café", "fish", "seagul"]),
        ("Москва हिन्दी", ["москва", "हिन्दी"]),
        ("Running", ["run"]),
        ("readFile", ["readfil", "read", "file"]),
        ("\ud800 ?! \x00", []),
    ],
)
def test_stems(text, stems):
    assert word_stems(text) == stems


def test_stored_terms_keep_their_numbers():
    terms, counts = passage_terms("Dogs bark at a dog.")
    assert dict(zip(terms.tolist(), counts.tolist(), strict=True)) == {zlib.crc32(b"dog"): 2, zlib.crc32(b"bark"): 1}
    assert terms.tolist() == sorted(terms.tolist())


@settings(derandomize=True, deadline=None)
@given(st.text("abnst AB1-._'北京é\n", max_size=120))
def test_counting_by_remembered_parts_equals_analyzing_the_whole(text):
    assert count_terms(text) == Counter(map(term_of, word_stems(text)))
