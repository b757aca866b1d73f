"""Loads a checkpoint's tensors, without running any code that came with it."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file

from ..support.errors import TildeError
from ..support.progress import log
from .adapters import merge
from .cards import Card, Kind
from .sources import backbone_folder, bert_vocabulary, locate, own_expander
from .vocabulary import Vocabulary
from .weight_files import file_digest, weight_shards, weights_digest

Tensors = dict[str, torch.Tensor]
_UNICOIL_PREFIX = "coil_encoder."
_BERT_VOCABULARY_SIZE = 30522
_BERT_SIZES = ("vocab_size", "hidden_size", "intermediate_size", "num_hidden_layers", "num_attention_heads")
_SHAPING = (*_BERT_SIZES, "hidden_act", "layer_norm_eps")  # the same tensors give other weights if one changes


@dataclass
class Checkpoint:
    """A model in the authors' layout: `bert.*` beside `tok_proj.*` or `cls.predictions.*`, in float32."""

    card: Card
    folder: Path
    config: dict[str, Any]
    tensors: Tensors
    vocabulary: Vocabulary
    fingerprint: str
    adapter: Tensors = field(default_factory=dict)  # as stored; `tensors` has it merged in

    def tensor(self, name: str, *shape: int) -> torch.Tensor:
        """A tensor that must be there: what is missing is never filled in at random."""
        if name not in self.tensors:
            raise TildeError(f"{self.folder}: the tensor {name} is missing. Use a whole {self.card.kind} checkpoint.")
        if self.tensors[name].shape != shape:
            found = tuple(self.tensors[name].shape)
            raise TildeError(
                f"{self.folder}: {name} has shape {found}, not {shape}. Use the config.json saved with it."
            )
        return self.tensors[name]

    @property
    def width(self) -> int:
        return self.config.get("hidden_size") or self.config["dim"]  # as DistilBERT calls it

    @property
    def positions(self) -> int:
        """The most ids that the network takes at once."""
        return self.config.get("max_position_embeddings", 512)

    @property
    def is_plain_bert(self) -> bool:
        expected = {"model_type": "bert", "hidden_act": "gelu", "position_embedding_type": "absolute"}
        return all(self.config.get(key, value) == value for key, value in expected.items())

    @property
    def own_expander(self) -> str | None:
        """The card's expander, in the form that `load_checkpoint` takes."""
        return own_expander(self.card, self.folder)


def _problem(bert: dict[str, Any]) -> str | None:
    for key in _BERT_SIZES:
        if not isinstance(bert.get(key), int) or bert[key] < 1:
            return f"lacks {key} as a number above 0"
    if bert["hidden_size"] % bert["num_attention_heads"]:
        return "num_attention_heads does not divide hidden_size"
    return None if isinstance(bert.get("layer_norm_eps", 0), int | float) else "layer_norm_eps is no number"


def read_config(folder: Path) -> dict[str, Any]:
    try:
        config = dict(json.loads((folder / "config.json").read_bytes()))
    except (FileNotFoundError, ValueError, TypeError) as error:
        raise TildeError(f"{folder / 'config.json'}: missing or not JSON. Name the folder of a checkpoint.") from error
    if config.get("model_type", "bert") == "bert" and (problem := _problem(config)):
        raise TildeError(f"{folder / 'config.json'}: {problem}. Use the one that was saved with the model.")
    return config


def read_tensors(path: Path) -> Tensors:
    try:
        stored = load_file(path) if path.suffix == ".safetensors" else torch.load(path, "cpu", weights_only=True)
        return {name: tensor.float() if tensor.is_floating_point() else tensor for name, tensor in stored.items()}
    except Exception as error:  # each of the formats fails in its own way
        raise TildeError(
            f"{path}: is cut short, or holds more than plain tensors. Fetch it again, or save it as safetensors."
        ) from error


def in_authors_layout(tensors: Tensors, config: dict[str, Any]) -> Tensors:
    """Put the backbone under `bert.`, whatever class saved it, and give old LayerNorm tensors today's names."""
    bare = any(name.startswith("embeddings.") for name in tensors)
    renamed = {}
    for name, tensor in tensors.items():
        name = name.removeprefix(_UNICOIL_PREFIX).replace(".gamma", ".weight").replace(".beta", ".bias")
        first, _, rest = name.partition(".")
        if first == config.get("model_type"):
            name = f"bert.{rest}"
        elif bare and first not in ("tok_proj", "cls"):
            name = f"bert.{name}"
        renamed[name] = tensor
    return renamed


def load_checkpoint(
    name: str, kind: Kind, backbone: str | None = None, fallback: Vocabulary | None = None
) -> Checkpoint:
    """Load an expander ('tilde') or a weighter. `fallback` serves if the checkpoint has no tokenizer."""
    card, folder = locate(name)
    if card and kind == "tilde" and card.expander not in (None, "none"):  # a weighter's name stands for its expander's
        card, folder = locate(own_expander(card, folder) or name)
    if card and card.kind == "one-pass" and kind == "tilde":
        raise TildeError(f"{name}: expands and weighs in one pass, so it is no expander. Use --expander mini-v1.")
    if card and (card.kind == "tilde") != (kind == "tilde"):
        flag = "--expander" if card.kind == "tilde" else "--encoder"
        raise TildeError(f"{name}: is a {card.kind} model. Give it to {flag}.")
    base = backbone_folder(card.backbone, backbone) if card and card.backbone else folder
    config = read_config(base)
    stored = {key: tensor for path in weight_shards(base) for key, tensor in read_tensors(path).items()}
    if card is None and kind == "tilde":
        _check_is_tilde(name, config, stored)
    if card is None:
        unicoil = kind != "tilde" and any(key.startswith(_UNICOIL_PREFIX) for key in stored)
        card = Card(name=name, kind="unicoil" if unicoil else kind)
    tensors, adapter = in_authors_layout(stored, config), {}
    if card.backbone:
        adapter = read_tensors(folder / "adapter.safetensors")
        tensors = merge(tensors, adapter)
        digests = [card.backbone.sha256, file_digest(folder / "adapter.safetensors")]
    else:
        digests = [weights_digest(base)]
    vocabulary = _vocabulary(base, config, fallback)
    if card.kind == "unicoil":
        vocabulary = vocabulary.without_stop_ids()
    elif card.kind == "one-pass":
        vocabulary = vocabulary.ascii_only()
    if card.saturation:
        digests.append(f"saturation {card.saturation:g}")
    shape = json.dumps([config.get(key) for key in _SHAPING])
    fingerprint = hashlib.sha256(" ".join([*digests, vocabulary.fingerprint, shape]).encode()).hexdigest()
    return Checkpoint(card, folder, config, tensors, vocabulary, fingerprint, adapter)


def _check_is_tilde(name: str, config: dict[str, Any], tensors: Tensors) -> None:
    """A plain BERT has TILDE's tensors too, and would append nonsense. Only what was saved beside them tells."""
    if config.get("model_type") in ("t5", "mt5"):
        raise TildeError(f"{name}: is a docT5query model, but only TILDE will do here. Give --expander one, or none.")
    remedy = (
        f'Name a TILDE model. If it is one, give it a card.json with {{"name": "{Path(name).name}", "kind": "tilde"}}.'
    )
    if "cls.seq_relationship.weight" in tensors:  # the head of BERT's pre-training, which TILDE's training drops
        raise TildeError(f"{name}: is a plain language model that was not trained as TILDE. {remedy}")
    if "ForMaskedLM" in str(config.get("architectures")):  # the authors save a BertLMHeadModel
        log.warning(f"{name}: looks like a plain language model, whose expansions and scores mean nothing. {remedy}")


def _vocabulary(folder: Path, config: dict[str, Any], fallback: Vocabulary | None) -> Vocabulary:
    size = config.get("vocab_size", _BERT_VOCABULARY_SIZE)
    if Vocabulary.is_in(folder):
        vocabulary = Vocabulary.load(folder)
    elif fallback and len(fallback.tokens) == size:
        vocabulary = Vocabulary(fallback.tokens, *fallback.options.values())  # with stop ids of its own
    elif size == _BERT_VOCABULARY_SIZE:
        vocabulary = bert_vocabulary()
    else:
        raise TildeError(f"{folder}: holds no tokenizer. Put the model's vocab.txt there.")
    if len(vocabulary.tokens) > size:
        raise TildeError(f"{folder}: the tokenizer has more tokens than the model. Use the one saved with it.")
    return vocabulary
