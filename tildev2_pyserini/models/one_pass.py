"""A one-pass model: weights for a passage's own and added tokens, and its embedding, from one run of the backbone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..support.errors import TildeError
from .cards import Mix
from .checkpoint import Checkpoint
from .query_table import QueryTable, quantize, unit
from .runner import Runner
from .token_candidates import CandidateFinder
from .weight_head import PROJECTED, STATISTICS, CompiledHead, WeightHead
from .windows import largest_per_token, split_evenly

TOP_M = 200
PREFIX = "one_pass."  # of its tensors in adapter.safetensors


class EncodedPassage(NamedTuple):
    tokens: np.ndarray  # rising, each once
    weights: np.ndarray  # float16, above 0
    embedding: np.ndarray  # int8. Times `scale` it has length 1, or 0 for an empty passage.
    scale: float
    added: np.ndarray  # those of `tokens` that are not in the text, heaviest first


def window_embedding(states: np.ndarray) -> np.ndarray:
    return unit(states.mean(axis=0))


def _array(checkpoint: Checkpoint, name: str, dtype: type, *shape: int) -> np.ndarray:
    tensor = checkpoint.tensor(PREFIX + name, *shape)
    if tensor.is_floating_point() and not tensor.isfinite().all():
        raise TildeError(f"{checkpoint.folder}: {PREFIX}{name} holds NaN or infinity. Copy or train the model again.")
    return tensor.numpy().astype(dtype)


def query_table(checkpoint: Checkpoint) -> QueryTable:
    if not isinstance(mix := checkpoint.card.mix, Mix):
        raise TildeError(f"{checkpoint.card.name}: has no query table. Use a one-pass model such as mini-v2.")
    pairs = _array(checkpoint, "pairs", np.int32, len(checkpoint.tensors.get(f"{PREFIX}pairs", ())), 2)
    rows, width = len(checkpoint.vocabulary.tokens) + len(pairs), checkpoint.width
    codes = _array(checkpoint, "codes", np.uint8, rows, width // 2)
    scales = _array(checkpoint, "scales", np.float32, rows)
    mean_query = _array(checkpoint, "mean_query", np.float32, width)
    return QueryTable(checkpoint.vocabulary, pairs, codes, scales, mean_query, mix)


def stored_head(checkpoint: Checkpoint) -> WeightHead:
    with torch.random.fork_rng(devices=[]):  # its first weights are random, and the caller's seed must not move
        head = WeightHead(checkpoint.width)
    shapes = {name: tensor.shape for name, tensor in head.state_dict().items()}
    head.load_state_dict(
        {name: torch.tensor(_array(checkpoint, f"head.{name}", np.float32, *shape)) for name, shape in shapes.items()}
    )
    return head


class OnePassEncoder:
    def __init__(
        self, checkpoint: Checkpoint, device: str | None = None, precision: str = "auto", threads: int | None = None
    ) -> None:
        self.card, self.vocabulary, self.table = checkpoint.card, checkpoint.vocabulary, query_table(checkpoint)
        self.runner = Runner(checkpoint, device, precision, threads)
        size = len(self.vocabulary.tokens)
        next_form, asked = (_array(checkpoint, name, np.int64, size) for name in ("next_form", "asked"))
        if not np.array_equal(np.sort(next_form), np.arange(size)) or asked.min() < 0:  # compiled code trusts them
            raise TildeError(f"{checkpoint.folder}: its token tables are damaged. Copy or train the model again.")
        self._finder = CandidateFinder(self.table, next_form, asked)
        token_features = _array(checkpoint, "token_features", np.float32, size, STATISTICS + PROJECTED)
        self._head = CompiledHead(stored_head(checkpoint), token_features)

    def encode(self, texts: Sequence[str], top_m: int = TOP_M, truncate: bool = False) -> list[EncodedPassage]:
        """`top_m` is how many of the likeliest tokens may be added to a window. With 0, no token is added."""
        size, passages = self.card.window, self.vocabulary.encode(texts)
        return self.encode_windows([split_evenly(ids[:size] if truncate else ids, size) for ids in passages], top_m)

    def encode_windows(self, passages: Sequence[Sequence[list[int]]], top_m: int = TOP_M) -> list[EncodedPassage]:
        """The same for passages that are cut into windows of token ids."""
        first, last = self.vocabulary.cls_id, self.vocabulary.sep_id
        inputs = [[first, *ids, last] for windows in passages for ids in windows if ids]
        outputs = iter(self.runner.run_each(inputs, lambda number, states: self._window(inputs[number], states, top_m)))
        return [self._join(windows, [next(outputs) for ids in windows if ids]) for windows in passages]

    def _window(self, ids: list[int], states: Tensor, top_m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tokens, weights and embedding. Each window goes alone, so that no rounding depends on its batch."""
        embedding = window_embedding(states.numpy())
        candidates = self._finder.find(np.array(ids), states.numpy(), embedding, top_m)
        weights = self._head(candidates, states.numpy())
        if self.card.saturation:  # so that one heavy token does not outweigh a passage that matches the whole query
            weights /= 1 + weights / self.card.saturation
        return candidates.tokens, weights.astype(np.float16), embedding

    def _join(self, windows: Sequence[list[int]], outputs: list[tuple[np.ndarray, ...]]) -> EncodedPassage:
        if not outputs:
            nothing = np.empty(0, np.int64)
            return EncodedPassage(nothing, np.empty(0, np.float16), np.zeros(self.table.width, np.int8), 0.0, nothing)
        all_tokens, all_weights, embeddings = zip(*outputs, strict=True)
        tokens, weights = largest_per_token(np.concatenate(all_tokens), np.concatenate(all_weights))
        codes, scale = quantize(unit(np.sum(embeddings, axis=0)))
        is_own = np.zeros(len(self.vocabulary.tokens), bool)
        for ids in windows:
            is_own[ids] = True
        by_weight = tokens[np.argsort(-weights.astype(np.float32), kind="stable")]
        return EncodedPassage(tokens, weights, codes, float(scale), by_weight[~is_own[by_weight]])
