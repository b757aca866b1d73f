"""What an index says of itself: a manifest for each commit."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ..formats.folders import MANIFEST
from ..formats.lines import notice
from ..support.errors import TildeError

FORMAT = 2
STORE, BM25 = "tildev2", "bm25"
REBUILD = "Restore the index from a copy, or build it again with --overwrite."
Stored = TypeVar("Stored")


class Model(msgspec.Struct, frozen=True):
    name: str
    fingerprint: str


class Encoding(msgspec.Struct, frozen=True, kw_only=True):
    """All that decides a passage's expansion and weights."""

    kind: str = "tildev2"
    encoder: Model | None = None  # None when the weights were made elsewhere
    expander: Model | None = None
    top_m: int | None = None
    num_queries: int | None = None
    long_passages: str | None = None
    window: int | None = None
    max_length: int | None = None
    precision: str | None = None
    weight_bits: int | None = None  # of int8, which has 7 on a CPU without VNNI. Format 1 did not record it
    impact_scale: float | None = None

    def differences(self, other: "Encoding") -> list[str]:
        """For instance 'top_m (200, not 128)'. A model is the same under another name."""

        def shown(value: object) -> str:
            return f"{value.name} {value.fingerprint[:8]}" if isinstance(value, Model) else str(value).lower()

        pairs = {name: (getattr(self, name), getattr(other, name)) for name in self.__struct_fields__}
        del pairs["weight_bits"]  # such jobs were always accepted, so `warn_of_other_bits` names them
        return [
            f"{name} ({shown(ours)}, not {shown(theirs)})"
            for name, (ours, theirs) in pairs.items()
            if getattr(ours, "fingerprint", ours) != getattr(theirs, "fingerprint", theirs)
        ]

    def warn_of_other_bits(self, other: "Encoding", name: object) -> None:
        if self.weight_bits and other.weight_bits and self.weight_bits != other.weight_bits:
            notice(
                f"{name}: mixes int8 with {self.weight_bits}-bit and {other.weight_bits}-bit weights, from two kinds "
                "of CPU, so equal passages can differ in score. Encode with --precision int7 to get one kind on all."
            )


class File(msgspec.Struct):
    size: int
    sha256: str

    @classmethod
    def of(cls, path: Path) -> "File":
        with path.open("rb") as file:
            return cls(path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest())


class SegmentInfo(msgspec.Struct, frozen=True, kw_only=True):
    """Passages that were written together. They are one segment in the store and in each Lucene index."""

    folder: str
    rows: int  # deleted ones included
    deleted: int = 0
    deletions: str | None = None  # the file that marks them
    postings: int
    impact_name: str  # Lucene's names for it
    bm25_name: str | None

    @property
    def live(self) -> int:
        return self.rows - self.deleted


class Manifest(msgspec.Struct, kw_only=True):
    """One commit. All paths count from the index folder."""

    format: int = FORMAT
    generation: int  # that of Lucene's segments_N, in both of its indexes
    commit: str  # also in both Lucene commits, which ties the three parts together
    encoding: Encoding
    model: str  # the folder with the query tokenizer
    segments: list[SegmentInfo]
    bm25: str | None  # over the "original" or the "expanded" text
    filter_fields: list[str]
    prune: float = 0.0  # the fraction of each passage's weights that was dropped
    lucene: str
    files: dict[str, File]
    sha256: str = ""  # of the rest

    @property
    def passages(self) -> int:
        return sum(segment.live for segment in self.segments)

    def lucene_commit(self, folder: str = "") -> str | None:
        """The name of the segments_N file of the impact index, or of the one in `folder`."""
        start = f"{folder}/segments_" if folder else "segments_"
        return next((name.rpartition("/")[2] for name in self.files if name.startswith(start)), None)

    @classmethod
    def load(cls, path: Path) -> "Manifest":
        content = path.read_bytes()
        stored: Any = decode_versioned(path, _Format1 if path.name == Path(MANIFEST).name else cls, REBUILD)
        if stored.sha256 != _checksum(content):
            raise TildeError(f"{path}: does not match its checksum. {REBUILD}")
        if any(name.startswith("/") or ".." in name.split("/") for name in stored.files):
            raise TildeError(f"{path}: names a file outside the index. {REBUILD}")
        return stored.upgraded() if isinstance(stored, _Format1) else stored

    def encoded(self) -> bytes:
        return pretty(msgspec.structs.replace(self, sha256=_checksum(pretty(self))))


class _Format1(msgspec.Struct):
    """tildev2/manifest.json of format 1, whose index was one segment with its store in tildev2/ itself."""

    commit: str
    encoding: Encoding
    passages: int
    postings: int
    bm25: str | None
    lucene: str
    files: dict[str, File]
    sha256: str

    def upgraded(self) -> Manifest:
        names = {Path(name).parent.name: Path(name).stem for name in self.files if name.endswith(".si")}
        generations = [int(name.rpartition("_")[2], 36) for name in self.files if name.startswith("segments_")]
        segment = SegmentInfo(
            folder=STORE, rows=self.passages, postings=self.postings, impact_name=names[""], bm25_name=names.get(BM25)
        )
        same = {name: getattr(self, name) for name in ("commit", "encoding", "bm25", "lucene", "files")}
        return Manifest(
            format=1, generation=max(generations), model=STORE, segments=[segment], filter_fields=[], **same
        )


def _checksum(manifest: bytes) -> str:
    return hashlib.sha256(json.dumps({**json.loads(manifest), "sha256": ""}, sort_keys=True).encode()).hexdigest()


def pretty(value: msgspec.Struct) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value)) + b"\n"


class _Versioned(msgspec.Struct):
    format: object


def decode_versioned(path: Path, kind: type[Stored], remedy: str) -> Stored:
    """Read a JSON file of ours, looking at its format version before anything else."""
    content = path.read_bytes()
    try:
        if (version := msgspec.json.decode(content, type=_Versioned).format) not in range(1, FORMAT + 1):
            raise TildeError(
                f"{path}: has format version {version}, and we read up to {FORMAT}. Upgrade tildev2_pyserini."
            )
        return msgspec.json.decode(content, type=kind)
    except ValueError as error:
        raise TildeError(f"{path}: is damaged ({error}). {remedy}") from error
