"""The torch-free query side of a one-pass model."""

import subprocess
import sys

import numpy as np
import pytest

from tildev2_pyserini.models.cards import Mix
from tildev2_pyserini.models.query_table import TABLE_FILE, QueryTable, corpus_centre, unit
from tildev2_pyserini.models.table_rows import pack_rows, unpack_rows
from tildev2_pyserini.models.vocabulary import Vocabulary
from tildev2_pyserini.support.errors import TildeError

VOCABULARY = Vocabulary(["[UNK]", "[CLS]", "[SEP]", "cat", "dog", "##gy", "北"])
ROWS = np.random.default_rng(0).normal(size=(9, 64)).astype(np.float32)
CODES, SCALES = pack_rows(ROWS)
STORED, PAIRS = unpack_rows(CODES, SCALES), np.int32([[1, 4], [4, 3]])  # a query that starts with "dog", and "dog cat"
MEAN_QUERY, CENTRE, EMBEDDING = ROWS[:3] / 8
NO_CENTRE = np.zeros(64, np.float32)


@pytest.fixture
def table():
    return QueryTable(VOCABULARY, PAIRS, CODES, SCALES, MEAN_QUERY, Mix(table=10, neural=20, centring=0.5))


def close_to(vector):
    return pytest.approx(vector, abs=1e-4)


def test_four_bits_keep_a_row_to_about_a_tenth():
    assert CODES.nbytes == ROWS.size / 2
    assert (np.linalg.norm(STORED - ROWS, axis=1) / np.linalg.norm(ROWS, axis=1)).mean() < 0.12
    assert not unpack_rows(*pack_rows(np.zeros((1, 4), np.float32))).any()


def test_the_vector_is_the_centred_direction_of_the_sum(table):
    pieces, offset = VOCABULARY.pieces("cat dog dog"), MEAN_QUERY + CENTRE / 2
    assert table.vector(pieces, CENTRE) == close_to(10 * (unit(STORED[3] + 2 * STORED[4]) - offset))
    assert table.vector(pieces, CENTRE, EMBEDDING) == close_to(20 * (EMBEDDING - offset))
    assert table.vector(pieces, CENTRE).dtype == np.float32


def test_a_known_pair_adds_its_row(table):
    assert table.embed(VOCABULARY.pieces("dog cat")) == close_to(unit(STORED[[3, 4, 7, 8]].sum(axis=0)))
    assert not table.embed([]).any()


def test_a_long_query_keeps_pace_with_bm25(table):
    assert table.vector([3] * 32, NO_CENTRE) == close_to(table.vector([3], NO_CENTRE))
    assert table.vector([3] * 96, NO_CENTRE) == close_to(3 * table.vector([3], NO_CENTRE))


def test_broken_words_and_other_scripts_count_less(table):
    pieces = VOCABULARY.pieces("doggy")
    assert table.vector(pieces, NO_CENTRE) == close_to(5 * (table.embed(pieces) - MEAN_QUERY))
    assert table.vector(VOCABULARY.pieces("cat 北"), NO_CENTRE) == close_to(table.vector([3], NO_CENTRE) / 2)
    for text in ("北", "unknown", ""):
        assert not table.vector(VOCABULARY.pieces(text), NO_CENTRE).any()


def test_a_few_passages_hardly_move_the_centre():
    assert corpus_centre(np.array([2.0]), 2) < 0.02
    assert corpus_centre(np.array([1e6]), 10**6) == pytest.approx(1, abs=1e-3)


def test_a_saved_table_loads_without_torch(table, tmp_path):
    table.save(tmp_path)
    VOCABULARY.save(tmp_path)
    script = (
        "import sys, pathlib\n"
        "from tildev2_pyserini.models.query_table import QueryTable, Vocabulary\n"
        "table = QueryTable.load(pathlib.Path(sys.argv[1]), Vocabulary.load(sys.argv[1]))\n"
        "print(table.embed([3]).tolist(), 'torch' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert printed == f"{table.embed([3]).tolist()} False\n"


def test_a_damaged_or_foreign_table_is_refused(table, tmp_path):
    with pytest.raises(TildeError, match="missing or damaged"):
        QueryTable.load(tmp_path, VOCABULARY)
    table.save(tmp_path)
    with pytest.raises(TildeError, match="does not fit"):
        QueryTable.load(tmp_path, Vocabulary(VOCABULARY.tokens[:4]))
    (tmp_path / TABLE_FILE).write_bytes((tmp_path / TABLE_FILE).read_bytes()[:-3])
    with pytest.raises(TildeError, match="missing or damaged"):
        QueryTable.load(tmp_path, VOCABULARY)
