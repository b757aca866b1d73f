"""Run the benchmarks: python -m benchmarks [JOB ...]. Leave the machine idle meanwhile."""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

from tildev2_pyserini.support.background import usable_cores

SYNTHETIC_JOBS = ("synthetic-indexing", "synthetic-retrieval", "changes", "live-search", "serving")
REAL_INDEX_JOBS = (
    "retrieval",
    "retrieval-x10",
    "alternatives",
    "reranking",
    "default-reranking",
    "indexing",
    "pruning",
    "store",
)
REAL_TEXT_JOBS = ("encoding", "effectiveness", *REAL_INDEX_JOBS)
JOBS = (*REAL_TEXT_JOBS, *SYNTHETIC_JOBS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"{', '.join(JOBS)} (default: all)")
    parser.add_argument("--passages", type=int, default=300_000, help="synthetic ones, in whole 10,000s")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=usable_cores())
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="keeps the inputs between runs")
    parser.add_argument("--no-stock-indexing", action="store_true", help="leave out the slowest baseline")
    parser.add_argument("--auto-only", action="store_true", help="encoding: only the baseline and what auto picks")
    parser.add_argument("--inputs-only", action="store_true", help="build the jobs' real indexes, and time nothing")
    arguments = parser.parse_args()
    if set(arguments.jobs) - set(JOBS) or arguments.passages % 10_000:
        parser.error(f"the jobs are {', '.join(JOBS)}, and --passages is a multiple of 10,000")
    if arguments.inputs_only and set(arguments.jobs or JOBS) - set(REAL_INDEX_JOBS):
        parser.error(f"--inputs-only is for the jobs {', '.join(REAL_INDEX_JOBS)}")
    arguments.work.mkdir(parents=True, exist_ok=True)
    for job in arguments.jobs or JOBS:
        if job in SYNTHETIC_JOBS:
            _run_synthetic(job, arguments)
        elif data := os.environ.get("TILDEV2_DATA"):
            _run_on_real_text(job, Path(data), arguments)
        else:
            print(f"skipped {job}: TILDEV2_DATA does not name the folder of collections", file=sys.stderr)


def _run_synthetic(job: str, arguments: argparse.Namespace) -> None:
    from . import indexing, live, retrieval, serving, synthetic

    def run_indexing(work: Path, passages: int, threads: int, rounds: int) -> None:
        indexing.run(work, synthetic.vector_folder(work, passages), threads, rounds, not arguments.no_stock_indexing)

    runs = {
        "synthetic-indexing": run_indexing,
        "synthetic-retrieval": retrieval.run_synthetic,
        "changes": live.run,
        "live-search": live.run_searches,
        "serving": serving.run,
    }
    runs[job](arguments.work, arguments.passages, arguments.threads, arguments.rounds)


def _run_on_real_text(job: str, data: Path, arguments: argparse.Namespace) -> None:
    from . import effectiveness, encoding

    if job == "encoding":
        encoding.run(arguments.work, data, arguments.threads, arguments.rounds, arguments.auto_only)
    elif job == "effectiveness":
        effectiveness.run(arguments.work, data)
    else:
        _run_on_real_index(job, data, arguments)


def _run_on_real_index(job: str, data: Path, arguments: argparse.Namespace) -> None:
    from . import indexing, pruning, real, reranking, retrieval

    def run_indexing(work: Path, data: Path, threads: int, rounds: int) -> None:
        indexing.run(work, real.vector_folder(work, data, threads), threads, rounds, not arguments.no_stock_indexing)

    prepare, run = {
        "retrieval": (retrieval.prepare, retrieval.run),
        "retrieval-x10": (partial(retrieval.prepare, larger=True), partial(retrieval.run, larger=True)),
        "alternatives": (retrieval.prepare, retrieval.run_alternatives),
        "reranking": (real.weights_index, reranking.run),
        "default-reranking": (real.weights_index, reranking.run_default_model),
        "indexing": (real.vector_folder, run_indexing),
        "pruning": (pruning.prepare, pruning.run),
        "store": (real.index, reranking.run_at_ms_marco_size),
    }[job]
    prepare(arguments.work, data, arguments.threads)
    if not arguments.inputs_only:
        run(arguments.work, data, arguments.threads, arguments.rounds)


if __name__ == "__main__":
    main()
