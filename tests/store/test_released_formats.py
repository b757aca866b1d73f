"""What earlier releases stored still opens."""

import json
import shutil
from pathlib import Path

import pytest
import samples

import tildev2_pyserini
from tildev2_pyserini.models.checkpoint import load_checkpoint

FIXTURES = Path(__file__).parents[1] / "fixtures"


def check_hits(index, fixture):
    for setting, expected in json.loads((fixture / "expected.json").read_text()).items():
        stage, depth = setting.split()
        searcher = tildev2_pyserini.TildeSearcher(index, first_stage=stage, rerank_depth=int(depth))
        hits = searcher.search("wheat by the river river")
        assert [hit.docid for hit in hits] == [docid for docid, _ in expected]
        # Parts of a score can nearly cancel, and their float32 sum's last bits depend on the CPU's vector width.
        assert [hit.score for hit in hits] == pytest.approx([score for _, score in expected], rel=1e-6, abs=1e-5)
    assert searcher.doc("7").contents() == "A ferry crosses the river at dawn."


@pytest.mark.parametrize("rebuilt", [False, True])
def test_a_format_1_index_and_encoded_corpus(tildev2, tmp_path, rebuilt):
    index = tmp_path / "index" if rebuilt else FIXTURES / "format-1" / "index"
    if rebuilt:
        tildev2("index", "--input", FIXTURES / "format-1" / "encoded", "--index", index)
    assert "5 passages" in tildev2("verify", "--index", index).out
    check_hits(index, FIXTURES / "format-1")


def test_the_first_write_migrates_format_1(tildev2, tmp_path):
    index = shutil.copytree(FIXTURES / "format-1" / "index", tmp_path / "index")
    ids = [hit.docid for hit in tildev2_pyserini.TildeSearcher(index).search("wheat by the river river")]
    tildev2("delete", "--index", index, "--docid", ids[0])
    assert samples.manifest(index)["format"] == 2 and "4 passages" in tildev2("verify", "--index", index).out
    assert [hit.docid for hit in tildev2_pyserini.TildeSearcher(index).search("wheat by the river river")] == ids[1:]
    tildev2("index", "--input", FIXTURES / "format-1" / "encoded", "--index", index, "--append")
    check_hits(index, FIXTURES / "format-1")
    assert not list(index.glob("tildev2/*.npy")) and (index / "tildev2" / "vocab.txt").exists()


def test_a_format_2_index_opens_and_takes_changes(tildev2, tmp_path):
    index = FIXTURES / "format-2" / "index"
    assert "25 passages" in tildev2("verify", "--index", index).out
    check_hits(index, FIXTURES / "format-2")
    changed = shutil.copytree(index, tmp_path / "index")
    tildev2("delete", "--index", changed, "--docid", "007")
    tildev2("optimize", "--index", changed)
    for folder in (index, changed):
        hits = tildev2_pyserini.TildeSearcher(folder, rerank_depth=0).search(
            "river river wheat", where={"shelf": "odd"}
        )
        assert {hit.docid for hit in hits} == {"😀", "7"}


def test_a_format_2_encoded_corpus(tildev2, tmp_path):
    tildev2("index", "--input", FIXTURES / "format-2" / "encoded", "--index", tmp_path, "--filter-fields", "shelf")
    hits = tildev2_pyserini.TildeSearcher(tmp_path).search("wheat by the river river", where={"shelf": "odd"})
    assert [hit.docid for hit in hits] == ["gone", "7", "😀"]
    assert [hit.score for hit in hits] == pytest.approx([3.386187, 2.967583, 0.141573], abs=1e-5)


def test_a_released_encoders_name_keeps_its_weights():
    fingerprints = [load_checkpoint("mini-v1", kind).fingerprint[:16] for kind in ("tildev2", "tilde")]
    assert fingerprints == ["a6ab73346ca77ccb", "929845af7fa21277"]
    assert load_checkpoint("mini-v2", "tildev2").fingerprint[:16] == "6deefbcc5bda1a25"
