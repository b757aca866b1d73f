"""One writer at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import TildeError


@contextmanager
def sole_writer(folder: Path, target: Path) -> Iterator[None]:
    """Hold a lock in `folder`, which the system frees if this process dies. An empty folder is removed afterwards."""
    path = folder / "lock"
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with open(path, "a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise TildeError(f"{target}: another process is writing it. Wait for that one to end.") from None
            if os.fstat(file.fileno()).st_nlink == 0:  # the last writer removed it just now
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
                    folder.rmdir()
            return
