"""BERT's forward pass on the CPU, over sequences laid end to end.

No token is padding for another, so a passage gets the same numbers whatever shares its batch.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import Any

import torch
from torch.nn import functional

from .checkpoint import Checkpoint
from .hardware import DTYPES
from .linear import Linear, linear

# oneDNN picks its order of summing by the shape, so each batch is filled up to the same shape.
_ROWS, _SEQUENCES = 1024, 64


def is_plain_bert(config: dict[str, Any]) -> bool:
    expected = {"model_type": "bert", "hidden_act": "gelu", "position_embedding_type": "absolute"}
    return all(config.get(key, value) == value for key, value in expected.items())


def fill_batches(lengths: Sequence[int], rows: int, most: int) -> Iterator[list[int]]:
    """Fill each batch with the longest sequences that still fit into `rows`, and with no more than `most`."""
    waiting = sorted(range(len(lengths)), key=lengths.__getitem__)
    while waiting:
        batch = [waiting.pop()]
        room = rows - lengths[batch[0]]
        while len(batch) < most and (fitting := bisect_right(waiting, room, key=lengths.__getitem__)):
            batch.append(waiting.pop(fitting - 1))
            room -= lengths[batch[-1]]
        yield batch


def _filled(rows: torch.Tensor, size: int) -> torch.Tensor:
    return functional.pad(rows, (0, 0, 0, -len(rows) % size))


class _Norm:
    def __init__(self, checkpoint: Checkpoint, name: str, dtype: torch.dtype) -> None:
        self.shape = (checkpoint.config["hidden_size"],)
        self.epsilon = checkpoint.config.get("layer_norm_eps", 1e-12)
        self.weight = checkpoint.tensor(f"{name}.LayerNorm.weight", *self.shape).to(dtype)
        self.bias = checkpoint.tensor(f"{name}.LayerNorm.bias", *self.shape).to(dtype)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        return functional.layer_norm(rows, self.shape, self.weight, self.bias, self.epsilon)


class _Layer:
    def __init__(self, checkpoint: Checkpoint, prefix: str, precision: str) -> None:
        width, inner = checkpoint.config["hidden_size"], checkpoint.config["intermediate_size"]

        def dense(names: list[str], outputs: int, inputs: int, gelu: bool = False) -> Linear:
            weight = torch.cat([checkpoint.tensor(f"{prefix}.{name}.weight", outputs, inputs) for name in names])
            bias = torch.cat([checkpoint.tensor(f"{prefix}.{name}.bias", outputs) for name in names])
            return linear(weight, bias, precision, gelu)

        self.heads = checkpoint.config["num_attention_heads"]
        self.project = dense([f"attention.self.{part}" for part in ("query", "key", "value")], width, width)
        self.mix = dense(["attention.output.dense"], width, width)
        self.mix_norm = _Norm(checkpoint, f"{prefix}.attention.output", DTYPES[precision])
        self.widen = dense(["intermediate.dense"], inner, width, gelu=True)
        self.narrow = dense(["output.dense"], width, inner)
        self.narrow_norm = _Norm(checkpoint, f"{prefix}.output", DTYPES[precision])

    def __call__(self, hidden: torch.Tensor, runs: list[tuple[int, int]], kept: torch.Tensor | None) -> torch.Tensor:
        """`runs` holds (count, length) of the sequences. `kept`, if given, holds the row of each one's first token."""
        projected, width = self.project(hidden), hidden.shape[1]
        attended, start = [], 0
        for count, length in runs:
            rows = projected[start : start + count * length]
            query, key, value = rows.view(count, length, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
            output = functional.scaled_dot_product_attention(query if kept is None else query[:, :, :1], key, value)
            attended.append(output.transpose(1, 2).reshape(-1, width))
            start += count * length
        if kept is not None:
            hidden = _filled(hidden[kept], _SEQUENCES)
        attended.append(hidden[start if kept is None else len(kept) :])  # the rows that only fill up
        hidden = self.mix_norm(self.mix(torch.cat(attended)).add_(hidden))
        return self.narrow_norm(self.narrow(self.widen(hidden)).add_(hidden))


class PackedBert:
    def __init__(self, checkpoint: Checkpoint, precision: str) -> None:
        config = checkpoint.config

        def embedding(kind: str, rows: int) -> torch.Tensor:
            return checkpoint.tensor(f"bert.embeddings.{kind}_embeddings.weight", rows, config["hidden_size"])

        self.dtype = DTYPES[precision]
        self.words = embedding("word", config["vocab_size"])
        first_type = embedding("token_type", config.get("type_vocab_size", 2))[0]
        self.positions = embedding("position", config.get("max_position_embeddings", 512)) + first_type
        self.norm = _Norm(checkpoint, "bert.embeddings", torch.float32)
        self.layers = [
            _Layer(checkpoint, f"bert.encoder.layer.{number}", precision)
            for number in range(config["num_hidden_layers"])
        ]

    @staticmethod
    def batches(lengths: Sequence[int]) -> Iterator[list[int]]:
        return fill_batches(lengths, _ROWS, _SEQUENCES)

    def __call__(self, batch: Sequence[list[int]], first_only: bool) -> torch.Tensor:
        """The last hidden state of each token in turn, or of each sequence's first token."""
        lengths = [len(sequence) for sequence in batch]
        runs = [(len(list(equal)), length) for length, equal in groupby(lengths)]
        hidden = self.words.index_select(0, torch.tensor(list(chain.from_iterable(batch))))
        hidden += torch.cat([self.positions[:length] for length in lengths])
        hidden = _filled(self.norm(hidden).to(self.dtype), _ROWS)
        for layer in self.layers[:-1]:
            hidden = layer(hidden, runs, None)
        kept = torch.tensor([0, *lengths[:-1]]).cumsum(0) if first_only else None
        return self.layers[-1](hidden, runs, kept)[: len(batch) if first_only else sum(lengths)].float()
