"""Serving over loopback, beside Pyserini's own server on the same index, and then while commits arrive."""

import itertools
import json
import multiprocessing
import os
import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event
from pathlib import Path
from urllib.parse import quote

import numpy as np
import psutil

from tildev2_pyserini import TildeQueryEncoder, build_index
from tildev2_pyserini.evaluation.printing import aligned

from . import synthetic
from .http_load import Load, apply_load
from .live import CHANGE, write_change

CLIENTS, SECONDS = 64, 4  # of one round
_QUERIES = 10_000  # asked in a cycle, which is too long for Pyserini's cache of 2,048 replies
_WARM_UP_ROUNDS, _ROUNDS_WITH_COMMITS = 2, 4  # the latter for each round of the race
# The last release that starts without a network. Pyserini 1 has an older API.
_PYSERINI = "2.3.0"
_START_PYSERINI = "from tildev2_pyserini.lucene.jvm import pyserini; pyserini('server.rest.app').main()"


def run(work: Path, passages: int, threads: int, rounds: int) -> None:
    folder, texts = work / "serving", synthetic.queries(_QUERIES)
    shutil.rmtree(folder, ignore_errors=True)
    index = shutil.copytree(synthetic.text_index(work, passages, threads), folder / "index")

    def paths(name: str) -> Iterator[str]:
        return itertools.cycle([f"/v1/{name}/search?query={quote(text)}&hits=10" for text in texts])

    ours = [sys.executable, "-m", "tildev2_pyserini.serve", "--index", index, "--threads", threads]
    with _server(ours, work / "serving-ours.log") as (port, process):
        with _pyserini_server(work, index, texts) as (their_port, _):
            contenders = {
                "Pyserini's server, impacts": (their_port, paths("impacts")),
                "Pyserini's server, BM25": (their_port, paths("bm25")),
                "tildev2 serve": (port, paths(index.name)),
            }
            _report(
                f"Ten hits with their text from {passages:,} passages, {CLIENTS} clients", _race(contenders, rounds)
            )
        _while_committing(index, process, *contenders["tildev2 serve"], rounds * _ROUNDS_WITH_COMMITS)
    shutil.rmtree(folder)


@contextmanager
def _server(command: list[object], log: Path, **environment: str) -> Iterator[tuple[int, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [*map(str, command), "--host", "127.0.0.1", "--port", str(port)]
    environment = {**os.environ, "HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_TELEMETRY": "1", **environment}
    print(f"starting a server, whose log is {log}", file=sys.stderr)
    with log.open("w") as output, subprocess.Popen(words, stdout=output, stderr=output, env=environment) as process:
        try:
            for _ in range(1200):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0 or process.poll() is not None:
                        break
                time.sleep(0.1)
            yield port, psutil.Process(process.pid)
        finally:
            process.kill()


def _pyserini_server(work: Path, index: Path, texts: list[str]) -> AbstractContextManager[tuple[int, psutil.Process]]:
    """Its impact searcher gets the queries encoded beforehand, since it cannot load our tokenizer."""
    source = (work / f"pyserini-{_PYSERINI}").absolute()
    if not source.exists():
        install = ["install", "--quiet", "--no-deps", "--ignore-requires-python", "--target", source]
        subprocess.run([sys.executable, "-m", "pip", *install, f"pyserini=={_PYSERINI}"], check=True)
    index = index.absolute()
    queries, config = index.with_name("queries.jsonl"), index.with_name("config.yaml")
    encoder = TildeQueryEncoder.from_index(index)
    queries.write_text("".join(json.dumps({"contents": text, "vector": encoder.encode(text)}) + "\n" for text in texts))
    impacts = {"path": str(index), "index_type": "impact", "encoder": str(queries), "base_index": "bm25"}
    config.write_text(json.dumps({"indexes": {"bm25": str(index / "bm25"), "impacts": impacts}}))
    flags = ["--config", config, "--no-prebuilt-indexes", "--no-access-log"]
    search_path = os.pathsep.join([str(source), *sys.path])
    return _server(
        [sys.executable, "-c", _START_PYSERINI, *flags], work / "serving-pyserini.log", PYTHONPATH=search_path
    )


def _race(contenders: dict[str, tuple[int, Iterator[str]]], rounds: int) -> dict[str, list[Load]]:
    """Rounds alternate between the contenders, so that a slow minute of the machine hits all alike."""
    loads: dict[str, list[Load]] = {name: [] for name in contenders}
    for name, (port, paths) in contenders.items():
        if not apply_load(port, paths, 1, 0.1).latencies:  # Pyserini opens an index when it is first asked
            sys.exit(f"{name}: answered no request")
    for _ in range(_WARM_UP_ROUNDS + rounds):
        for name, (port, paths) in contenders.items():
            loads[name].append(apply_load(port, paths, CLIENTS, SECONDS))
    return {name: measured[_WARM_UP_ROUNDS:] for name, measured in loads.items()}


def _latencies(loads: list[Load]) -> list[str]:
    return [f"{1000 * s:.0f}" for s in np.percentile([s for load in loads for s in load.latencies], [50, 99])]


def _report(title: str, results: dict[str, list[Load]]) -> None:
    """The first contender is the baseline."""
    rows = [["", "queries/s", "range", "speed", "median ms", "p99 ms", "errors"]]
    baseline = statistics.median(load.rate for load in next(iter(results.values())))
    for name, loads in results.items():
        rates, errors = [load.rate for load in loads], sum(load.errors for load in loads)
        rate, spread = statistics.median(rates), f"{min(rates):.0f}-{max(rates):.0f}"
        rows.append([name, f"{rate:.0f}", spread, f"{rate / baseline:.2f}x", *_latencies(loads), str(errors)])
    print(f"\n{title}\n{aligned(rows)}", flush=True)


def _commit_each_second(index: Path, commits: Synchronized, stop: Event) -> None:
    """Each commit replaces other passages, so the index keeps its size."""
    while not stop.wait(1):
        ids = range(CHANGE * commits.value, CHANGE * (commits.value + 1))
        build_index(write_change(index.with_name("change.jsonl"), ids, commits.value), index, append=True, threads=1)
        commits.value += 1


def _while_committing(index: Path, server: psutil.Process, port: int, paths: Iterator[str], rounds: int) -> None:
    context = multiprocessing.get_context("spawn")
    commits, stop = context.Value("i", 0), context.Event()
    writer = context.Process(target=_commit_each_second, args=(index, commits, stop), daemon=True)
    writer.start()
    while not commits.value and writer.is_alive():
        time.sleep(0.1)
    rows = [["round", "commits", "queries/s", "median ms", "p99 ms", "errors", "private MB", "threads", "open files"]]
    for number in range(1, rounds + 1):
        load, memory = apply_load(port, paths, CLIENTS, SECONDS), server.memory_info()
        private = (memory.rss - getattr(memory, "shared", 0)) >> 20  # without the index's mapped files
        counts = [load.errors, private, server.num_threads(), len(server.open_files())]
        rows.append([str(number), str(commits.value), f"{load.rate:.0f}", *_latencies([load]), *map(str, counts)])
    stop.set()
    writer.join()
    if writer.exitcode:
        sys.exit("the writer failed")
    title = f"tildev2 serve under {CLIENTS} clients, while a writer replaces {CHANGE} passages a commit"
    print(f"\n{title}\n{aligned(rows)}", flush=True)
