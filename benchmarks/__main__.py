"""Run the benchmarks: python -m benchmarks [JOB ...]. Leave the machine idle meanwhile."""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

from tildev2_pyserini.support.background import usable_cores

SYNTHETIC_JOBS = ("indexing", "synthetic-retrieval", "reranking", "store", "changes", "live-search", "serving")
REAL_TEXT_JOBS = ("encoding", "effectiveness", "default-reranking", "retrieval", "retrieval-x10", "alternatives")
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
    parser.add_argument("--inputs-only", action="store_true", help="retrieval: build the indexes, and time nothing")
    arguments = parser.parse_args()
    if set(arguments.jobs) - set(JOBS) or arguments.passages % 10_000:
        parser.error(f"the jobs are {', '.join(JOBS)}, and --passages is a multiple of 10,000")
    arguments.work.mkdir(parents=True, exist_ok=True)
    for job in arguments.jobs or JOBS:
        if job in SYNTHETIC_JOBS:
            _run_synthetic(job, arguments)
        elif data := os.environ.get("TILDEV2_DATA"):
            _run_on_real_text(job, Path(data), arguments)
        else:
            print(f"skipped {job}: TILDEV2_DATA does not name the folder of collections", file=sys.stderr)


def _run_synthetic(job: str, arguments: argparse.Namespace) -> None:
    from . import indexing, live, reranking, retrieval, serving

    runs = {
        "indexing": partial(indexing.run, with_stock=not arguments.no_stock_indexing),
        "synthetic-retrieval": retrieval.run_synthetic,
        "reranking": reranking.run,
        "store": reranking.run_at_ms_marco_size,
        "changes": live.run,
        "live-search": live.run_searches,
        "serving": serving.run,
    }
    runs[job](arguments.work, arguments.passages, arguments.threads, arguments.rounds)


def _run_on_real_text(job: str, data: Path, arguments: argparse.Namespace) -> None:
    from . import effectiveness, encoding, reranking, retrieval

    if job == "encoding":
        encoding.run(arguments.work, data, arguments.threads, arguments.rounds, arguments.auto_only)
    elif job == "effectiveness":
        effectiveness.run(arguments.work, data)
    elif job.startswith("retrieval") and arguments.inputs_only:
        retrieval.prepare(arguments.work, data, arguments.threads, larger=job != "retrieval")
    elif job.startswith("retrieval"):
        retrieval.run(arguments.work, data, arguments.threads, arguments.rounds, larger=job != "retrieval")
    elif job == "alternatives":
        retrieval.run_alternatives(arguments.work, data, arguments.threads, arguments.rounds)
    else:
        reranking.run_default_model(effectiveness.default_index(arguments.work, data / "dl19"), data, arguments.rounds)


if __name__ == "__main__":
    main()
