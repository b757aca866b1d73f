"""The int8 backend. It lays a batch's sequences end to end, without padding, and calls the compiled kernel."""

import threading
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain

import numpy as np
import torch

from ...batching import batches_by_length
from ...checkpoint import Checkpoint
from .buffers import workspace
from .kernel import forward
from .products import HAS_AMX
from .quantization import quantize_model

_ROWS = 512  # with more, the activations leave the cache; with fewer, the weights are fetched too often


def runs_here() -> bool:
    return not HAS_AMX or torch.cpu._init_amx()  # Linux lets a process use AMX only after it has asked


class Int8Bert:
    def __init__(self, checkpoint: Checkpoint, weight_bits: int) -> None:
        self._model, self._per_thread = quantize_model(checkpoint, weight_bits), threading.local()
        self._rows = max(_ROWS, len(self._model.positions))

    def batches(self, lengths: Sequence[int]) -> Iterator[list[int]]:
        return batches_by_length(lengths, _ROWS, padded=False)

    def __call__(self, batch: Sequence[list[int]], first_only: bool) -> torch.Tensor:
        model, lengths = self._model, [len(sequence) for sequence in batch]
        # The kernel checks no bounds, so any of these would read or write outside its arrays.
        if sum(lengths) > self._rows or not all(0 < length <= len(model.positions) for length in lengths):
            raise ValueError(f"a batch takes {self._rows} ids, in sequences of 1 to {len(model.positions)}")
        ids = list(chain.from_iterable(batch))
        if min(ids) < 0 or max(ids) >= len(model.words):
            raise IndexError("a token id has no embedding")
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = workspace(model, self._rows)
        work = self._per_thread.work
        forward(model, np.array(ids, np.int64), np.array([0, *accumulate(lengths)]), first_only, work)
        return torch.from_numpy(work.hidden[: len(batch) if first_only else len(ids), : model.true_width].copy())
