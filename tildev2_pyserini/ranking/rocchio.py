"""Rocchio's relevance feedback, from the stored weights and embeddings of a first search's hits."""

import dataclasses
import math
import numbers
from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..support.errors import TildeError
from .hits import check_count
from .queries import Query
from .reader import IndexReader

_LARGEST_FACTOR = 1_000_000  # so that no score overflows


@dataclasses.dataclass(frozen=True)
class Rocchio:
    """The settings and their defaults are Pyserini's."""

    top_fb_terms: int = 10
    top_fb_docs: int = 10
    bottom_fb_terms: int = 10
    bottom_fb_docs: int = 10
    alpha: float = 1
    beta: float = 0.75
    gamma: float = 0

    def __post_init__(self) -> None:
        for name in ("top_fb_terms", "top_fb_docs", "bottom_fb_terms", "bottom_fb_docs"):
            check_count(name, getattr(self, name), 0)
        for name, factor in (("alpha", self.alpha), ("beta", self.beta), ("gamma", self.gamma)):
            if not (isinstance(factor, numbers.Real) and 0 <= factor <= _LARGEST_FACTOR):
                raise TildeError(f"{name} is {factor!r}. Use a number from 0 to {_LARGEST_FACTOR:,}.")

    def rewrite(self, reader: IndexReader, query: Query, rows: np.ndarray) -> Query:
        """alpha * the query + beta * its best hits - gamma * its last ones, with the hits scaled to its length."""
        rows = rows[rows >= 0]
        weights = Counter({token: self.alpha * count for token, count in query.weights.items()})
        vector = None if query.vector is None else self.alpha * query.vector
        for factor, hits, terms in (
            (self.beta, rows[: self.top_fb_docs], self.top_fb_terms),
            (-self.gamma, rows[::-1][: self.bottom_fb_docs], self.bottom_fb_terms),
        ):
            if not (factor and len(hits)):
                continue
            for token, weight in _centroid(reader, hits, terms).items():
                weights[token] += factor * _length(query.weights) * weight  # type: ignore[assignment]
            if vector is not None and query.vector is not None:
                topic = reader.store.embeddings(hits).mean(axis=0) - reader.centre
                vector = vector + factor * np.linalg.norm(query.vector) * topic
        words = {word: self.alpha * count for word, count in query.words.items()}
        vector = None if vector is None else vector.astype(np.float32)
        return dataclasses.replace(query, weights=dict(+weights), words=words, vector=vector)


def _centroid(reader: IndexReader, rows: np.ndarray, terms: int) -> dict[int, float]:
    """The heaviest tokens of the passages' sum, each passage and the result with length 1."""
    total: dict[int, float] = {}
    for row in rows.tolist():
        for token, weight in _unit(reader.store.vector(row)).items():
            total[token] = total.get(token, 0) + weight
    return _unit({token: total[token] for token in sorted(total, key=lambda token: (-total[token], token))[:terms]})


def _length(vector: Mapping[int, float]) -> float:
    return math.hypot(*vector.values())


def _unit(vector: Mapping[int, float]) -> dict[int, float]:
    length = _length(vector)
    return {token: weight / length for token, weight in vector.items()}
