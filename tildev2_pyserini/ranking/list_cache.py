"""Keeps the lists that were decoded from Lucene, within a budget of memory. Threads may share all of it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..support.background import in_batches

# Gives an int64 for each term, which says where its list starts in the same bytes.
Decoder = Callable[[Sequence[Any]], bytes]
_MISSES_BEFORE_ALL = 2000  # by now they have cost about as much as decoding all of a small index
_TERMS_AT_ONCE = 2000
_ENTRY_BYTES, _BLOCK_BYTES = 150, 300  # of Python's objects
_NO_TERM = " "  # no index has it, so its list is empty
_MOST_POSTINGS = 50_000_000  # of an index that is decoded whole, which takes about a second


class _Used:
    bytes = 0


class Lists(dict[Any, int]):
    """The address of each term's list, which is valid while this object lives. A term is decoded at its first use.

    With `all_terms`, many misses lead to decoding all terms, after which no query needs Java.
    """

    def __init__(self, decode: Decoder, all_terms: Callable[[], Iterable[str]] | None, used: _Used) -> None:
        self._decode, self._all_terms, self._is_complete = decode, all_terms, False
        self._blocks: list[np.ndarray] = []
        self._used = used

    def __missing__(self, term: Any) -> int:
        if self._is_complete:
            return self.get(term, self[_NO_TERM])  # another thread may have added it just now
        self._load([term])
        if len(self) > _MISSES_BEFORE_ALL and (all_terms := self._all_terms):
            self._all_terms = None
            for terms in in_batches([other for other in (_NO_TERM, *all_terms()) if other not in self], _TERMS_AT_ONCE):
                self._load(terms)
            self._is_complete = True
        return self[term]

    def _load(self, terms: Sequence[Any]) -> None:
        block = np.frombuffer(self._decode(terms), np.uint8)
        self._blocks.append(block)
        self.update(zip(terms, (block[: 8 * len(terms)].view(np.int64) + block.ctypes.data).tolist(), strict=True))
        self._used.bytes += len(block) + _BLOCK_BYTES + _ENTRY_BYTES * len(terms) + sum(map(len, terms))


class ListCache:
    """The `Lists` of each kind. When they exceed the budget, all go, and the common terms soon come back."""

    def __init__(self, budget: int) -> None:
        self._budget, self._used = budget, _Used()
        self._kinds: dict[tuple[Any, ...], Lists] = {}

    def lists(self, *kind: Any) -> Lists:
        """`kind` is a searcher's method that decodes, and its arguments before the terms."""
        if self._used.bytes > self._budget:
            self._kinds, self._used = {}, _Used()
        if (lists := self._kinds.get(kind)) is None:
            searcher = kind[0].__self__
            is_small = searcher.postings < min(_MOST_POSTINGS, self._budget // 32)
            all_terms = searcher.terms if is_small and kind[0] != searcher.matching else None
            lists = self._kinds[kind] = Lists(partial(kind[0], *kind[1:]), all_terms, self._used)
        return lists
