"""For each training query, a short list of passages with the scores that the weight head should imitate."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ...models.cards import Mix
from ...models.words import count_terms
from ...support.progress import progress
from .texts import Texts
from .token_counts import bags, shares_by_source

_RANKS = [*range(16), *range(16, 100, 7)]  # the places in the teacher's ranking that are listed
_BY_WORDS = 4  # BM25's best other passages are listed too: they share words with the query, and are wrong
_QUERIES_AT_ONCE = 500


class Rankings(NamedTuple):
    """Each has a row for each query, and a column for each listed passage."""

    passages: Tensor
    scores: Tensor  # BM25 plus the likeness of the embeddings, as with --neural-query
    bm25: Tensor
    is_positive: Tensor


def _bm25_factors(texts: Texts, queries: np.ndarray, mix: Mix) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Queries by terms, and terms by passages. Rarity is judged half within a passage's own source."""
    numbers: dict[int, int] = {}

    def terms(ids: list[int]) -> list[int]:
        counts = Counter(count_terms(texts.vocabulary.decode(ids)))
        return [numbers.setdefault(term, len(numbers)) for term in counts.elements()]

    of_passages, of_queries = list(map(terms, texts.passages)), [terms(texts.queries[query]) for query in queries]
    counts, lengths = bags(of_passages, len(numbers)), np.array(list(map(len, of_passages)))
    rows, shares = np.repeat(np.arange(len(lengths)), np.diff(counts.indptr)), shares_by_source(counts, texts.sources)
    sources = np.unique(texts.sources, return_inverse=True)[1]
    idf = -np.log((shares[sources[rows], counts.indices] + shares.mean(axis=0)[counts.indices]) / 2)
    damping = mix.k1 * (1 - mix.b + mix.b * lengths[rows] / max(lengths.mean(), 1))
    counts.data = (idf * counts.data / (counts.data + damping)).astype(np.float32)
    return bags(of_queries, len(numbers)), counts.T.tocsr()


def rank(texts: Texts, queries: np.ndarray, vectors: np.ndarray, embeddings: np.ndarray, mix: Mix) -> Rankings:
    """`vectors` belong to `queries`, and their product with `embeddings` is added to BM25. Positives are listed."""
    query_terms, term_weights = _bm25_factors(texts, queries, mix)
    positives = bags([texts.positives[query] for query in queries], len(embeddings))
    ranks, parts = [place for place in _RANKS if place < len(embeddings)], []
    for start in progress("ranking", "batches", items=range(0, len(queries), _QUERIES_AT_ONCE)):
        some = slice(start, start + _QUERIES_AT_ONCE)
        bm25 = torch.from_numpy((query_terms[some] @ term_weights).toarray())
        is_positive = torch.from_numpy(positives[some].toarray() > 0)
        scores = bm25 + torch.from_numpy(vectors[some]) @ torch.from_numpy(embeddings).T
        best = scores.masked_fill(is_positive, torch.inf).topk(ranks[-1] + 1).indices[:, ranks]
        others = bm25.scatter(1, best, -1).topk(min(_BY_WORDS, len(embeddings) - len(ranks))).indices
        listed = torch.cat([best, others], dim=1)
        parts.append([listed, *(matrix.gather(1, listed) for matrix in (scores, bm25, is_positive))])
    return Rankings(*map(torch.cat, zip(*parts, strict=True)))
