"""The analyzer of the re-rank stage's BM25: from text to terms, the same for passages and queries.

A term is the CRC-32 of a stemmed word, so an index needs no dictionary of them. Indexes store these numbers, and
any change to them needs a new `ANALYZER`.
"""

import threading
import unicodedata
import zlib
from functools import lru_cache
from itertools import pairwise

import numpy as np
import regex
import Stemmer

ANALYZER = 1

# Unlike the usual lists, it has the question words and lacks single letters, as in "vitamin D" or "T cell".
_STOP_LIST = """
    a about above after again against all also am an and any are as at be because been before being below between both
    but by can cannot could did do does doing down during each few for from further had has have having he her here hers
    herself him himself his how i if in into is it its itself just me might more most must my myself no nor not now of
    off on once only or other our ours ourselves out over own same shall she should so some such than that the their
    theirs them themselves then there these they this those through to too under until up very was we were what when
    where which while who whom whose why will with would you your yours yourself yourselves
"""
_STOP_WORDS = frozenset(_STOP_LIST.split())
_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー"
_LETTERS = rf"[[\p{{L}}\p{{N}}\p{{M}}]--[{_UNSPACED}]]+"
_RUN = regex.compile(rf"(?V1)([{_UNSPACED}]+)|{_LETTERS}(?:[-._]{_LETTERS})*")
_CONTRACTION = regex.compile(r"(?i)\b\p{L}+n['\u2019]t\b|(?<=\w)['\u2019](?:s|d|m|ll|re|ve)\b")
_JOINER = regex.compile(r"[-._]")
_CODE = regex.compile(r"[\d_]")
_HUMP = regex.compile(r"(?<=\p{Ll})(?=\p{Lu}\p{Ll})")
_INVISIBLE = regex.compile(r"[\u00ad\u200c\u200d\u2060\ufeff]")

_stemmer = Stemmer.Stemmer("english", 0)
_stemmer_lock = threading.Lock()


def word_stems(text: str) -> list[str]:
    """The terms of a text in readable form, in order and with repeats.

    A code such as 'IL-6' or 'readFile' counts whole and by its parts. A script without spaces gives each character
    and each pair of neighbours.
    """
    if text.isascii() and text.isalpha() and text[1:].islower():  # one plain word, which is the usual case
        return _stems([text])
    words: list[str] = []
    for match in _RUN.finditer(_CONTRACTION.sub("", _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)))):
        run = match[0]
        if match[1]:
            words += [*run, *map("".join, pairwise(run))]
            continue
        parts = _JOINER.split(run)
        if len(parts) > 1 and _CODE.search(run):
            words.append(run)
        for part in parts:
            humps = _HUMP.split(part)
            words += [part, *humps] if len(humps) > 1 else humps
    return _stems(words)


def _stems(words: list[str]) -> list[str]:
    with _stemmer_lock:
        return _stemmer.stemWords([word for word in map(str.casefold, words) if word not in _STOP_WORDS])


def term_of(stem: str) -> int:
    return zlib.crc32(stem.encode())


def _terms(text: str) -> tuple[int, ...]:
    return tuple(map(term_of, word_stems(text)))


_remembered_terms = lru_cache(1 << 17)(_terms)
_LONGEST_REMEMBERED = 40


def count_terms(text: str) -> dict[int, int]:
    """How often each term occurs. The sum of the counts is the text's length for BM25."""
    counts: dict[int, int] = {}
    for part in text.split():  # no term spans a space, and most of what lies between spaces has been seen before
        for term in (_remembered_terms if len(part) <= _LONGEST_REMEMBERED else _terms)(part):
            counts[term] = counts.get(term, 0) + 1
    return counts


def passage_terms(text: str) -> tuple[np.ndarray, np.ndarray]:
    """A passage's distinct terms in rising order, and their counts, both as uint32."""
    counts = count_terms(text)
    terms = np.fromiter(counts, np.uint32, len(counts))
    order = terms.argsort()
    return terms[order], np.fromiter(counts.values(), np.uint32, len(counts))[order]
