"""Compiled loops, for the few places where NumPy is too slow."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and keep the result on disk. The compiled function releases the GIL."""
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # neither the package nor the home folder is writable
        return numba.njit(nogil=True)(function)
