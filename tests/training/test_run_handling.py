"""How `train` handles a run: kills, several processes, bad input and folders that are taken."""

import json
import os
import socket
import subprocess
import sys
import time

import pytest
import samples
import torch
from made_up_language import (
    NCE,
    flags,
    pairs,
    weights,
)
from safetensors.torch import load_file

from tildev2_pyserini.store.lock import sole_writer


def test_a_killed_run_ends_as_an_unbroken_one(tildev2, world, tmp_path):
    recipe = "validation_negatives = 3\n" + NCE.replace("validations = 2", "validations = 6") + "batch_size = 2"
    cache = ["--input", world.pairs, "--cache", tmp_path / "cache"]
    tildev2(*flags(tmp_path / "whole", world.bert, recipe, *cache))
    next(tmp_path.glob("cache/*/*.pt")).unlink()  # the negatives stay, which saves the other process a JVM
    words = flags(tmp_path / "killed", world.bert, recipe, *cache)
    with subprocess.Popen(samples.command(*words)) as process:
        while not list(tmp_path.glob("cache/*/*.pt")) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert "going on from step" in tildev2(*words).err
    whole, killed = (load_file(tmp_path / name / "model/model.safetensors") for name in ("whole", "killed"))
    assert all(torch.allclose(whole[name], killed[name], atol=1e-5) for name in whole if "key.bias" not in name)


def test_two_processes_train_as_one_with_both_their_batches(tildev2, world, tmp_path):
    def words(name, batch_size):
        stage = f"{{losses = {{weights = 1}}, learning_rate = 1e-2, steps = 10, batch_size = {batch_size}}}"
        recipe = f"teachers = [{{kind = 'bm25'}}]\nweighter = {{dropout = false, stages = [{stage}, {stage}]}}"
        return flags(tmp_path / name, world.bert, recipe, "--input", few, "--cache", tmp_path / "cache")

    few = samples.write_tsv(tmp_path / "few.tsv", dict(pairs(24, 0)))
    tildev2(*words("one", 8))
    with socket.create_server(("127.0.0.1", 0)) as free:
        place = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1]), "WORLD_SIZE": "2"}
    place |= {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo", "OMP_NUM_THREADS": "1"}
    command = samples.command(*words("two", 4))
    processes = [subprocess.Popen(command, env=os.environ | place | {"RANK": n, "LOCAL_RANK": n}) for n in "01"]
    try:
        assert [process.wait(200) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert json.loads((tmp_path / "two/model/training.json").read_text())["processes"] == 2
    texts = [text for _, text in pairs(5, 1)]
    assert weights(tmp_path / "two/model", texts) == pytest.approx(weights(tmp_path / "one/model", texts), abs=0.01)


@pytest.mark.parametrize(
    ("recipe", "lines", "message"),
    [
        (NCE, "topic1\ttopic1\nno tab\n", "data, line 2: a column"),
        (NCE, "1\t2\t3\n", "ids, not texts"),
        (NCE, '{"qry": {"query": [9999]}, "pos": [{"passage": [1]}]}', "line 1: a token id is outside"),
        (NCE, '{"qry": {"query": "topic1"}, "pos": []}', "no positive"),
        (NCE, '{"qry": ', "line 1"),
        (NCE, "\n", "has no examples"),
        (NCE + "epoch = 3", "topic1\ttopic1", "unknown field `epoch`"),
        (NCE.replace("nce", "weights"), "topic1\ttopic1", "needs [[teachers]]"),
        (NCE.replace("nce", "scores"), "topic1\ttopic1", "has no score"),
        (NCE.replace("nce", "likelihood"), "topic1\ttopic1", "no loss of the weighter"),
        (NCE.replace("3e-3", "1e9"), "topic1\ttopic1\ttopic1 topic2", "not finite"),
        (NCE + "shares = [1, 2]", "topic1\ttopic1", "do not fit 1 source"),
        ("max_length = 600\n" + NCE, "topic1\ttopic1", "at most 512 ids"),
    ],
)
def test_bad_input_is_one_line(tildev2, world, tmp_path, recipe, lines, message):
    (tmp_path / "data").write_text(lines)
    assert message in tildev2(*flags(tmp_path, world.bert, recipe, "--input", tmp_path / "data"), fails=True)


def test_two_runs_cannot_train_into_one_folder(tildev2, world, tmp_path):
    words = flags(tmp_path, world.bert, NCE, "--input", world.pairs)
    with sole_writer(tmp_path / "model/.unfinished/writer", tmp_path):
        assert "another process is writing it" in tildev2(*words, fails=True)


def test_a_finished_model_is_never_overwritten(tildev2, world, trained):
    assert "neither empty nor" in tildev2(*flags(trained.parent, world.bert, NCE, "--input", world.pairs), fails=True)
