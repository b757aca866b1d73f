"""From a JsonVectorCollection to a finished index. Each round is a whole command, start-up included."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from tildev2_pyserini.lucene.jvm import anserini_jar, java_home

from .race import Round, race, report


def _command(*words: object) -> Round:
    def one_round() -> int:
        subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)
        return 1

    return one_round


def run(work: Path, vectors: Path, threads: int, rounds: int, with_stock: bool) -> None:
    stock = [java_home() / "bin" / "java", "-cp", anserini_jar(), "io.anserini.index.IndexCollection"]
    stock += ["-collection", "JsonVectorCollection", "-impact", "-pretokenized", "-optimize", "-threads", threads]
    ours = [sys.executable, "-m", "tildev2_pyserini.index", "--overwrite", "--threads", threads]
    contenders = {
        "stock IndexCollection": partial(_command, *stock, "-input", vectors, "-index", work / "built-by-stock"),
        "tildev2 index": partial(_command, *ours, "--input", vectors, "--index", work / "built-by-us"),
    }
    if not with_stock:
        del contenders["stock IndexCollection"]
    report(f"Index {vectors.name}, {threads} threads", race(contenders, rounds, warm_up=0), "s")
