"""Times contenders in turn, each in a process of its own."""

import multiprocessing
import os
import re
import resource
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from tildev2_pyserini.evaluation.printing import aligned

# A contender sets itself up, and returns one round of its work. A round returns how many items it did.
Round = Callable[[], int]
Contender = Callable[[], Round]


@dataclass
class Result:
    seconds: list[float]  # for one item, in each round
    first: float  # the same for the very first round, which may be one for warming up
    peak_mb: float
    private_mb: float
    found: Any  # what the round's attribute of this name held in the end, if it has one

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


def _status_mb(field: str) -> float:
    found = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) / 1024 if found else 0


def _serve(contender: Contender, pipe: Connection) -> None:
    os.dup2(2, 1)  # stdout is for our tables
    one_round = contender()
    pipe.send(None)
    while pipe.recv():
        started = time.perf_counter()
        items = one_round()
        pipe.send((time.perf_counter() - started) / items)
    children = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    pipe.send((max(_status_mb("VmHWM"), children), _status_mb("RssAnon"), getattr(one_round, "found", None)))


def race(contenders: dict[str, Contender], rounds: int, warm_up: int = 1) -> dict[str, Result]:
    """Rounds alternate between the contenders, so that a slow minute of the machine hits all alike."""
    context, pipes = multiprocessing.get_context("spawn"), {}
    for name, contender in contenders.items():
        print(f"setting up: {name}", file=sys.stderr)
        pipes[name], theirs = context.Pipe()
        context.Process(target=_serve, args=(contender, theirs), daemon=True).start()
        theirs.close()
        pipes[name].recv()
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(warm_up + rounds):
        for name, pipe in pipes.items():
            pipe.send(True)
            seconds[name].append(pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)
    return {name: Result(seconds[name][warm_up:], seconds[name][0], *pipe.recv()) for name, pipe in pipes.items()}


def report(title: str, results: dict[str, Result], unit: str = "ms", **columns: Callable[[str], str]) -> None:
    """The first contender is the baseline."""
    baseline, factor = next(iter(results.values())).median, {"ms": 1000, "s": 1}[unit]
    rows = [["", f"median {unit}", "range", "speed", "peak MB", *(name.replace("_", " ") for name in columns)]]
    for name, result in results.items():
        median, low, high = (f"{factor * s:.4g}" for s in (result.median, min(result.seconds), max(result.seconds)))
        more = [column(name) for column in columns.values()]
        rows.append([name, median, f"{low}-{high}", f"{baseline / result.median:.2f}x", f"{result.peak_mb:.0f}", *more])
    print(f"\n{title}\n{aligned(rows)}", flush=True)
