"""One commit of an index folder, opened for reading."""

import json
import os
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from ..formats.folders import INDEX_WORK, MANIFEST
from ..support.errors import TildeError
from . import layout
from .forward import ForwardStore
from .manifest import REBUILD, STORE, File, Manifest
from .segment import Segment

Opened = TypeVar("Opened")
EXTRA_TERMS = "extra-terms.json"
_ATTEMPTS = 50
_SMALL_FILE = 1 << 20


class Index:
    """The parts that need no Java. What is mapped stays valid when a later commit removes its files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder = folder.absolute()  # Java keeps the working folder that it started in
        self._identity = _identity(folder)
        if self._identity is None:
            raise TildeError(f"{folder}: {_why_not_an_index(folder)}")
        self.manifest = manifest = Manifest.load(self._identity[0])
        self.tokenizer_folder = folder / manifest.model
        self.is_one_pass = manifest.encoding.kind == "one-pass"
        self._check_files()
        try:
            segments = [
                Segment(
                    folder / s.folder,
                    folder / s.deletions if s.deletions else None,
                    self.is_one_pass,
                    bool(s.bm25_name),
                )
                for s in manifest.segments
            ]
        except ValueError as error:
            raise TildeError(f"{folder / STORE}: an array is damaged ({error}). {REBUILD}") from error
        self.store = ForwardStore(segments)
        self._extra_terms = (self.tokenizer_folder / EXTRA_TERMS).read_bytes()

    @cached_property
    def extra_terms(self) -> list[str]:
        """Terms of imported vectors that the tokenizer lacks. Their ids follow the tokenizer's."""
        return list(json.loads(self._extra_terms))

    def is_current(self) -> bool:
        return _identity(self.folder) == self._identity

    def _check_files(self) -> None:
        """All sizes, and the checksums of the store's small files. Lucene checks its own small ones."""
        for path, generation in layout.lucene_commits(self.folder).items():
            name = path.relative_to(self.folder).as_posix()
            is_later = generation > self.manifest.generation and not path.name.startswith("pending_")
            if is_later and name not in self.manifest.files:
                raise TildeError(f"{path}: is a Lucene commit that another program wrote. {REBUILD}")
        for name, expected in self.manifest.files.items():
            path = layout.stored_path(self.folder, name)
            try:
                size = path.stat().st_size
            except FileNotFoundError:
                if path != self.folder / name:  # renamed just now
                    continue
                raise TildeError(f"{path}: is missing. {REBUILD}") from None
            if size != expected.size:
                raise TildeError(f"{path}: has {size:,} bytes, not {expected.size:,}. {REBUILD}")
        self.verify(
            name for name, file in self.manifest.files.items() if name.startswith(STORE) and file.size < _SMALL_FILE
        )

    def verify(self, names: Iterable[str]) -> None:
        for name in names:
            if File.of(path := layout.stored_path(self.folder, name)) != self.manifest.files[name]:
                raise TildeError(f"{path}: does not match its checksum. {REBUILD}")


def _identity(folder: Path) -> tuple[Path, int, int] | None:
    """Of the current commit. It also changes when a user puts another index in the folder's place."""
    path = layout.current_manifest(folder)
    try:
        return (path, (status := path.stat()).st_ino, status.st_mtime_ns) if path else None
    except FileNotFoundError:
        return None


def _why_not_an_index(folder: Path) -> str:
    if (folder / MANIFEST).exists():
        return f"lacks the segments_N or the {STORE}/commit-N.json of its last commit. {REBUILD}"
    if (folder / INDEX_WORK).is_dir():
        return "its first build has not ended. Wait for it, or run the same 'tildev2 index' again."
    problem = f"has no {MANIFEST}, so it is not a TILDEv2 index" if folder.is_dir() else "no such index"
    return f"{problem}. Build one with 'tildev2 index'."


def open_index(path: str | os.PathLike[str], use: Callable[[Index], Opened]) -> Opened:
    """`use(index)`, done again if it fails while a writer commits, which removes the files that it replaces."""
    for _ in range(_ATTEMPTS):
        folder = layout.readable_folder(Path(path))
        before = _identity(folder), layout.manifests(folder)
        try:
            return use(Index(folder))
        except Exception:
            if (_identity(folder), layout.manifests(folder)) == before:
                raise
    raise TildeError(f"{path}: changed {_ATTEMPTS} times while it was being opened. Try again.")
