"""Runs a backbone over many sequences: sorted by length, in batches, one batch to a core."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import torch

from ..support.errors import TildeError
from .backends.backend import Backend
from .backends.int8.bert import Int8Bert, runs_here
from .backends.int8.products import HAS_AVX2, WEIGHT_BITS
from .checkpoint import Checkpoint
from .hardware import choose_device, cpu_has_bf16

Job = TypeVar("Job")
Result = TypeVar("Result")


def resolve_precision(checkpoints: Sequence[Checkpoint], device: str | None, precision: str) -> str:
    """The precision that all of these models will run in. Only 'auto' changes.

    The choice depends on the hardware and not on a timing, so a job that is resumed makes the same one.
    """
    on_cpu = choose_device(device).type == "cpu"
    int8_possible = on_cpu and all(checkpoint.is_plain_bert for checkpoint in checkpoints) and runs_here()
    if precision in ("int8", "int7") and not int8_possible:
        raise TildeError("int8 runs only BERT models, on a CPU. Use --device cpu, or for a new index --precision auto.")
    if precision != "auto":
        return precision
    if not on_cpu:
        return "fp16"
    return "int8" if int8_possible and HAS_AVX2 else "bf16" if cpu_has_bf16() else "fp32"


class Runner:
    """`precision` is auto, fp32, bf16, fp16, int8 or int7.

    int8 has 8-bit weights on the CPUs that can multiply them, and 7-bit weights on the others. int7 has 7-bit weights
    on all. The attribute `precision` is 'int8' for both, and `weight_bits` tells them apart.
    """

    def __init__(self, checkpoint: Checkpoint, device: str | None, precision: str, threads: int | None) -> None:
        precision = resolve_precision([checkpoint], device, precision)
        self.device = choose_device(device)
        self.weight_bits = {"int8": WEIGHT_BITS, "int7": 7}.get(precision)
        self.precision = "int8" if self.weight_bits else precision
        self._folder, self._longest = checkpoint.folder, checkpoint.positions
        self._backend: Backend
        if self.weight_bits:
            self._backend = Int8Bert(checkpoint, self.weight_bits)
        else:
            from .backends.transformers_model import TransformersModel  # transformers takes seconds to import

            self._backend = TransformersModel(checkpoint, self.device, precision)
        streams = (threads or torch.get_num_threads()) if self.device.type == "cpu" else 1
        self._pool = ThreadPoolExecutor(streams, initializer=_use_one_core)

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """Run one job on each core, which is faster than splitting each small matrix product between the cores."""
        threads = torch.get_num_threads()
        try:
            return list(self._pool.map(torch.inference_mode()(work), jobs))
        finally:
            torch.set_num_threads(threads)  # the workers lowered torch's default for new threads

    def run(
        self, sequences: Sequence[list[int]], first_only: bool, head: Callable[[torch.Tensor], torch.Tensor]
    ) -> list[torch.Tensor]:
        """For each sequence, `head` of its tokens' last hidden states, or of its first token's alone."""
        return self._run(sequences, first_only, head, lambda _, output: output)

    def run_each(self, sequences: Sequence[list[int]], use: Callable[[int, torch.Tensor], Result]) -> list[Result]:
        """For each sequence, `use(its number, its tokens' last hidden states)`, on the core that computed them."""
        return self._run(sequences, False, lambda hidden: hidden, use)

    def run_one(self, sequence: list[int]) -> np.ndarray:
        """The last hidden states of one sequence. It runs in the caller's thread, which spares a query the wait."""
        states = self._backend([sequence], False).numpy(force=True)
        self._check(np.isfinite(states).all())
        return states

    def _check(self, is_finite: object) -> None:
        if not is_finite:
            raise TildeError(f"{self._folder}: gives NaN or infinity in {self.precision}. Try --precision fp32.")

    def _run(
        self,
        sequences: Sequence[list[int]],
        first_only: bool,
        head: Callable[[torch.Tensor], torch.Tensor],
        use: Callable[[int, torch.Tensor], Result],
    ) -> list[Result]:
        if max(map(len, sequences), default=0) > self._longest:
            raise TildeError(f"{self._folder}: takes at most {self._longest} ids. Lower the lengths in its card.json.")

        def work(numbers: list[int]) -> list[Result]:
            batch = [sequences[number] for number in numbers]
            output = head(self._backend(batch, first_only)).cpu()
            self._check(output.isfinite().all())
            return list(map(use, numbers, output.split([1 if first_only else len(sequence) for sequence in batch])))

        batches = list(self._backend.batches([len(sequence) for sequence in sequences]))
        outputs: dict[int, Result] = {}
        for numbers, parts in zip(batches, self.map(work, batches), strict=True):
            outputs.update(zip(numbers, parts, strict=True))
        return [outputs[number] for number in range(len(sequences))]


def _use_one_core() -> None:
    torch.get_num_threads()  # torch sets a thread up on first use, which would undo the next line
    torch.set_num_threads(1)
