"""Dropping each passage's smallest weights, for a smaller and quicker index."""

import dataclasses
import numbers

import numpy as np

from ..store.batch import Vectors, offsets_of
from ..store.snapshot import Index
from ..support.errors import TildeError


def prune_setting(given: object, old: Index | None) -> float:
    """The fraction for a build. All passages of an index share it."""
    if given is None:
        return old.manifest.prune if old else 0.0
    if not (isinstance(given, numbers.Real) and 0 <= (fraction := float(given)) < 1):
        raise TildeError(f"prune is {given!r}. Use a fraction from 0 to below 1, such as 0.5.")
    if old and fraction != old.manifest.prune:
        raise TildeError(
            f"{old.folder}: was built with --prune {old.manifest.prune:g}, and new passages must be pruned alike. "
            "Leave out --prune, or build it again with --overwrite."
        )
    return fraction


def pruned(vectors: Vectors, fraction: float) -> Vectors:
    """Each passage loses that fraction of its weights, rounded down. Of equal ones, those of later tokens go first."""
    lengths = np.diff(vectors.offsets)
    # 0.29 * 100 is a little below 29 in floating point.
    dropped = np.minimum((lengths * fraction + 1e-9).astype(np.int64), np.maximum(lengths - 1, 0))
    # Positive floats order as their bits do.
    keys = (vectors.weights.astype(np.float32).view(np.int32).astype(np.int64) << 32) - vectors.tokens
    least = np.zeros(len(lengths), np.int64)
    for row in np.flatnonzero(dropped).tolist():
        least[row] = np.partition(keys[vectors.offsets[row] : vectors.offsets[row + 1]], dropped[row])[dropped[row]]
    kept = keys >= np.repeat(least, lengths)
    offsets = offsets_of(lengths - dropped)
    return dataclasses.replace(vectors, offsets=offsets, tokens=vectors.tokens[kept], weights=vectors.weights[kept])
