"""The query side of a one-pass model: a table whose rows add up to an estimate of a query's embedding.

It has a row for each token, and for common pairs of neighbours. It needs no torch, and an index keeps a copy of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ..support.errors import TildeError
from ..support.jit import compiled
from .cards import Mix
from .table_rows import direction, find_rows, pair_keys
from .vocabulary import Vocabulary
from .words import ANALYZER

TABLE_FILE = "query-table.safetensors"
_ARRAYS = ("pairs", "codes", "scales", "mean_query")
_READ, _STARTS_WORD, _FOREIGN, _COMMON = 1, 2, 4, 8  # the bits of a token's kind
# The mean embedding of a tiny corpus is its topic, which centring would remove. So many zero vectors shrink that mean.
_UNSEEN_PASSAGES = 100


def unit(vectors: np.ndarray) -> np.ndarray:
    """Each vector with length 1. A zero vector stays zero."""
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)), 1e-12)


def quantize(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """int8 codes, and for each vector the float32 scale that turns its codes back into it."""
    scales = (np.abs(vectors).max(axis=-1) / 127).astype(np.float32)
    return np.rint(vectors / np.maximum(scales, 1e-20)[..., None]).astype(np.int8), scales


def corpus_centre(total: np.ndarray, passages: int) -> np.ndarray:
    """What a corpus's passages have in common, from the sum of their embeddings."""
    return (total / (passages + _UNSEEN_PASSAGES)).astype(np.float32)


def _kind(token: str, is_common: bool) -> int:
    """The table reads ASCII tokens. A word of another script counts once, so only its first piece is _FOREIGN."""
    if not token.isascii():
        return _FOREIGN if token.isalpha() else 0
    if token == "[UNK]":
        return _READ | _FOREIGN
    return _READ | (0 if token.startswith("##") else _STARTS_WORD) | (_COMMON if is_common else 0)


@compiled
def _survey(pieces: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The pieces that the table reads, how many pieces count, and how many of those begin a word in ASCII."""
    ignored = 0
    for piece in pieces:
        if kinds[piece] & _FOREIGN:  # then "what is" must not outweigh the word that is asked about
            ignored = _COMMON
    read, count, counted, word_starts = np.empty_like(pieces), 0, 0, 0
    for piece in pieces:
        read[count] = piece
        count += kinds[piece] & _READ > 0
        if not kinds[piece] & ignored:
            counted += kinds[piece] > 0
            word_starts += kinds[piece] & _STARTS_WORD > 0
    return read[:count], counted, word_starts


@compiled
def _centred(
    query: np.ndarray, mean_query: np.ndarray, centre: np.ndarray, centring: float, factor: float
) -> np.ndarray:
    vector = np.empty(len(mean_query), np.float32)
    for column in range(len(vector)):
        vector[column] = (query[column] - mean_query[column] - centring * centre[column]) * factor
    return vector


class _Settings(msgspec.Struct):
    mix: Mix
    analyzer: int


@dataclass(eq=False)
class QueryTable:
    vocabulary: Vocabulary
    pairs: np.ndarray  # two token ids each, in rising order
    codes: np.ndarray  # a row for each token, then for each pair, as table_rows.py packs them
    scales: np.ndarray
    mean_query: np.ndarray  # what all queries have in common, which would favour passages that are questions
    mix: Mix

    @property
    def width(self) -> int:
        return len(self.mean_query)

    @cached_property
    def _keys(self) -> np.ndarray:
        return pair_keys(self.pairs)

    @cached_property
    def _kinds(self) -> np.ndarray:
        common = self.vocabulary.expansion_stop_ids
        return np.array([_kind(token, id_ in common) for id_, token in enumerate(self.vocabulary.tokens)], np.uint8)

    def rows(self, pieces: Sequence[int] | np.ndarray) -> np.ndarray:
        """The rows that a query adds up. In a pair, [CLS] and [SEP] stand for its start and its end."""
        ids, vocabulary = np.asarray(pieces, np.int64), self.vocabulary
        return find_rows(ids, vocabulary.cls_id, vocabulary.sep_id, self._keys, len(vocabulary.tokens))

    def embed(self, pieces: Sequence[int] | np.ndarray) -> np.ndarray:
        """The table's estimate of a query's embedding, of length 1."""
        return direction(self.rows(pieces), self.codes, self.scales)

    def vector(self, pieces: Sequence[int], centre: np.ndarray, embedding: np.ndarray | None = None) -> np.ndarray:
        """The float32 vector whose product with a passage's embedding is that part of the passage's score.

        `embedding` is the backbone's own, and replaces the table's. The vector shrinks with the share of pieces that
        begin a word in ASCII, which leaves codes and other languages to BM25. A word of another script counts once,
        and beside one, stop words and question words do not count.
        """
        read, counted, word_starts = _survey(np.array(pieces, np.int64), self._kinds)
        factor = self.mix.table if embedding is None else self.mix.neural
        factor *= max(counted / self.mix.long_query, 1) * word_starts / max(counted, 1)
        estimate = self.embed(read) if embedding is None else embedding
        return _centred(estimate, self.mean_query, centre, float(self.mix.centring), factor)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _ARRAYS}

    def save(self, folder: Path) -> None:
        settings = msgspec.json.encode(_Settings(self.mix, ANALYZER)).decode()
        (folder / TABLE_FILE).write_bytes(save(self.arrays(), {"settings": settings}))

    @classmethod
    def load(cls, folder: Path, vocabulary: Vocabulary) -> "QueryTable":
        """Read what `save` wrote."""
        path, remedy = folder / TABLE_FILE, "Copy or build the index again."
        try:
            with safe_open(path, "numpy") as file:
                settings = msgspec.json.decode((file.metadata() or {})["settings"], type=_Settings)
                pairs, codes, scales, mean_query = map(file.get_tensor, _ARRAYS)
        except (OSError, SafetensorError, KeyError, msgspec.DecodeError) as error:
            raise TildeError(f"{path}: is missing or damaged. {remedy}") from error
        if settings.analyzer != ANALYZER:
            raise TildeError(f"{path}: a later version wrote it. Upgrade tildev2_pyserini.")
        rows = len(vocabulary.tokens) + len(pairs)
        if (pairs.shape[1:], codes.shape, scales.shape) != ((2,), (rows, mean_query.size / 2), (rows,)):
            raise TildeError(f"{path}: does not fit the index's vocabulary. {remedy}")
        return cls(vocabulary, pairs, codes, scales, mean_query, settings.mix)
