import csv
import gzip
import io
import json
import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tildev2_pyserini.formats import json_records, lines
from tildev2_pyserini.formats.corpus import Fields, Passage, passages_from, read_corpus
from tildev2_pyserini.indexing.sources.corpus_check import check_corpus
from tildev2_pyserini.support.errors import TildeError

PAIRS = [("007", 'Tea is "hot", mostly; café'), ("-3", "Bees make honey"), ("é🐝12", "[SEP] a\x85b\u2028c")]
TSV = "".join(f"{id}\t{text}\n" for id, text in PAIRS)
IDS = st.text(st.characters(categories=["L", "N", "P", "S"]), max_size=6)
TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\r\0\ufeff") | st.sampled_from('",;\t\n'), max_size=20)
CORPORA = st.dictionaries(IDS.map("7{}".format), TEXTS.map(lambda text: text.strip(" \t")), min_size=1).map(
    lambda corpus: list(corpus.items())
)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def pairs(source, **fields):
    return [(passage.id, passage.text) for passage in read_corpus(source, Fields(**fields))]


def table(rows, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **dialect).writerows(rows)
    return buffer.getvalue()


def records(id_name, text_name, corpus=PAIRS):
    return [{id_name: id, text_name: text} for id, text in corpus]


def jsonl(rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


FORMS = {
    "tsv": TSV,
    "gzip": gzip.compress(TSV.encode()),
    "utf-16": TSV.replace("\n", "\r\n").encode("utf-16"),
    "blank rows": "\n\t\n" + TSV.replace("\n", "\n \n\t\n"),
    "padded cells": TSV.replace("\t", " \t ").replace("\n", "\t\n"),
    "header": "Doc ID\tPASSAGE\n" + TSV,
    "repeated header": "id\ttext\n" + TSV.replace("\n", "\nid\ttext\n"),
    "title": "Passages of spring 2024\n" + TSV,
    "title and header": "2024 export\t\n\nid\ttext\n" + TSV,
    "tsv from a spreadsheet": table(PAIRS, delimiter="\t"),
    "csv": table([("id", "text"), *PAIRS]),
    "csv with a title": "Export, of today\n,\n" + table([("ID", "Contents"), *PAIRS], quoting=csv.QUOTE_ALL),
    "semicolons": "sep=;\n" + table([("text", "pid"), *(pair[::-1] for pair in PAIRS)], delimiter=";"),
    "pandas index": table([("", "id", "text"), *((row, *pair) for row, pair in enumerate(PAIRS))]),
    "pyserini": jsonl(records("id", "contents")).replace("\n", "\n\n"),
    "other case": jsonl(records("ID", "Text")).encode("utf-8-sig"),
    "array": json.dumps(records("id", "contents")),
    "indented array": json.dumps(records("docid", "body"), indent=2),
    "indented objects": "\n".join(json.dumps(row, indent=1) for row in records("id", "contents")),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_passages_and_digest(tmp_path, form):
    path = write(tmp_path / "corpus", FORMS[form])
    assert pairs(path) == PAIRS
    assert check_corpus(lambda: read_corpus(path)).texts == check_corpus(lambda: passages_from(PAIRS)).texts


@given(CORPORA, st.sampled_from(["jsonl", "array", "indented", ",", ";"]), st.integers(16, 64))
def test_any_corpus_comes_back_from_json_and_csv(tmp_path_factory, corpus, form, block):
    if form in ",;":
        content = table([("id", "text"), *corpus], delimiter=form)
    else:
        rows = records("id", "contents", corpus)
        content = jsonl(rows) if form == "jsonl" else json.dumps(rows, indent=1 if form == "indented" else None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "_BLOCK", block)
        assert pairs(write(tmp_path_factory.getbasetemp() / "corpus", content)) == corpus


@given(CORPORA)
def test_any_corpus_comes_back_from_tsv(tmp_path_factory, corpus):
    corpus = [("0", 'a bare " quote'), *((id, text.replace("\n", "n")) for id, text in corpus)]
    content = "".join(f"{id}\t{text}\n" for id, text in corpus)
    assert pairs(write(tmp_path_factory.getbasetemp() / "corpus", content)) == corpus


@given(st.lists(st.sampled_from([*'{}[]":,;\t\n\r #\\1é', "id", "text", "vector", '{"id":', '"text":', "id\ttext\n"])))
def test_any_jumble_is_read_or_refused_in_one_line(tmp_path_factory, parts):
    try:
        assert all(
            id and id.split() == [id] for id, _ in pairs(write(tmp_path_factory.getbasetemp() / "c", "".join(parts)))
        )
    except TildeError as error:
        assert ", line " in str(error) and "\n" not in str(error)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('1\t"Quoted."\n2\tplain\n', [("1", '"Quoted."'), ("2", "plain")]),
        ('1\t"opens\n2\tcloses"\n', [("1", '"opens'), ("2", 'closes"')]),
        ('1\t"two\nlines"\n2\tb\n', [("1", "two\nlines"), ("2", "b")]),
        ("1\ta\tb\n2\t\n", [("1", "a\tb"), ("2", "")]),
        ("id\ttext\n1\ta\tb\n", [("1", "a\tb")]),
        ("1\ttext\n2\tan, id, text\n", [("1", "text"), ("2", "an, id, text")]),
        ("tea\thot\nice\tcold\nfog\tgrey\n", [("tea", "hot"), ("ice", "cold"), ("fog", "grey")]),
        ("#1\tone\n[2]\ttwo\n", [("#1", "one"), ("[2]", "two")]),
        ("[1]\tonly", [("[1]", "only")]),
        ('id\ttext\ttitle\n1\t"A ""b"" c"\tT\n', [("1", 'T A "b" c')]),
        ('{"_id": "1", "title": "T", "text": "x"}\n{"_id": "2", "title": null, "text": "y"}',
         [("1", "T x"), ("2", "y")]),
        ('{"id": -3, "text": 1984}\n{"id": 123456789012345678901, "text": ["a", "b"]}',
         [("-3", "1984"), ("123456789012345678901", "a b")]),
    ],
)  # fmt: skip
def test_rows_are_read_as_typed(tmp_path, content, expected):
    assert pairs(write(tmp_path / "corpus", content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Nummer\tInhalt\n1\ta\n2\tb\n", "line 1: this may be a header"),
        ("id\tsummary\na\tb\n", "line 1: this may be a header.*--fields"),
        ("1 spaces for a tab\n2\tb\n3\tc\n", "line 1: no tab"),
        ("1\ta\nbroken line\n", "line 2: no tab"),
        ("1\ta\nid\ttext\n2\tb\n", "line 1: a row above the header in line 2"),
        ("1\ta\r2\tb\n", "line 1: a carriage return"),
        ("1,a\n2,b\n", "line 1: .*CSV needs a header"),
        ("id,text\n1,a\n2,b, c\n", "line 3: the header has 2 columns and this row 3"),
        ('id,text\n1,"a\nb"\n2,"open\n3,c\n', "line 4: bad quoting"),
        ("id,text,text\n1,a,b\n", "two columns are named 'text'"),
        ("1\ta\n\tb\n", "line 2: the id is empty"),
        ("doc 1\ta\n2\tb\n", "line 1: the id 'doc 1' has white space"),
        ("1\ta\nd\xa02\tb\n", "line 2: .*U\\+00A0"),
        ("1\ta\n" + "é" * 513 + "\tb\n", "line 2: .*limit of 1,024 bytes"),
        ('{"id": "a\\u001b", "text": ""}', "control character"),
        ('{"id": "a\\ud800", "text": ""}', "line 1: "),
        ('{"id": null, "text": ""}', "line 1: the field 'id' has the wrong type"),
        ('{"id": 1, "text": "a"}\n{"id": 2, "summary": "b"}', "line 2: no text field.*'summary'.*--fields"),
        ('{"id": 1, "text": "a"}\n[1]', "line 2: not a JSON object"),
        ('{"id": 1, "text": "a"}\n{"id": 2, "te', "line 2: .*truncated"),
        ('[{"id": 1, "text": "a"},\n', "line 2: the JSON array is cut short"),
        ('[\n{"id": 1,\n"text": a}]', "line 3: JSON is malformed"),
        ('{"id": 1, "vector": null}', "line 1: no text field"),
        ('{"id": 1, "text": "", "x": ' + "[" * 100_000 + "}", "nested too deeply"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_damaged_is_refused(tmp_path, content, message):
    with pytest.raises(TildeError, match=message):
        pairs(write(tmp_path / "corpus", content))


def test_an_array_may_be_longer_than_a_record_may(tmp_path, monkeypatch):
    monkeypatch.setattr(json_records, "MAX_RECORD_CHARS", 60)
    monkeypatch.setattr(lines, "MAX_RECORD_CHARS", 60)
    corpus = [(str(id), "tea") for id in range(50)]
    assert pairs(write(tmp_path / "corpus", json.dumps(records("id", "text", corpus)))) == corpus
    with pytest.raises(TildeError, match="limit of 60"):
        pairs(write(tmp_path / "corpus", json.dumps([{"id": 1, "text": "x" * 60}])))


def test_what_is_left_out_is_named_once(tmp_path, caplog):
    path = write(tmp_path / "corpus", "My notes\nid,text,url\n1,a,b\n")
    assert pairs(path) == pairs(path) == [("1", "a")]
    assert caplog.text.count("line 1 as a title: 'My notes'") == caplog.text.count("and not from 'url'") == 1


@pytest.mark.parametrize(
    "content", ["Key,id,b,a\nk,1,y,x\n", '{"Key": "k", "id": 1, "b": "y", "a": "x", "vector": [1]}']
)
def test_flags_name_other_fields(tmp_path, content):
    path = write(tmp_path / "corpus", content)
    assert pairs(path, id="key", text=("a", "b")) == [("k", "x y")]
    with pytest.raises(TildeError, match="'typo'"):
        pairs(path, text=("a", "typo"))


def test_expansions_and_vectors(tmp_path):
    rows = [
        {"pid": 0, "psg": [7, 102, 9]},
        {"pid": 1, "psg": "tea [SEP] cup"},
        {"pid": "2", "psg": [], "contents": "tea"},
        {"id": "3", "contents": "bee", "vector": {"bee": 3, "##s": 0.25}},
        {"id": "4", "vector": {}},
    ]
    file = str(write(tmp_path / "corpus", jsonl(rows)))
    assert list(read_corpus(file)) == [
        Passage("0", "", file, 1, expanded=[7, 102, 9]),
        Passage("1", "", file, 2, expanded="tea [SEP] cup"),
        Passage("2", "tea", file, 3, expanded=[], raw='{"pid":"2","contents":"tea"}'),
        Passage("3", "bee", file, 4, vector=b'{"bee": 3, "##s": 0.25}'),
        Passage("4", "", file, 5, vector=b"{}"),
    ]


def test_pyserinis_layout_is_as_strict_as_any_other(tmp_path):
    first = '{"id": "1", "contents": "tea", "vector": {"tea": 3}}\n'
    file = str(write(tmp_path / "corpus", first + '{"id": 2, "contents": "bee"}'))
    assert list(read_corpus(file)) == [Passage("1", "tea", file, 1, vector=b'{"tea": 3}'), Passage("2", "bee", file, 2)]


def test_a_folder_is_read_in_order_without_its_clutter(tmp_path, caplog):
    files = {"b.tsv": "3\tc", "a/z.csv": "id,text\n2,b", "a/empty": "", "a/y.jsonl": '{"id": 1, "text": "a"}'}
    for name, content in (files | {".DS_Store": "\0", "a/ReadMe.txt": "About us", ".git/HEAD": "8\tno"}).items():
        write(tmp_path / name, content)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    assert pairs(tmp_path) == [("1", "a"), ("2", "b"), ("3", "c")]
    assert all(name in caplog.text for name in (".DS_Store", "a/ReadMe.txt", ".git", "a/loop"))


def test_a_pipe_is_refused_before_it_is_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(TildeError, match="is a pipe"):
        pairs(tmp_path / "pipe")


def test_an_ir_datasets_id(tmp_path, monkeypatch):
    monkeypatch.setenv("IR_DATASETS_HOME", str(tmp_path))
    ir_datasets = pytest.importorskip("ir_datasets")
    local = ir_datasets.create_dataset(docs_tsv=str(write(tmp_path / "docs.tsv", "007\ttea\n8\tbees\n")))
    ir_datasets.registry.register("ours/tiny", local)
    assert pairs("ours/tiny") == [("007", "tea"), ("8", "bees")]
    with pytest.raises(TildeError, match="not an ir_datasets id either"):
        pairs("ours/absent")


def test_a_missing_corpus_mentions_the_extra_only_if_it_could_be_an_id(monkeypatch):
    monkeypatch.setitem(sys.modules, "ir_datasets", None)
    with pytest.raises(TildeError, match="install the 'irds' extra"):
        pairs("ours/absent")
    with pytest.raises(TildeError, match=r"no such file or folder\. Check the path\.$"):
        pairs("ours/absent.tsv")


@pytest.mark.parametrize(
    "pair", ["ab", ("a b", "x"), (1.5, "x"), ("1", None), ("\ud800", "x"), ("1", "\ud800"), ("1",)]
)
def test_pairs_are_checked_like_files(pair):
    with pytest.raises(TildeError, match="passage 2: "):
        list(passages_from([(0, "fine"), pair]))


def test_ms_marco_is_read_to_the_byte(data):
    rows = (data / "dl19/corpus.tsv").read_bytes().decode().split("\n")[:-1]
    assert pairs(data / "dl19") == [tuple(row.split("\t", 1)) for row in rows]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("Article\tFull text of article\n1\ttea\n2\tbee\n", "line 1 is read as data"),
        ("col1\tcol2\n" + "".join(f"d{n}\tbees make honey from sweet nectar\n" for n in range(3)), "is read as data"),
        ('1\tsay "hi"\n2\t"say ""hi"" twice"\n', "quotes are read as text"),
    ],
)
def test_a_doubtful_reading_is_told(tmp_path, caplog, content, told):
    assert len(pairs(write(tmp_path / "corpus", content))) == content.count("\n") and told in caplog.text
