"""Expanding and weighting real text. Our rounds go from a corpus file to `encode`'s finished folder."""

import random
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch

from tildev2_pyserini.formats.corpus import Fields, read_corpus
from tildev2_pyserini.indexing.encoder import encoder_for_text
from tildev2_pyserini.indexing.job import encoding_job
from tildev2_pyserini.indexing.options import ModelOptions
from tildev2_pyserini.indexing.outputs import EncodedOutput
from tildev2_pyserini.indexing.sources.passages import PassageSource
from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.hardware import DTYPES
from tildev2_pyserini.models.weighter import weighter_input

from . import plain_models
from .peers import BACKBONE
from .race import Contender, Round, race, report

_SLOWNESS = {"fp32": 6, "int8": 1}  # a slower precision gets fewer passages


def _ours(corpus: Path, options: ModelOptions) -> Round:
    job = encoding_job(PassageSource.of_path(corpus, Fields()), options)

    def one_round() -> int:
        job.run(EncodedOutput(corpus.with_suffix("")), overwrite=True)
        return job.corpus.digest.passages

    return one_round


def _whole_command(corpus: Path, output: Path, threads: int) -> Round:
    """The default model in a new process, so that starting up counts."""
    passages = sum(1 for _ in read_corpus(corpus))
    flags = "--input", corpus, "--output", output, "--threads", str(threads), "--device", "cpu", "--overwrite"

    def one_round() -> int:
        subprocess.run([sys.executable, "-m", "tildev2_pyserini", "encode", *flags], check=True)
        return passages

    return one_round


def _sentence_transformers(texts: list[str], threads: int) -> Round:
    """The default model's backbone with the library's defaults: fp32, sorted batches of 32, and 256 ids at most."""
    from sentence_transformers import SentenceTransformer

    torch.set_num_threads(threads)
    model = SentenceTransformer(BACKBONE, device="cpu")
    return lambda: len(model.encode(texts, show_progress_bar=False))


def _large_product(precision: str) -> Callable[[], object]:
    """1024 x 768 x 3072 in oneDNN or MKL."""
    weight, rows = torch.randn(3072, 768), torch.randn(1024, 768)
    if precision != "int8":
        return partial(torch.nn.functional.linear, rows.to(DTYPES[precision]), weight.to(DTYPES[precision]))
    packed = torch.ops.onednn.qlinear_prepack((30 * weight).to(torch.int8), list(rows.shape))
    factors = (30 * rows + 128).to(torch.uint8), 1.0, 0, packed, torch.ones(3072), torch.zeros(3072, dtype=torch.int64)
    return partial(torch.ops.onednn.qlinear_pointwise, *factors, None, 1.0, 0, torch.float32, "none", [], "")


def _matrix_peak(precision: str, threads: int) -> float:
    """Operations a second of the best of many large products, on all threads."""
    torch.set_num_threads(threads)
    product = _large_product(precision)
    seconds = []
    for _ in range(100):
        started = time.perf_counter()
        product()
        seconds.append(time.perf_counter() - started)
    return 2 * 1024 * 768 * 3072 / min(seconds)


def _operations(corpus: Path, options: ModelOptions) -> tuple[float, str]:
    """Those in a mean passage's matrix products, without padding or what we skip, and the precision of `auto`."""
    encoder, passages = encoder_for_text(options), list(read_corpus(corpus))
    checkpoint = load_checkpoint(options.encoder or "", "tildev2")
    width, inner, layers = (checkpoint.config[key] for key in ("hidden_size", "intermediate_size", "num_hidden_layers"))

    def layer(tokens: int) -> int:
        return 2 * tokens * width * (4 * width + 2 * inner + 2 * tokens)

    if encoder.table:
        lengths = [len(window.text) + 2 for windows in encoder.tokenize(passages) for window in windows]
        return layers * sum(map(layer, lengths)) / len(passages), encoder.encoding.precision or ""
    total = 0
    for _, _, windows, _ in encoder._expansion.expand(passages, encoder.tokenize(passages)):
        for window in windows:
            read, weighted = (
                len(window.text) + 2,
                len(weighter_input(window, encoder.vocabulary, checkpoint.card.max_length)),
            )
            total += (layers - 1) * layer(read) + 6 * read * width**2 + layers * layer(weighted)
            total += 2 * width * len(encoder.vocabulary.tokens)
    return total / len(passages), encoder.encoding.precision or ""


def run(work: Path, data: Path, threads: int, rounds: int, auto_only: bool) -> None:
    passages = random.Random(0).sample(list(read_corpus(data / "dl19" / "corpus.tsv")), 1024)
    texts, base = [passage.text for passage in passages], plain_models.write_checkpoints(work / "bert-base")

    def sample(size: int) -> Path:
        (work / f"text-{size}.tsv").write_text("".join(f"{p.id}\t{p.text}\n" for p in passages[:size]))
        return work / f"text-{size}.tsv"

    others = {"the authors' method": plain_models.authors}
    if not auto_only:
        others |= {"ONNX Runtime int8": plain_models.onnx_int8, "OpenVINO": plain_models.openvino}
    contenders: dict[str, Contender] = {
        f"BERT-base, {name}": partial(other, base, texts[:64], threads) for name, other in others.items()
    }
    contenders["sentence-transformers"] = partial(_sentence_transformers, texts, threads)
    models = {"BERT-base": (str(base / "weighter"), str(base / "expander"), 160)}
    models |= {"mini-v1": ("mini-v1", None, 512), "mini-v2": ("mini-v2", None, 1024)}
    work_of = {}
    for model, (encoder, expander, size) in models.items():
        options = partial(ModelOptions, encoder=encoder, expander=expander, device="cpu", threads=threads)
        operations, automatic = _operations(sample(size // 4), options())
        for precision in [automatic] if auto_only else _SLOWNESS:
            name = f"{model}, {precision}{' (auto)' if precision == automatic else ''}"
            contenders[name] = partial(_ours, sample(size // _SLOWNESS[precision]), options(precision=precision))
            work_of[name] = operations, precision
    whole = data / "dl19" / "corpus.tsv", work / "encoded-dl19", threads
    contenders["mini-v2, the whole command on all of dl19"] = partial(_whole_command, *whole)
    results = race(contenders, rounds, warm_up=0)
    peaks = {precision: _matrix_peak(precision, threads) for _, precision in work_of.values()}

    def share(name: str) -> str:
        if name not in work_of:
            return "-"
        operations, precision = work_of[name]
        return f"{operations / results[name].median / peaks[precision]:.0%} of {peaks[precision] / 1e9:,.0f} G ops/s"

    columns = {"passages_a_second": lambda name: f"{1 / results[name].median:.1f}", "matrix_peak": share}
    report(f"Expand and weight dl19 text, {threads} threads, a passage", results, "ms", **columns)
    _run_on_long_documents(work, data, threads, rounds)


def _run_on_long_documents(work: Path, data: Path, threads: int, rounds: int) -> None:
    abstracts = random.Random(0).sample(list(read_corpus(data / "scifact" / "corpus.tsv")), 256)
    (corpus := work / "abstracts.tsv").write_text("".join(f"{p.id}\t{p.text}\n" for p in abstracts))
    contenders: dict[str, Contender] = {
        "sentence-transformers, 256 ids": partial(_sentence_transformers, [p.text for p in abstracts], threads),
        "mini-v2, all of the text": partial(_ours, corpus, ModelOptions(device="cpu", threads=threads)),
    }
    results = race(contenders, rounds, warm_up=0)
    rates = {"passages_a_second": lambda name: f"{1 / results[name].median:.1f}"}
    report(f"Encode scifact's abstracts, {threads} threads, a passage", results, "ms", **rates)
