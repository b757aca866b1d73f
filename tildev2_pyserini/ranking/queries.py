"""From a query's text to its token weights."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..models.vocabulary import Vocabulary
from ..store.manifest import Model
from ..store.snapshot import open_index
from ..support.errors import TildeError

if TYPE_CHECKING:
    from ..models.neural_query import NeuralQueryEncoder


@dataclass(slots=True)
class Query:
    """A query as the stages see it."""

    text: str
    id: str | None = None
    weights: Mapping[int, float] = field(default_factory=dict)  # by token id
    where: Sequence[tuple[str, str]] = ()  # a filter's fields and values
    seconds: float = 0  # how long it took to make this from the text
    # For a one-pass model: BM25's terms with their counts, and what a passage's embedding is multiplied by.
    words: Mapping[int, float] = field(default_factory=dict)
    vector: np.ndarray | None = None

    @property
    def has_terms(self) -> bool:
        return bool(self.weights or self.words)


class QueryEncoder(Protocol):
    """What Pyserini's `LuceneImpactSearcher` takes."""

    def encode(self, text: str) -> Mapping[str, int]: ...


class TildeQueryEncoder:
    """A query encoder for Pyserini's `LuceneImpactSearcher`. It is only a tokenizer. Make one with `from_index`.

    >>> TildeQueryEncoder.from_index("indexes/mine").encode("Why is the sky blue?")
    {'why': 1, 'sky': 1, 'blue': 1}
    """

    def __init__(self, _vocabulary: Vocabulary) -> None:
        self._vocabulary = _vocabulary

    @classmethod
    def from_index(cls, index: str | os.PathLike[str]) -> "TildeQueryEncoder":
        """Load the tokenizer and the stop words that an index was built with.

        Args:
            index: The index folder.

        >>> encoder = TildeQueryEncoder.from_index("indexes/mine")
        """
        return open_index(index, lambda opened: cls(Vocabulary.load(opened.tokenizer_folder)))

    def encode(self, text: str, **_ignored: Any) -> dict[str, int]:
        """Count each word piece of a query, leaving out stop words and punctuation.

        Args:
            text: The query.

        >>> TildeQueryEncoder.from_index("indexes/mine").encode("the sky, the blue sky")
        {'sky': 2, 'blue': 1}
        """
        tokens = self._vocabulary.tokens
        return {tokens[piece]: count for piece, count in self._vocabulary.query(text).items()}


class Pretokenized:
    """Topics that are encoded already, each term repeated weight times."""

    def encode(self, text: str) -> dict[str, int]:
        return Counter(text.split())


def unicoil_encoder(name: str) -> QueryEncoder:
    """Pyserini's own."""
    from transformers import BertTokenizer

    from ..lucene import stock
    from ..models.checkpoint import load_checkpoint

    checkpoint = load_checkpoint(name, "unicoil")
    if checkpoint.card.kind != "unicoil":
        raise TildeError(
            f"{name}: is not a uniCOIL model. TILDEv2's queries need no model, "
            "so leave out --encoder (query_encoder in Python)."
        )
    vocabulary = checkpoint.vocabulary
    tokenizer = BertTokenizer(vocab=vocabulary.ids, split_special_tokens=True, **vocabulary.options)
    return stock.unicoil_encoder(checkpoint.config, checkpoint.tensor, tokenizer)


@lru_cache(maxsize=1)  # so that a refresh keeps it
def neural_query_encoder(encoder: Model, backbone: str | None) -> "NeuralQueryEncoder":
    from ..models.checkpoint import load_checkpoint
    from ..models.neural_query import NeuralQueryEncoder

    checkpoint = load_checkpoint(encoder.name, "tildev2", backbone)
    if checkpoint.fingerprint != encoder.fingerprint:
        raise TildeError(
            f"{encoder.name}: has changed since the index was built. Restore it, or build the index again."
        )
    return NeuralQueryEncoder(checkpoint)
