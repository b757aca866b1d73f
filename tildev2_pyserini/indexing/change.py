"""One commit in the making: the same deletions and new segment, staged in the store and in both Lucene indexes."""

import json
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any

import msgspec
import numpy as np

from ..lucene.writers import StagedCommit, lucene_version
from ..models.query_table import QueryTable
from ..models.vocabulary import Vocabulary
from ..store import arrays, layout
from ..store.commit import IndexFolder
from ..store.forward import ForwardStore
from ..store.manifest import BM25, STORE, File, Manifest, SegmentInfo
from ..store.segment import Segment
from ..store.snapshot import EXTRA_TERMS, Index
from ..support.background import in_threads, usable_cores


class Change(ExitStack):
    """It keeps the first `kept` segments of the `old` index, by default all. Without `old` it starts from nothing."""

    def __init__(self, folder: IndexFolder, old: Index | None, kept: int | None = None) -> None:
        super().__init__()
        self._folder, self._old, self._generation = folder, old, folder.begin()
        self._counter = 0 if old else layout.next_segment_number(folder.path)
        self._segments = list(old.manifest.segments[:kept]) if old else []
        self._model = old.manifest.model if old else ""
        self.scratch = folder.scratch / f"commit-{self._generation}"
        self.segment_folder = folder.staging / STORE / f"segment-{self._generation}"
        self.impacts = self._staged("", [segment.impact_name for segment in self._segments])
        self._texts: StagedCommit | None = None
        if old and old.manifest.bm25:
            self.texts()
        if old and old.manifest.format == 1:  # its tokenizer gets a folder of its own, as in format 2
            self.write_model(Vocabulary.load(old.tokenizer_folder), old.extra_terms)

    def _staged(self, part: str, kept: list[str]) -> StagedCommit:
        old_commit = self._old.manifest.lucene_commit(part) if self._old else None
        places = self._folder.path / part, self._folder.staging / part
        return self.enter_context(closing(StagedCommit(*places, old_commit, kept, self._generation, self._counter)))

    def texts(self) -> StagedCommit:
        """The BM25 index's commit. The index has one from the first passage with text on."""
        self._texts = self._texts or self._staged(BM25, [s.bm25_name for s in self._segments if s.bm25_name])
        return self._texts

    @property
    def has_texts(self) -> bool:
        return self._texts is not None

    def write_model(self, vocabulary: Vocabulary, extra_terms: Sequence[str], table: QueryTable | None = None) -> None:
        """All that queries need."""
        self._model = f"{STORE}/model-{self._generation}"
        vocabulary.save(folder := self._folder.staging / self._model)
        (folder / EXTRA_TERMS).write_text(json.dumps(extra_terms))
        if table:
            table.save(folder)

    def delete(self, rows: np.ndarray) -> None:
        """Mark live rows of the old index, each given once. It must come before the new segment is added."""
        if not (self._old and len(rows)):
            return
        store = self._old.store
        for start in range(0, len(rows), 1 << 16):
            for commit in filter(None, (self.impacts, self._texts)):
                commit.delete(store.ids.names(rows[start : start + (1 << 16)]))
        owners = np.searchsorted(store.first_rows, rows, "right") - 1
        for number in np.unique(owners).tolist():
            info, own_rows = self._segments[number], rows[owners == number] - store.first_rows[number]
            name = f"{info.folder}/deleted-{self._generation}.npy"
            self._segments[number] = msgspec.structs.replace(info, deleted=info.deleted + len(own_rows), deletions=name)
            if self._segments[number].live:
                (self._folder.staging / info.folder).mkdir(parents=True, exist_ok=True)
                arrays.save(self._folder.staging / name, store.segments[number].marks_with(own_rows))
        self._segments = [info for info in self._segments if info.live]  # Lucene drops an empty segment too

    def commit(self, segment: Segment | None = None, **settings: Any) -> None:
        """`segment` is the new one, which both Lucene commits have been given. `settings` go into the manifest."""
        commit_id = uuid.uuid4().hex
        impact_name, names = self.impacts.finish(commit_id)
        bm25_name, bm25_files = self._texts.finish(commit_id) if self._texts else (None, [])
        if segment:
            if bm25_name:
                self._map_bm25_documents(segment)
            self._segments.append(
                SegmentInfo(
                    folder=f"{STORE}/{segment.folder.name}",
                    rows=len(segment),
                    postings=len(segment.arrays["tokens"]),
                    impact_name=impact_name or "",
                    bm25_name=bm25_name,
                )
            )
        self.close()
        old = self._old.manifest if self._old else None
        shared = ("encoding", "bm25", "filter_fields", "prune")
        inherited: dict[str, Any] = {name: getattr(old, name, None) for name in shared}
        manifest = Manifest(
            generation=self._generation,
            commit=commit_id,
            model=self._model,
            segments=self._segments,
            lucene=lucene_version(),
            files=self._files([*names, *(f"{BM25}/{name}" for name in bm25_files)]),
            **(inherited | settings),
        )
        self._folder.publish(manifest)

    def _files(self, lucene_files: list[str]) -> dict[str, File]:
        """Only the staged files are read for their checksums, so the cost follows the change."""
        old, staging = self._old.manifest.files if self._old else {}, self._folder.staging
        folders, deletions = {info.folder for info in self._segments}, {info.deletions for info in self._segments}

        def is_still_used(name: str) -> bool:
            folder, _, file = name.rpartition("/")
            if file.startswith("deleted-"):
                return name in deletions
            return folder == self._model or (folder in folders and file.endswith(".npy")) or name in lucene_files

        staged = [name for name in lucene_files if (staging / name).exists()]
        staged += [path.relative_to(staging).as_posix() for path in (staging / STORE).rglob("*") if path.is_file()]
        checksums = in_threads(File.of, [staging / name for name in staged], usable_cores())
        files = {name: file for name, file in old.items() if is_still_used(name)} | dict(
            zip(staged, checksums, strict=True)
        )
        return dict(sorted(files.items()))

    def _map_bm25_documents(self, segment: Segment) -> None:
        """BM25's documents come in the order in which threads added them, and without the passages that lack text."""
        ids = ForwardStore([segment]).ids
        with closing(arrays.ArrayWriter(segment.folder / "bm25-rows.npy", np.int32)) as rows:
            for some in self.texts().new_ids():
                rows.append(ids.rows(some))
