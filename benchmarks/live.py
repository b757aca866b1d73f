"""A live index: the cost of a small change, of many small commits, and of a filter."""

import itertools
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import msgspec

import tildev2_pyserini as tildev2

from . import synthetic
from .race import Result, Round, race, report

CHANGE, COMMITS, QUERIES = 100, 1000, 300


def write_change(path: Path, ids: Sequence[int], seed: int) -> Path:
    """Passages like the index's, as a JsonVectorCollection with text."""
    batch, lines = synthetic.with_text(next(synthetic.batches(synthetic.BATCH))), []
    for row, docid in enumerate(ids, seed * CHANGE % synthetic.BATCH):
        postings = slice(*batch.offsets[row : row + 2])
        vector = dict(zip(synthetic.TERMS[batch.tokens[postings]], batch.weights[postings].tolist(), strict=True))
        lines.append(
            {"id": str(docid), "contents": batch.texts[row], "vector": vector, **synthetic.filter_values(docid)}
        )
    path.write_bytes(msgspec.json.Encoder().encode_lines(lines))
    return path


def _copy(index: Path, name: str) -> Path:
    """Hard links will do, since no commit changes a file."""
    shutil.rmtree(copy := index.with_name(f"{index.name}-{name}"), ignore_errors=True)
    return shutil.copytree(index, copy, copy_function=lambda source, target: Path(target).hardlink_to(source))


def _appending(index: Path) -> Round:
    copy, steps = _copy(index, "appended"), itertools.count()
    files = [
        write_change(copy.parent / f"change-{n}.jsonl", range(-CHANGE * (n + 1), -CHANGE * n), n) for n in range(24)
    ]

    def one_round() -> int:
        for _ in range(4):  # so that each round has its share of merges
            tildev2.build_index(files[next(steps) % len(files)], copy, append=True)
        return 4

    return one_round


def _deleting(index: Path, passages: int) -> Round:
    copy, steps = _copy(index, "deleted"), itertools.count()

    def one_round() -> int:
        unknown = tildev2.delete_passages(copy, map(str, range(next(steps), passages, passages // CHANGE)))
        assert not unknown
        return 1

    return one_round


def _searching(index: Path, k: int, where: dict[str, str] | None = None) -> Round:
    searcher, queries = tildev2.TildeSearcher(index), synthetic.queries(QUERIES)
    return lambda: len([searcher.search(query, k, where=where) for query in queries])


def _after_many_commits(work: Path, index: Path, passages: int) -> tuple[Path, Path]:
    """The index after small commits, each of which replaces 20 passages and adds 80, and the same in one segment."""
    changed = index.with_name(f"{index.name}-changed")
    if not changed.exists():
        unfinished = _copy(index, "unfinished")
        for number in range(COMMITS):
            ids = [
                *range(number, passages, passages // 20),
                *range(passages + 80 * number, passages + 80 * (number + 1)),
            ]
            tildev2.build_index(write_change(work / "change.jsonl", ids[:CHANGE], number), unfinished, append=True)
        unfinished.rename(changed)
    tildev2.optimize_index(merged := _copy(changed, "merged"))
    return changed, merged


def run(work: Path, passages: int, threads: int, rounds: int) -> None:
    indexes = {size: synthetic.text_index(work, size, threads) for size in (3000, passages)}
    appending = {f"{size:,} passages": partial(_appending, index) for size, index in indexes.items()}
    report(f"Appending {CHANGE} passages", race(appending, rounds))
    deleting = {f"{size:,} passages": partial(_deleting, index, size) for size, index in indexes.items()}
    report(f"Deleting {CHANGE} passages", race(deleting, 4))


def _report_searches(title: str, results: dict[str, Result]) -> None:
    """Each round asks the same queries, so only the first decodes their postings."""
    report(title, results, first_round=lambda name: f"{1000 * results[name].first:.3g}")


def run_searches(work: Path, passages: int, threads: int, rounds: int) -> None:
    index = synthetic.text_index(work, passages, threads)
    changed, merged = _after_many_commits(work, index, passages)
    for k in (10, 1000):
        commits = {
            "one segment": partial(_searching, merged, k),
            f"{COMMITS:,} commits": partial(_searching, changed, k),
        }
        _report_searches(f"{k} hits after many small commits", race(commits, rounds, warm_up=3))
        filters = {"no filter": None, "one half": {"half": "0"}, "one in a thousand": {"thousandth": "0"}}
        filtered = {name: partial(_searching, index, k, where) for name, where in filters.items()}
        _report_searches(f"{k} hits with a filter", race(filtered, rounds, warm_up=3))
