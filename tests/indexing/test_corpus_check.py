"""The check of a whole corpus before it is encoded: duplicates, its digest, and emptiness."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tildev2_pyserini.formats.corpus import Passage, passages_from, read_corpus
from tildev2_pyserini.indexing.sources import corpus_check
from tildev2_pyserini.indexing.sources.corpus_check import check_corpus
from tildev2_pyserini.support.errors import TildeError


def test_a_duplicate_names_both_files_and_lines(tmp_path):
    (tmp_path / "a.tsv").write_text("1\ta\n7\tb\n")
    (tmp_path / "b.jsonl").write_text('\n\n{"id": 7, "text": "c"}\n')
    with pytest.raises(TildeError, match=r"b.jsonl, line 3: the id '7' is already used \(.*a.tsv, line 2\)"):
        check_corpus(lambda: read_corpus(tmp_path))


@given(st.lists(st.integers(0, 150), min_size=1, max_size=40), st.sampled_from([hash, len]))
def test_the_check_finds_just_the_duplicates_when_it_spills_and_hashes_collide(ids, hash_function):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(corpus_check, "_BATCH", 3)
        patch.setattr(corpus_check, "_HASHES_IN_MEMORY", 4)
        patch.setattr(corpus_check, "hash", hash_function, raising=False)
        corpus = [(id, "") for id in ids]
        if len(set(ids)) == len(ids):
            assert check_corpus(lambda: passages_from(corpus)).passages == len(ids)
        else:
            with pytest.raises(TildeError, match="already used"):
                check_corpus(lambda: passages_from(corpus))


def test_the_digest_notices_each_change():
    corpora = [
        [Passage("1", "ab"), Passage("2")],
        [Passage("2"), Passage("1", "ab")],
        [Passage("1a", "b"), Passage("2")],
        [Passage("1", "ab"), Passage("2", expanded=[1])],
        [Passage("1", "ab"), Passage("2", vector=b'{"a": 1}')],
        [Passage("1", "ab"), Passage("2", vector=b'{"a": 2}')],
    ]
    assert len({check_corpus(corpus.copy).texts for corpus in corpora}) == len(corpora)


@pytest.mark.parametrize("content", ["", "\n\n", "id,text\n", "[]"])
def test_an_empty_corpus_is_an_error(tmp_path, content):
    (tmp_path / "corpus").write_text(content)
    with pytest.raises(TildeError, match="no passages"):
        check_corpus(lambda: read_corpus(tmp_path / "corpus"))
