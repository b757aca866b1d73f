"""The int8 model as `Runner` uses it."""

import threading
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import torch

from ..checkpoint import Checkpoint
from ..packed_bert import fill_batches
from .arrays import workspace
from .forward import forward
from .products import HAS_AMX
from .weights import quantize_model

_ROWS = 512  # with more, the activations leave the cache; with fewer, the weights are fetched too often


def runs_here() -> bool:
    return not HAS_AMX or torch.cpu._init_amx()  # a process must ask Linux for the tiles


class Int8Bert:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._model, self._threads = quantize_model(checkpoint), threading.local()

    @staticmethod
    def batches(lengths: Sequence[int]) -> Iterator[list[int]]:
        return fill_batches(lengths, _ROWS, _ROWS)

    def __call__(self, batch: Sequence[list[int]], first_only: bool) -> torch.Tensor:
        """The last hidden state of each token in turn, or of each sequence's first token."""
        model, own = self._model, self._threads
        if not hasattr(own, "work"):
            own.work = workspace(model, max(_ROWS, len(model.positions)))
        ids, starts = np.fromiter(chain.from_iterable(batch), np.int64), np.cumsum([0, *map(len, batch)])
        if ids.min() < 0 or ids.max() >= len(model.words):  # compiled code checks no bounds
            raise IndexError("a token id has no embedding")
        forward(model, ids, starts, first_only, own.work)
        return torch.from_numpy(own.work.hidden[: len(batch) if first_only else len(ids), : model.true_width].copy())
