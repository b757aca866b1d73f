"""Passage ids: from id to row, and from row to id."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..support.jit import compiled, inlined, prefetch, unmanaged
from . import arrays
from .id_order import NEWLINE, compare_ids, place_of_id, rank_ids, ranked
from .segment_table import DELETED, FIRST_ROW, ID_OFFSETS, ID_SLOTS, IDS, SegmentTable, array_of, segment_of


class DuplicateId(Exception):
    """Two rows have the id that is the argument."""


def packed(ids: Sequence[str]) -> np.ndarray:
    """The UTF-8 bytes of ids, each followed by a newline."""
    return np.frombuffer(("\n".join(ids) + "\n" if ids else "").encode(errors="surrogatepass"), np.uint8)


class IdTable:
    """The ids of all segments."""

    def __init__(self, table: SegmentTable) -> None:
        self._table = table

    def rows(self, ids: Sequence[str]) -> np.ndarray:
        """The row of each id, or -1. A deleted passage is not found."""
        rows = np.empty(len(ids), np.int32)
        if not _find(packed(ids), self._table.entries, rows):
            return self.rows([name.replace("\n", " ") for name in ids])  # no stored id has a newline or a space
        return rows

    def names(self, rows: np.ndarray) -> list[str]:
        names = _gather(rows, self._table.entries).tobytes().decode().split("\n")
        del names[-1]
        return names

    def ranked(self, rows: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `id_order.ranked`."""
        return ranked(rows, scores, self._table.entries)


class IdTableWriter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._text = arrays.ArrayWriter(folder / "ids.npy", np.uint8)
        self._offsets = arrays.ArrayWriter(folder / "id-offsets.npy", np.int64)
        self._offsets.append(np.zeros(1, np.int64))

    def add(self, ids: Sequence[str]) -> None:
        text = packed(ids)
        self._offsets.append(self._text.size + 1 + np.flatnonzero(text == NEWLINE))
        self._text.append(text)

    def finish(self) -> None:
        self._text.close()
        self._offsets.close()
        text, offsets = arrays.mapped(self._text.path), arrays.mapped(self._offsets.path)
        slots = np.full(2 * len(offsets), -1, np.int32)
        if (row := _fill_slots(text, offsets, slots)) >= 0:
            raise DuplicateId(text[offsets[row] : offsets[row + 1] - 1].tobytes().decode())
        arrays.save(self._folder / "id-slots.npy", slots)
        ranks, spare = slots[: len(offsets) - 1], slots[len(offsets) + 1 :]
        rank_ids(text, offsets, ranks, spare)
        arrays.save(self._folder / "id-ranks.npy", ranks)


@inlined
def _hash(text: np.ndarray, start: int) -> tuple[int, int]:
    """The hash of the id at `start` (the top 32 bits of 64-bit FNV-1a, mixed), and where the next id starts."""
    digest = np.uint64(0xCBF29CE484222325)
    while text[np.uint64(start)] != NEWLINE:
        digest = (digest ^ np.uint64(text[np.uint64(start)])) * np.uint64(0x100000001B3)
        start += 1
    digest = (digest ^ (digest >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(digest >> np.uint64(32))), start + 1


@inlined
def _first_slot(hashed: int, slots: int) -> int:
    return int(np.int64(np.uint64(hashed) * np.uint64(slots) >> np.uint64(32)))


@compiled
def _fill_slots(text: np.ndarray, offsets: np.ndarray, slots: np.ndarray) -> int:
    """Build the hash table. Returns a row that repeats an earlier id, or -1."""
    for row in range(len(offsets) - 1):
        slot = _first_slot(_hash(text, offsets[row])[0], len(slots))
        while slots[slot] >= 0:
            if compare_ids(text, offsets[row], text, offsets[slots[slot]]) == 0:
                return row
            slot = (slot + 1) % len(slots)
        slots[slot] = row
    return -1


@compiled
def _find(wanted: np.ndarray, table: np.ndarray, rows: np.ndarray) -> bool:
    """Fill in `rows`. False if `wanted` holds more ids than that."""
    # Unsigned indexes need no check of their sign. Places in the ids' bytes may need more than 32 bits.
    numbers, spots, start = np.empty((4, len(rows)), np.uint32), np.empty((2, len(rows)), np.int64), 0
    for number in range(len(rows)):
        rows[number], spots[0, number] = -1, start
        numbers[0, number], start = _hash(wanted, start)
    for segment in range(len(table)):
        _probe(wanted, table, segment, rows, numbers, spots)
    return start == len(wanted)


@unmanaged
def _probe(
    wanted: np.ndarray, table: np.ndarray, segment: int, rows: np.ndarray, numbers: np.ndarray, spots: np.ndarray
) -> None:
    """Look in one segment for the ids that have no row yet."""
    hashes, homes, waiting, found = numbers[0], numbers[1], numbers[2], numbers[3]
    starts, places = spots[0], spots[1]
    text, offsets = array_of(table, segment, IDS, np.uint8), array_of(table, segment, ID_OFFSETS, np.int64)
    slots, deleted = array_of(table, segment, ID_SLOTS, np.int32), array_of(table, segment, DELETED, np.uint8)
    left, last, first_row = np.uint32(0), len(offsets) - 2, table[segment, FIRST_ROW]
    for number in range(len(rows)):
        waiting[left], homes[number] = number, _first_slot(hashes[number], len(slots))
        left = np.uint32(left + (rows[number] < 0))
        prefetch(slots, homes[number])
    # Each round probes once for every id that is still open, so that the processor waits for many cache misses at once.
    for _ in range(len(slots)):  # only a damaged table is full
        for number in waiting[:left]:
            found[number] = slots[homes[number]]
            prefetch(offsets, found[number])
        for number in waiting[:left]:
            places[number] = offsets[found[number] if found[number] <= last else np.uint32(0)]
            prefetch(text, places[number])
        probed, left = left, np.uint32(0)
        for number in waiting[:probed]:
            row = np.int32(found[number])
            if row > last or (row >= 0 and compare_ids(wanted, starts[number], text, places[number]) != 0):
                homes[number] = homes[number] + 1 if homes[number] + 1 < len(slots) else 0
                waiting[left], left = number, np.uint32(left + 1)
            elif row >= 0 and not (len(deleted) and deleted[row >> 3] >> (row & 7) & 1):
                rows[number] = first_row + row
        if not left:
            break


@compiled
def _gather(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    for row in rows:
        segment, own_row = segment_of(table, row)
        prefetch(array_of(table, segment, ID_OFFSETS, np.int64), own_row)
    size = 0
    for row in rows:
        segment, start, end = place_of_id(table, row)
        prefetch(array_of(table, segment, IDS, np.uint8), start)
        size += end - start
    gathered, size = np.empty(size, np.uint8), 0
    for row in rows:
        segment, start, end = place_of_id(table, row)
        text = array_of(table, segment, IDS, np.uint8)
        for at in range(start, end):
            gathered[np.uint64(size)] = text[np.uint64(at)]
            size += 1
    return gathered
