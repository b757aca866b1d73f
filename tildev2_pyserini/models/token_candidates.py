"""The tokens that a one-pass model may give a weight in a window, and what the window says about each.

They are the window's own tokens, the question words, and the best of two other kinds: its tokens' forms ('runs' for
'running'), and the m tokens that are likeliest in a query for it. That likelihood grows with the likeness of the
token's row of the query table to the window's embedding, and with the token's count in training queries.
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import compiled, dot, inlined
from .backends.int8.one_row import Columns
from .query_table import QueryTable, quantize
from .table_rows import whole_numbers

# The columns of `TokenCandidates.features`. "Form" means any token with the candidate's stem, itself included.
(
    _IS_OWN,
    _COUNT,
    _WHOLENESS,  # 1 / the pieces of the shortest word that it is part of
    _HAS_FORM,
    _FORM_COUNT,
    _FORM_WHOLENESS,
    _FORM_SHARE,  # its forms' mean product of state and embedding, divided by the mean over the window
    _EARLINESS,
    _STATE_LIKENESS,  # the product of its unit row and the state of its first form
    _LIKENESS,  # the cosine of its row and the embedding
    _TABLE_SCORE,  # that cosine times the row's length
    _LENGTH,
    WINDOW_FEATURES,
) = range(13)
_EXPANSION_TOKENS = 12_000  # the most asked ones. The others would rarely pay for their postings.
_COMMONNESS = 0.045  # what the logarithm of a token's count in queries adds to its likeness
_LIKELY, _FORM, _QUESTION_WORD, _OWN = 1, 2, 3, 4  # the kinds of candidate
_BONUSES = (0.0, 0.0, 0.12, np.inf, np.inf)  # added to a candidate's likeness, by its kind
# A window gets max(118, 3 x its own tokens + 10) candidates. With fewer, a long one would lose its own tokens' forms.
_LEAST_POSTINGS, _POSTINGS_PER_OWN, _MORE_POSTINGS = 118, 3, 10


class TokenCandidates(NamedTuple):
    tokens: np.ndarray
    features: np.ndarray
    positions: np.ndarray  # of each token's first form in the window, or -1


class _Lexicon(NamedTuple):
    codes: np.ndarray
    unit_scales: np.ndarray  # these give each row length 1
    row_lengths: np.ndarray
    next_form: np.ndarray  # for each token, the next one with its stem; the last leads back to the first
    is_stop: np.ndarray
    continues_word: np.ndarray
    may_be_added: np.ndarray
    commonness: np.ndarray
    question_words: np.ndarray  # TILDE never adds them, but their weights say what kind of question a passage answers


class CandidateFinder:
    """`asked` is the number of training queries with each token."""

    def __init__(self, table: QueryTable, next_form: np.ndarray, asked: np.ndarray) -> None:
        vocabulary, ids = table.vocabulary, np.arange(len(asked))
        codes, scales = whole_numbers(table.codes[: len(ids)]), table.scales[: len(ids)] / 2
        lengths = np.sqrt(np.einsum("ij,ij->i", codes, codes, dtype=np.float32))
        may_be_added = (asked > 0) & ~np.isin(ids, list(vocabulary.expansion_stop_ids))
        self._lexicon = _Lexicon(
            codes,
            1 / np.maximum(lengths, 1),
            lengths * scales,
            next_form,
            np.isin(ids, list(vocabulary.stop_ids)),
            np.array([token.startswith("##") for token in vocabulary.tokens]),
            may_be_added,
            (_COMMONNESS * np.log1p(asked)).astype(np.float32),
            np.array(sorted(vocabulary.expansion_stop_ids - vocabulary.stop_ids), np.int64),
        )
        self._common = ids[may_be_added][np.argsort(-asked[may_be_added], kind="stable")[:_EXPANSION_TOKENS]]
        self._common_columns = Columns(codes[self._common])
        self._common_scales = self._lexicon.unit_scales[self._common]
        self._common_bias = self._lexicon.commonness[self._common]

    def _likeliest(self, embedding: np.ndarray, top_m: int) -> np.ndarray:
        if not 0 < top_m < len(self._common):
            return self._common[:top_m]
        codes, scale = quantize(embedding)
        scores = self._common_columns.products(codes).astype(np.float32) * (self._common_scales * scale)
        scores += self._common_bias
        return self._common[scores >= np.partition(scores, -top_m)[-top_m]]

    def find(self, ids: np.ndarray, states: np.ndarray, embedding: np.ndarray, top_m: int) -> TokenCandidates:
        """For a window's ids and float32 states. With a `top_m` of 0, or no token of its own, nothing is added."""
        tokens, places = _choose(ids, embedding, self._likeliest(embedding, top_m), top_m > 0, self._lexicon)
        return TokenCandidates(tokens, *_describe(ids, states, embedding, tokens, places, self._lexicon))


@compiled
def _choose(
    ids: np.ndarray, embedding: np.ndarray, likeliest: np.ndarray, expand: bool, lexicon: _Lexicon
) -> tuple[np.ndarray, np.ndarray]:
    """The candidates in order of id, and the place among them of each token of the vocabulary, or -1."""
    kinds = np.zeros(len(lexicon.is_stop), np.uint8)
    for token in likeliest:
        kinds[token] = _LIKELY
    if expand:
        kinds[lexicon.question_words] = _QUESTION_WORD
    for token in ids:
        if not lexicon.is_stop[token]:
            kinds[token] = _OWN
            form = lexicon.next_form[token]
            while expand and form != token:
                if lexicon.may_be_added[form]:
                    kinds[form] = max(kinds[form], _FORM)
                form = lexicon.next_form[form]
    tokens = np.flatnonzero(kinds)
    worth, own = np.empty(len(tokens), np.float32), 0
    for place, token in enumerate(tokens):
        own += kinds[token] == _OWN
        likeness = dot(lexicon.codes[token], embedding) * lexicon.unit_scales[token]
        worth[place] = likeness + lexicon.commonness[token] + _BONUSES[kinds[token]]
    size = max(_LEAST_POSTINGS, _POSTINGS_PER_OWN * own + _MORE_POSTINGS) if own else 0
    tokens, places = tokens[np.sort(np.argsort(-worth)[:size])], np.full(len(kinds), -1, np.int32)
    for place, token in enumerate(tokens):
        places[token] = place
    return tokens, places


@inlined
def _count_form(
    features: np.ndarray, positions: np.ndarray, place: int, position: int, wholeness: float, share: float
) -> None:
    if place >= 0:
        features[place, _FORM_COUNT] += 1
        features[place, _FORM_WHOLENESS] = max(features[place, _FORM_WHOLENESS], wholeness)
        features[place, _FORM_SHARE] += share
        if positions[place] < 0:
            positions[place] = position


@compiled
def _describe(
    ids: np.ndarray,
    states: np.ndarray,
    embedding: np.ndarray,
    tokens: np.ndarray,
    places: np.ndarray,
    lexicon: _Lexicon,
) -> tuple[np.ndarray, np.ndarray]:
    """The features, each scaled to be of about size 1, and the positions."""
    features, positions = np.zeros((len(tokens), WINDOW_FEATURES), np.float32), np.full(len(tokens), -1)
    shares = np.empty(len(ids), np.float32)
    for position in range(len(ids)):
        shares[position] = dot(states[position], embedding)
    mean_share = max(shares.sum() / len(ids), 1e-6)
    start = 0
    for end in range(1, len(ids) + 1):
        if end < len(ids) and lexicon.continues_word[ids[end]] and not lexicon.is_stop[ids[end]]:
            continue
        for position in range(start, end):
            token = form = np.int64(ids[position])
            if lexicon.is_stop[token]:
                continue
            row = features[places[token]]
            row[_COUNT] += 1
            row[_WHOLENESS] = max(row[_WHOLENESS], 1 / (end - start))
            while True:
                _count_form(features, positions, places[form], position, 1 / (end - start), shares[position])
                form = lexicon.next_form[form]
                if form == token:
                    break
        start = end
    for place, token in enumerate(tokens):
        row, codes, scale = features[place], lexicon.codes[token], lexicon.unit_scales[token]
        if positions[place] >= 0:
            row[_HAS_FORM] = 1
            row[_FORM_SHARE] /= row[_FORM_COUNT] * mean_share
            row[_FORM_COUNT] = np.log1p(row[_FORM_COUNT])
            row[_EARLINESS] = 1 / (1 + positions[place] / 8)
            row[_STATE_LIKENESS] = dot(codes, states[positions[place]]) * scale / 4
        row[_IS_OWN] = row[_COUNT] > 0
        row[_COUNT] /= row[_COUNT] + 1
        row[_LIKENESS] = dot(codes, embedding) * scale * 4
        row[_TABLE_SCORE] = row[_LIKENESS] * lexicon.row_lengths[token]
        row[_LENGTH] = np.log(len(ids)) - 4.5
    return features, positions
