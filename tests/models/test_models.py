"""The models against plain transformers, on checkpoints in the published layouts."""

import json
import os
import pickle
import shutil

import pytest
import samples
import torch
from checkpoints import BACKBONE, SEP, TildeV2, save
from safetensors.torch import save_file
from transformers import BertModel, DistilBertConfig, DistilBertModel

from tildev2_pyserini import TildeError
from tildev2_pyserini.formats.corpus import Passage
from tildev2_pyserini.indexing.encoder import encoder_for_text
from tildev2_pyserini.indexing.options import ModelOptions
from tildev2_pyserini.models.cards import Card, named_cards
from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.runner import Runner, resolve_precision
from tildev2_pyserini.models.vocabulary import Vocabulary

VOCABULARY = Vocabulary.load(BACKBONE)
LONG = " ".join(samples.passages(25, seed=3).values()) + " zebra"
TEXTS = [*samples.passages(12).values(), LONG, "the of and", "a literal [SEP] and [CLS]"]
PRECISIONS = ["fp32", "bf16", "int8"]


def encode(texts, **options):
    encoder = encoder_for_text(
        ModelOptions(**{name: str(v) if hasattr(v, "name") else v for name, v in options.items()})
    )
    passages = [Passage(str(number), text) for number, text in enumerate(texts)]
    windows = [passage.windows for passage in encoder._expansion.expand(passages, encoder.tokenize(passages))]
    flat = encoder.run(passages, encoder.tokenize(passages))
    spans = zip(flat.offsets, flat.offsets[1:], strict=False)
    return windows, [dict(zip(flat.tokens[a:b].tolist(), flat.weights[a:b].tolist(), strict=True)) for a, b in spans]


def assert_close(vector, expected):
    for token in {*vector, *expected}:
        assert vector.get(token, 0) == pytest.approx(expected.get(token, 0), rel=1e-3, abs=1e-4)


def test_truncate_in_fp32_gives_the_authors_numbers(tilde, weighter):
    options = {"encoder": weighter.folder, "expander": tilde.folder, "long_passages": "truncate", "precision": "fp32"}
    for text, [window], vector in zip(TEXTS, *encode(TEXTS, **options), strict=True):
        ids = VOCABULARY.pieces(text)[:126]
        has_own_token = not VOCABULARY.stop_ids.issuperset(ids)
        expansion = tilde.expansion(ids, 200, VOCABULARY.expansion_stop_ids) if has_own_token else []
        assert (window.text, set(window.expansion)) == (ids, set(expansion))
        logits = tilde.logits(ids)[window.expansion]
        assert (logits[:-1] >= logits[1:] - 1e-5).all()
        assert_close(vector, weighter.vector([*ids, SEP, *window.expansion], VOCABULARY.stop_ids))


def test_without_an_expander_truncate_keeps_190_pieces(weighter):
    _, [vector] = encode([LONG], encoder=weighter.folder, expander="none", long_passages="truncate", precision="fp32")
    assert_close(vector, weighter.vector(VOCABULARY.pieces(LONG), VOCABULARY.stop_ids))
    assert VOCABULARY.ids["zebra"] not in vector


def test_windows_cover_a_long_text_and_keep_the_largest_weight(tilde, weighter):
    [windows], [vector] = encode([LONG], encoder=weighter.folder, expander=tilde.folder, top_m=9, precision="fp32")
    assert len(windows) > 2 and [piece for window in windows for piece in window.text] == VOCABULARY.pieces(LONG)
    parts = [weighter.vector([*window.text, SEP, *window.expansion], VOCABULARY.stop_ids) for window in windows]
    assert_close(vector, {token: max(part.get(token, 0) for part in parts) for token in set().union(*parts)})


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_passage_gets_the_same_weights_in_any_company(precision):
    together = encode(TEXTS, encoder="mini-v1", precision=precision, threads=2)[1]
    assert encode(TEXTS[:3:-1], encoder="mini-v1", precision=precision, threads=1)[1] == together[:3:-1]


@pytest.mark.parametrize(
    ("precision", "error"), [("fp32", 1e-5), ("fp16", 0.005), ("bf16", 0.03), ("int8", 0.08), ("int7", 0.12)]
)
@pytest.mark.parametrize("first_only", [False, True])
def test_each_precision_agrees_with_transformers_on_a_real_model(precision, error, first_only):
    checkpoint = load_checkpoint(str(BACKBONE), "tildev2")
    batch = [[101, *ids[:150], SEP] for ids in VOCABULARY.encode(TEXTS[-6:])]
    with torch.no_grad():
        model = BertModel.from_pretrained(BACKBONE)
        plain = torch.cat([model(torch.tensor([ids]))[0][0, : 1 if first_only else None] for ids in batch])
    fast = torch.cat(Runner(checkpoint, "cpu", precision, 1).run(batch, first_only, lambda hidden: hidden))
    assert (fast - plain).norm() / plain.norm() < error


def test_encoding_leaves_the_number_of_threads(weighter):
    before = torch.get_num_threads()
    encode(TEXTS, encoder=weighter.folder)
    assert torch.get_num_threads() == before


def test_another_architecture_runs_through_transformers(tmp_path):
    model = TildeV2(tmp_path, backbone=DistilBertModel(DistilBertConfig(dim=32, hidden_dim=64, n_layers=1, n_heads=2)))
    for text, vector in zip(TEXTS[:9], encode(TEXTS[:9], encoder=tmp_path, precision="fp32")[1], strict=True):
        assert_close(vector, model.vector(VOCABULARY.pieces(text), VOCABULARY.stop_ids))


def test_an_expander_keeps_to_the_precision_that_is_recorded(tilde, tmp_path):
    TildeV2(tmp_path, backbone=DistilBertModel(DistilBertConfig(dim=32, hidden_dim=64, n_layers=1, n_heads=2)))
    encoder = encoder_for_text(ModelOptions(encoder=str(tmp_path), expander=str(tilde.folder)))
    assert encoder._expansion.precision == encoder.encoding.precision != "int8"
    checkpoints = load_checkpoint(str(tilde.folder), "tilde"), load_checkpoint(str(tmp_path), "tildev2")
    assert resolve_precision(checkpoints, "cpu", "auto") == encoder.encoding.precision
    with pytest.raises(TildeError, match="int8 runs only BERT"):
        resolve_precision(checkpoints, "cpu", "int7")


@pytest.mark.parametrize("wrong", [{"num_attention_heads": 3}, {"num_hidden_layers": 0}, {"layer_norm_eps": None}])
def test_an_impossible_config_is_an_error(weighter, tmp_path, wrong):
    (tmp_path / "config.json").write_text(json.dumps(weighter.bert.config.to_dict() | wrong))
    with pytest.raises(TildeError, match=f"config.json: .*{next(iter(wrong))}"):
        encode(TEXTS, encoder=tmp_path)


def test_safetensors_with_old_layer_norm_names_load(weighter, tmp_path):
    folder = shutil.copytree(weighter.folder, tmp_path / "old", ignore=shutil.ignore_patterns("*.bin"))
    renamed = {
        k.replace("Norm.weight", "Norm.gamma").replace("Norm.bias", "Norm.beta"): v for k, v in weighter.tensors.items()
    }
    save_file(renamed, folder / "model.safetensors")
    assert encode(TEXTS, encoder=folder) == encode(TEXTS, encoder=weighter.folder)


@pytest.mark.parametrize("name", ["tok_proj.bias", "bert.encoder.layer.1.output.dense.weight"])
def test_a_missing_tensor_is_an_error(weighter, tmp_path, name):
    save(tmp_path, weighter.bert.config, {key: value for key, value in weighter.tensors.items() if key != name})
    with pytest.raises(TildeError, match=f"{name} is missing"):
        encode(TEXTS, encoder=tmp_path)


def test_a_weighter_is_no_expander(weighter):
    with pytest.raises(TildeError, match=r"cls\.predictions.* is missing"):
        encode(TEXTS, encoder=weighter.folder, expander=weighter.folder)


def test_a_pickles_code_is_never_run(weighter, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    folder = shutil.copytree(weighter.folder, tmp_path / "model")
    (folder / "pytorch_model.bin").write_bytes(pickle.dumps(Trap(), protocol=2))
    with pytest.raises(TildeError, match="more than plain tensors"):
        encode(TEXTS, encoder=folder)
    assert not (tmp_path / "ran").exists()


def test_the_backbone_is_checked_against_its_hash(weighter):
    assert load_checkpoint("mini-v1", "tildev2", backbone=str(BACKBONE)).card.name == "mini-v1"
    with pytest.raises(TildeError, match="SHA-256 is not 53aa5117"):
        load_checkpoint("mini-v1", "tildev2", backbone=str(weighter.folder))


def test_published_names_load_from_the_hub_cache_with_their_cards(tilde, weighter, tmp_path, monkeypatch):
    by_folder = encode(TEXTS, encoder=weighter.folder, expander=tilde.folder)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(TildeError, match="could not be fetched"):
        encode(TEXTS, encoder="ielab/TILDEv2-TILDE200-exp")
    for name, model in (("TILDE", tilde), ("TILDEv2-TILDE200-exp", weighter)):
        shutil.copytree(model.folder, tmp_path / f"models--ielab--{name}" / "snapshots" / ("0" * 40))
        (tmp_path / f"models--ielab--{name}" / "refs").mkdir()
        (tmp_path / f"models--ielab--{name}" / "refs" / "main").write_text("0" * 40)
    assert encode(TEXTS, encoder="ielab/TILDEv2-TILDE200-exp") == by_folder


@pytest.mark.parametrize(
    ("card", "scale"),
    [({"kind": "unicoil"}, 51.2), ({"kind": "tildev2"}, 16), ({"kind": "unicoil", "impact_scale": 16}, 16)],
)
def test_a_card_without_an_impact_scale_gets_that_of_its_kind(tmp_path, card, scale):
    (tmp_path / "card.json").write_text(json.dumps({"name": "x", **card}))
    assert Card.load(tmp_path).impact_scale == scale


def test_a_misspelt_key_of_a_card_gets_one_warning(tmp_path, caplog):
    (tmp_path / "card.json").write_text(json.dumps({"name": "x", "kind": "tildev2", "windw": 60, "max_length": 100}))
    assert Card.load(tmp_path) == Card.load(tmp_path) == Card(name="x", kind="tildev2", max_length=100)
    named_cards()
    [warning] = caplog.messages
    assert warning.startswith(f"{tmp_path / 'card.json'}: ignoring 'windw'.") and " window, " in warning


@pytest.mark.parametrize(("name", "write"), [("model.safetensors", save_file), ("pytorch_model.bin", torch.save)])
def test_sharded_weights_load_and_each_shard_counts(weighter, tmp_path, name, write):
    folder = shutil.copytree(weighter.folder, tmp_path / "sharded", ignore=shutil.ignore_patterns("*.bin"))
    shard_of = {key: name.replace(".", f"-0000{1 + key.startswith('tok')}-of-00002.") for key in weighter.tensors}
    (folder / f"{name}.index.json").write_text(json.dumps({"weight_map": shard_of}))
    for shard in set(shard_of.values()):
        write({key: tensor for key, tensor in weighter.tensors.items() if shard_of[key] == shard}, folder / shard)
    before, head = load_checkpoint(str(folder), "tildev2"), folder / shard_of["tok_proj.bias"]
    assert all(torch.equal(before.tensors[key], tensor) for key, tensor in weighter.tensors.items())
    write({"tok_proj.bias": torch.zeros(1)}, head)
    assert load_checkpoint(str(folder), "tildev2").fingerprint != before.fingerprint
    head.unlink()
    with pytest.raises(TildeError, match=f"the shard {head.name} is not in"):
        load_checkpoint(str(folder), "tildev2")


def test_each_published_model_has_a_card():
    cards = [Card.load(folder) for name, folder in named_cards().items() if name.startswith("ielab/")]
    assert len(cards) == 5 and all(card.source == card.name for card in cards)
