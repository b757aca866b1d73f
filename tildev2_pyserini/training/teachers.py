"""Teachers: each gives every token of the vocabulary a weight for a window of text, and a recipe mixes them."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from ..errors import TildeError
from ..models.checkpoint import Checkpoint
from .backbone import build, load_start
from .data import Data
from .expansion import encode_windows
from .passes import Hardware, Ids, splade_vectors, summaries, token_readings
from .recipe import Recipe, Teacher

Weights = Callable[[Sequence[int]], Tensor]  # window numbers -> windows x vocabulary
_K1, _B = 1.2, 0.75
# Word pieces are few and short, so a list of endings does as well as a stemmer.
_ENDING = re.compile(
    r"(?<=[a-z]{3})(ations?|ating|ated|ates?|ions?|ings?|ments?|ities|ity|ically|ical|ic|ally|al|ly|ives?|ies|ied|ed"
    r"|es|e|y|(?<!s)s)$"
)


def token_counts(rows: Sequence[Ids], counted: np.ndarray) -> sparse.csr_array:
    """How often each row has each id for which `counted` is true."""
    tokens = np.concatenate(rows).astype(np.int32)
    starts = np.cumsum([0, *map(len, rows)])
    counts = sparse.csr_array((counted[tokens].astype(np.float32), tokens, starts), shape=(len(rows), len(counted)))
    counts.sum_duplicates()
    counts.eliminate_zeros()
    return counts


def _idf(counts: sparse.csr_array) -> np.ndarray:
    holders = np.bincount(counts.indices, minlength=counts.shape[1])
    return np.log1p((counts.shape[0] - holders + 0.5) / (holders + 0.5)).astype(np.float32)


def _rows_of(matrix: sparse.csr_array) -> Weights:
    return lambda windows: torch.from_numpy(matrix[np.asarray(windows)].toarray())


class Teachers:
    """The sum over teachers of weight x relu(their own weight - threshold) x (idf / 5) ^ rarity."""

    def __init__(self, recipe: Recipe, data: Data, hardware: Hardware, cache: Path) -> None:
        self._recipe, self._data, self._hardware, self._cache = recipe, data, hardware, cache
        counted = np.ones(len(data.vocabulary.tokens), bool)
        counted[list(data.vocabulary.stop_ids)] = False
        self._counts = token_counts(data.windows, counted)
        self.holders = torch.from_numpy(np.bincount(self._counts.indices, minlength=len(counted))).float()
        self.idf = torch.from_numpy(_idf(self._counts))
        bare = [_ENDING.sub("", token) if token.isalpha() else token for token in data.vocabulary.tokens]
        stems = np.unique(bare, return_inverse=True)[1]
        self._to_stems = sparse.csr_array((np.ones(len(stems), np.float32), (np.arange(len(stems)), stems)))
        self.stem_idf = torch.from_numpy(_idf(self._counts @ self._to_stems)[stems])
        self.fingerprints: list[str] = []
        self._mixes = torch.tensor([source.mix or [1.0] * len(recipe.teachers) for source in recipe.data])
        self._parts = []
        for teacher in recipe.teachers:
            factors = teacher.weight * (self.idf / 5) ** teacher.rarity * torch.from_numpy(counted)
            self._parts.append((getattr(self, f"_{teacher.kind}")(teacher), teacher.threshold, factors))

    def __call__(self, windows: Sequence[int]) -> Tensor:
        total = torch.zeros(len(windows), len(self.idf))
        mixes = self._mixes[[self._data.sources[window] for window in windows]]
        for number, (weights, threshold, factors) in enumerate(self._parts):
            own = weights(windows)[:, : len(factors)].sub_(threshold).relu_()
            total.addcmul_(own.mul_(mixes[:, number, None]), factors)
        return total

    def _load(self, teacher: Teacher) -> Checkpoint:
        start = load_start(teacher.model, self._recipe)
        if start.vocabulary.tokens != self._data.vocabulary.tokens:
            raise TildeError(f"{teacher.model}: its vocabulary is not the backbone's. Use a teacher that shares it.")
        self.fingerprints.append(start.fingerprint)
        return start

    def _inputs(self) -> list[Ids]:
        vocabulary = self._data.vocabulary
        return [np.r_[vocabulary.cls_id, window, vocabulary.sep_id] for window in self._data.windows]

    def _splade(self, teacher: Teacher) -> Weights:
        model = build(self._load(teacher), language_model=True)
        return _rows_of(splade_vectors(model, self._inputs(), self._hardware, self._cache))

    def _dense(self, teacher: Teacher) -> Weights:
        """A sentence encoder's likeness of the window to each token alone, with what all texts share taken out."""
        model = build(self._load(teacher))
        tokens = token_readings(model, self._data.vocabulary, self._hardware, self._cache)
        texts = functional.normalize(summaries(model, self._inputs(), self._hardware, self._cache)[1])
        texts -= texts.mean(0)
        dtype = self._hardware.dtype if self._hardware.device.type == "cpu" else torch.float32
        texts, tokens = texts.to(dtype), tokens.to(dtype)
        return lambda windows: (texts[list(windows)] @ tokens.T).float()

    def _bm25(self, teacher: Teacher) -> Weights:
        """BM25's weight of each stem in the window, for all tokens of that stem."""
        counts = self._counts @ self._to_stems
        lengths = counts.sum(1)
        damping = _K1 * (1 - _B + _B * np.repeat(lengths, np.diff(counts.indptr)) / max(lengths.mean(), 1))
        counts.data = counts.data / (counts.data + damping) * _idf(counts)[counts.indices]
        return _rows_of(sparse.csr_array(counts @ self._to_stems.T, dtype=np.float32))

    def _tildev2(self, teacher: Teacher) -> Weights:
        return _rows_of(
            encode_windows(self._load(teacher), self._data.windows, self._recipe, self._hardware, self._cache)
        )
