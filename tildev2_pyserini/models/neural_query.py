"""The backbone's own embedding of a query, which the query table only estimates."""

from collections.abc import Sequence

import numpy as np

from .checkpoint import Checkpoint
from .one_pass import window_embedding
from .query_table import unit
from .runner import Runner
from .windows import split_evenly


class NeuralQueryEncoder:
    """Several threads may use one at once."""

    def __init__(self, checkpoint: Checkpoint, precision: str = "auto") -> None:
        self._vocabulary, self._window = checkpoint.vocabulary, min(checkpoint.card.window, checkpoint.positions - 2)
        self._runner = Runner(checkpoint, "cpu", precision, threads=1)

    def embed(self, pieces: Sequence[int]) -> np.ndarray:
        """A float32 vector of length 1. A long query is read in windows, as a passage is."""
        first, last = self._vocabulary.cls_id, self._vocabulary.sep_id
        windows = split_evenly(list(pieces), self._window) or [[]]
        embeddings = [window_embedding(self._runner.run_one([first, *ids, last])) for ids in windows]
        return embeddings[0] if len(embeddings) == 1 else unit(np.sum(embeddings, axis=0))
