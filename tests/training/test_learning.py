"""What whole runs of `train` learn, on the made-up language."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import samples
import torch
import transformers
from made_up_language import (
    FILLERS,
    NCE,
    SIZES,
    SYNONYMS,
    TOPICS,
    VOCABULARY,
    flags,
    pairs,
    save_backbone,
    translations,
    weights,
)
from safetensors.torch import load_file
from tiny_training import CPU, recipe_for

from tildev2_pyserini import TildeSearcher, build_index
from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.expander import Expander
from tildev2_pyserini.training.backbone import Network, load_start
from tildev2_pyserini.training.data import Data
from tildev2_pyserini.training.expander_task import ExpanderTask
from tildev2_pyserini.training.recipe import Source, Teacher, load_recipe
from tildev2_pyserini.training.splade import splade_vectors
from tildev2_pyserini.training.teachers import Teachers


def unseen_mrr(model):
    queries, passages = zip(*pairs(60, 1), strict=True)
    matrix = weights(model, passages)
    scores = np.array([matrix[:, ids].sum(1) for ids in VOCABULARY.encode(queries)])
    return np.mean(1 / (scores >= scores.diagonal()[:, None]).sum(1))


def test_nce_ranks_unseen_queries_better_than_before(tildev2, world, trained, tmp_path):
    tildev2(*flags(tmp_path, world.bert, NCE.replace("3e-3", "0").replace("60", "1"), "--input", world.pairs))
    assert unseen_mrr(tmp_path / "model") < 0.5 < 0.75 < unseen_mrr(trained)
    history = json.loads((trained / "training.json").read_text())["history"]["weighter-1"]
    assert [entry["step"] for entry in history] == [30, 60] and history[-1]["MRR@10"] > 0.6


def test_the_best_validated_step_is_kept(tildev2, world, trained, tmp_path):
    """This teacher gives no token any weight, so the model only gets worse."""
    many = samples.write_tsv(tmp_path / "many.tsv", dict(pairs(1050, 4)))
    stage = "{losses = {weights = 1}, learning_rate = 1e-3, steps = 40, validations = 4, warmup = 0.9}"
    recipe = f"validation_negatives = 4\nteachers = [{{kind = 'bm25', weight = 0}}]\nweighter.stages = [{stage}, {{}}]"
    idle = "{losses = {weights = 1}, learning_rate = 0, steps = 1}"
    tildev2(*flags(tmp_path, trained, recipe.replace("{}", idle), "--input", many))
    first, after = json.loads((tmp_path / "model/training.json").read_text())["history"].values()
    assert after[0]["MRR@10"] == max(entry["MRR@10"] for entry in first) > first[-1]["MRR@10"]


def test_full_fine_tuning_has_the_authors_layout_and_can_be_gone_on_from(tildev2, world, trained, tmp_path):
    tensors = load_file(trained / "model.safetensors")
    assert set(tensors) == {*world.masked.bert.state_dict(prefix="bert."), "tok_proj.weight", "tok_proj.bias"}
    assert not (trained / ".unfinished").exists()
    queries, passages = (dict(enumerate(texts)) for texts in zip(*pairs(30, 2), strict=True))
    (tmp_path / "qrels").write_text("".join(f"{n} 0 {n} 1\n" for n in range(31)))
    data = ["--corpus", samples.write_tsv(tmp_path / "c.tsv", passages), "--qrels", tmp_path / "qrels"]
    data += ["--topics", samples.write_tsv(tmp_path / "q.tsv", queries), "--backbone", trained]
    output = tildev2(*flags(tmp_path, "unused", NCE.replace("3e-3", "1e-6").replace("60", "2"), *data))
    assert "left out 1 judgment" in output.err
    assert unseen_mrr(tmp_path / "model") == pytest.approx(unseen_mrr(trained), abs=0.03)


@pytest.mark.parametrize("loss", ["weights", "scores"])
def test_a_student_learns_from_a_tildev2_teacher(tildev2, world, trained, tmp_path, loss):
    config = transformers.ElectraConfig(vocab_size=len(VOCABULARY.tokens), embedding_size=16, **SIZES)
    electra = save_backbone(tmp_path / "electra", transformers.ElectraModel(config))
    unlabelled = samples.write_tsv(tmp_path / "corpus.tsv", dict(enumerate(text for _, text in pairs(100, 3))))
    data = ["--corpus", unlabelled] if loss == "weights" else ["--input", world.pairs]
    recipe = f"teachers = [{{kind = 'tildev2', model = '{trained}'}}]\n" + NCE.replace("nce", loss)
    tildev2(*flags(tmp_path, electra, recipe.replace("3e-3", "1e-2"), *data))
    assert unseen_mrr(tmp_path / "model") > 0.75


def test_a_tildev2_teacher_reads_all_of_a_long_window_and_skips_data_without_it(trained, tmp_path):
    halves = [" ".join([topic, *[FILLERS[0]] * 119]) for topic in TOPICS[:2]]
    texts, teacher = [" ".join(halves), TOPICS[2]], Teacher(kind="tildev2", model=str(trained))
    recipe = recipe_for(tmp_path, [], teachers=[teacher], window=240, max_length=242)
    files = [samples.write_tsv(tmp_path / f"{number}.tsv", {0: text}) for number, text in enumerate(texts)]
    recipe.data = [Source(corpus=str(file), mix=[factor]) for file, factor in zip(files, (1, 0), strict=True)]
    taught = Teachers(recipe, Data(recipe, VOCABULARY), CPU, tmp_path / "db")([0, 1]).numpy()
    assert taught[0] == pytest.approx(weights(trained, halves).max(0), abs=0.01)
    assert taught[0, VOCABULARY.ids[TOPICS[1]]] > 0 and not taught[1].any()
    with closing(sqlite3.connect(tmp_path / "db")) as cache:
        assert cache.execute("SELECT count(*) FROM results WHERE length(value) > 0").fetchone() == (1,)


def test_scores_in_the_file_teach_too(tildev2, world, tmp_path):
    """The scores say the opposite of the labels, so only they can explain the result."""
    positive, negative = {"passage": "topic1 filler1", "score": 0}, {"passage": "topic2 filler1", "score": 3}
    (tmp_path / "g").write_text(json.dumps({"qry": {"query": "topic1 topic2"}, "pos": [positive], "neg": [negative]}))
    recipe = "[weighter]\ndropout = false\n" + NCE.replace("nce", "scores") + "negatives = 1\nbatch_size = 1"
    tildev2(*flags(tmp_path, world.bert, recipe, "--input", tmp_path / "g"))
    scores = weights(tmp_path / "model", ["topic1 filler1", "topic2 filler1"])[:, VOCABULARY.pieces("topic1 topic2")]
    assert np.diff(scores.sum(1))[0] == pytest.approx(3, abs=0.5)


def test_tilde_learns_both_ways_and_transformers_reads_it(tildev2, world, tmp_path):
    recipe = "[expander]\ndropout = false\n[[expander.stages]]\nlosses = {likelihood = 1}\nlearning_rate = 1e-2\n"
    tildev2(*flags(tmp_path, world.bert, recipe + "steps = 700\nbatch_size = 16", "--input", world.synonyms))
    model, report = transformers.BertForMaskedLM.from_pretrained(tmp_path / "model", output_loading_info=True)
    assert not report["missing_keys"]
    queries, passages = (VOCABULARY.encode(texts) for texts in zip(*translations(24, 1), strict=True))
    for mark, given, others, words in ((1, passages, queries, SYNONYMS), (2, queries, passages, TOPICS)):
        ids = torch.tensor([VOCABULARY.ids[word] for word in words])
        logits = model(torch.tensor([[mark, *text, VOCABULARY.sep_id] for text in given])).logits[:, 0, ids]
        right = [best in other for best, other in zip(ids[logits.argmax(1)].tolist(), others, strict=True)]
        assert np.mean(right) > 0.5  # by chance, 1 in 24


@pytest.mark.parametrize(("backbone", "rank"), [("bare", 0), ("bare", 2), ("bert", 2), ("bert", None)])
def test_the_saved_models_compute_what_was_trained(tildev2, world, tmp_path, monkeypatch, backbone, rank):
    networks, tasks, save, set_length = [], [], Network.save, ExpanderTask.set_length
    monkeypatch.setattr(ExpanderTask, "set_length", lambda self, n: (tasks.append(self), set_length(self, n)))
    monkeypatch.setattr(Network, "save", lambda self, folder: (networks.append(self.eval()), save(self, folder)))
    stages = "stages = [{losses = {weights = 1, %s = 1}, learning_rate = 1e-2, steps = 8, validations = 1}]"
    recipe = f"""top_m = 30
        teachers = [{{kind = 'dense', fitted = true}}, {{kind = 'bm25'}}, {{kind = 'splade', model = '{world.bert}'}}]
        expander = {{{"" if rank is None else f"rank = {rank}, "}appended = 6, {stages % "likelihood"}}}
        weighter = {{rank = 2, {stages % "nce"}}}"""
    tildev2(*flags(tmp_path, getattr(world, backbone), recipe, "--input", world.pairs))
    texts = [text for _, text in pairs(40, 1)]
    rows, words = VOCABULARY.encode(texts), VOCABULARY.pieces(" ".join(TOPICS + SYNONYMS + FILLERS))

    expander = Expander(load_checkpoint(str(tmp_path / "model/expander"), "tilde"), "cpu", "fp32")
    logits = torch.stack(expander.map_logits(rows, 1, lambda start, block: list(block)))
    trained = networks[0]([[networks[0].marks[0], *ids, VOCABULARY.sep_id] for ids in rows])
    assert torch.allclose(logits[:, words], trained[:, words], atol=0.03)
    assert np.mean([len(ids) for ids in expander.expand(rows, 30)]) == pytest.approx(6, abs=1.5)
    first = VOCABULARY.encode(text for _, text in pairs(20, 0))
    same = zip(tasks[0].expansions(list(range(20))), expander.expand(first, 30), strict=True)
    assert sum(set(ours) == set(saved) for ours, saved in same) >= 17  # float16 may turn a near tie
    trained = networks[1]([[VOCABULARY.cls_id, *rows[0], VOCABULARY.sep_id]])[1:-1].relu()
    assert weights(tmp_path / "model", texts[:1])[0, rows[0]] == pytest.approx(trained.tolist(), abs=0.01)

    build_index(enumerate(texts), tmp_path / "index", encoder=tmp_path / "model", top_m=30)
    assert TildeSearcher(tmp_path / "index").search(texts[0])


def test_an_adapter_goes_on_from_where_it_was(tildev2, world, tmp_path):
    def run(name, start, rank, rate, **expect):
        stage = f"{{losses = {{weights = 1}}, learning_rate = {rate}, steps = 8}}"
        recipe = f"teachers = [{{kind = 'bm25', weight = 4}}]\nweighter = {{rank = {rank}, stages = [{stage}]}}"
        return tildev2(*flags(tmp_path / name, start, recipe, "--corpus", corpus), **expect)

    texts = [text for _, text in pairs(20, 0)]
    corpus, first = samples.write_tsv(tmp_path / "corpus.tsv", dict(enumerate(texts))), tmp_path / "first/model"
    run("first", world.bert, 2, 3e-2)
    run("idle", first, 2, 0)
    run("more", first, 2, 3e-2)
    before, idle, more = (weights(tmp_path / name / "model", texts) for name in ("first", "idle", "more"))
    assert idle == pytest.approx(before, abs=0.01) and more != pytest.approx(before, abs=0.01)
    networks = [Network(load_start(str(first), load_recipe("paper")), rank, CPU).eval() for rank in (None, 2)]
    merged, apart = (network.states([[4, 50, 60, 5]])[0] for network in networks)
    assert torch.allclose(merged, apart, atol=1e-4)
    assert "rank = 2" in run("other", first, 3, 0, fails=True)


def test_the_splade_teacher_equals_a_plain_one_and_runs_once_for_each_text(world, tmp_path, monkeypatch):
    model, rows = load_start(str(world.bert), load_recipe("paper")), [[4, 50, 5], [4, *range(60, 72), 5], [4, 51, 5]]
    expected = [world.masked(torch.tensor([row])).logits[0].relu().log1p().amax(0).tolist() for row in rows]
    forward, computed = transformers.BertForMaskedLM.forward, []

    def counting(self, input_ids, **more):
        computed.append(len(input_ids))
        return forward(self, input_ids=input_ids, **more)

    monkeypatch.setattr(transformers.BertForMaskedLM, "forward", counting)
    for asked, total in ((2, 2), (2, 2), (3, 3)):
        vectors = splade_vectors(model, rows[:asked], CPU, tmp_path / "cache").toarray()
        assert vectors == pytest.approx(np.array(expected[:asked]), abs=1e-3)
        assert sum(computed) == total
