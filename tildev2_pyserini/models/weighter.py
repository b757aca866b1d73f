"""TILDEv2: a weight for each token of a passage (Equation 1)."""

from collections.abc import Sequence

import numpy as np
import torch

from .checkpoint import Checkpoint
from .runner import Runner
from .vocabulary import Vocabulary
from .windows import Window, largest_per_token

_LARGEST_FLOAT16 = 65504


def weighter_input(window: Window, vocabulary: Vocabulary, max_length: int) -> list[int]:
    """`[CLS] passage [SEP] expansion [SEP]`. What does not fit is the end of the expansion, its least likely part."""
    return [vocabulary.cls_id, *window.ids(vocabulary)[: max_length - 2], vocabulary.sep_id]


class Weighter:
    def __init__(
        self, checkpoint: Checkpoint, device: str | None = None, precision: str = "auto", threads: int | None = None
    ) -> None:
        self.card, self.vocabulary = checkpoint.card, checkpoint.vocabulary
        self.runner = Runner(checkpoint, device, precision, threads)
        self._projection = checkpoint.tensor("tok_proj.weight", 1, checkpoint.width).to(self.runner.device)
        self._bias = checkpoint.tensor("tok_proj.bias", 1).to(self.runner.device)
        self._is_stop = np.zeros(len(self.vocabulary.tokens), bool)
        self._is_stop[list(self.vocabulary.stop_ids)] = True

    def _head(self, hidden: torch.Tensor) -> torch.Tensor:
        # Not a matrix product, whose rounding would depend on the row's place in the batch.
        return ((hidden * self._projection).sum(dim=1) + self._bias).clamp(0, _LARGEST_FLOAT16).half()

    def weigh(self, passages: Sequence[list[Window]]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The token ids and float16 weights of each passage, over all of its windows."""
        inputs = [[weighter_input(w, self.vocabulary, self.card.max_length) for w in windows] for windows in passages]
        outputs = iter(self.runner.run([ids for windows in inputs for ids in windows], False, self._head))
        vectors = []
        for windows in inputs:
            tokens = np.array([piece for ids in windows for piece in ids], np.int64)
            weights = np.concatenate([np.empty(0, np.float16), *(next(outputs).numpy() for _ in windows)])
            weights[self._is_stop[tokens]] = 0
            vectors.append(largest_per_token(tokens, weights))
        return vectors
