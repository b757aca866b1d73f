"""Expanding and weighting as others would: the authors' method, ONNX Runtime in int8, and OpenVINO."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file, save_file
from transformers import BertConfig, BertForMaskedLM, BertModel

from .race import Round
from .synthetic import VOCABULARY

_TOP_M = 200
Model = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def write_checkpoints(folder: Path) -> Path:
    """BERT-base with random weights. Its expansions hold hardly a stop id, and so fill all 192 places."""
    if not (folder / "weighter" / "model.safetensors").exists():
        torch.manual_seed(0)
        expander = BertForMaskedLM(BertConfig()).state_dict()
        weighter = {name: tensor for name, tensor in expander.items() if name.startswith("bert.")}
        weighter |= {"tok_proj.weight": torch.randn(1, 768) / 20, "tok_proj.bias": torch.ones(1)}
        for name, tensors in (("expander", expander), ("weighter", weighter)):
            VOCABULARY.save(folder / name)
            (folder / name / "config.json").write_text(json.dumps(BertConfig().to_dict()))
            save_file({key: tensor.clone() for key, tensor in tensors.items()}, folder / name / "model.safetensors")
    return folder


class _Weighter(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.bert, self.tok_proj = BertModel(BertConfig(), add_pooling_layer=False), torch.nn.Linear(768, 1)

    def forward(self, ids: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        return self.tok_proj(self.bert(ids, mask).last_hidden_state).relu()[..., 0]


class _Expander(torch.nn.Module):
    def __init__(self, all_positions: bool) -> None:
        super().__init__()
        model = BertForMaskedLM(BertConfig())
        self.bert, self.cls, self._positions = model.bert, model.cls, None if all_positions else 1

    def forward(self, ids: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        return self.cls(self.bert(ids, mask).last_hidden_state[:, : self._positions])[:, 0]


def _loaded(folder: Path, all_positions: bool) -> list[torch.nn.Module]:
    models = {"expander": _Expander(all_positions), "weighter": _Weighter()}
    for name, model in models.items():
        model.eval().load_state_dict(load_file(folder / name / "model.safetensors"))
    return list(models.values())


def _padded(sequences: list[list[int]], length: int | None) -> tuple[torch.Tensor, torch.Tensor]:
    length = length or max(map(len, sequences))
    ids = torch.tensor([sequence + [0] * (length - len(sequence)) for sequence in sequences])
    return ids, (ids != 0).long()


@torch.inference_mode()
def _encode(expander: Model, weighter: Model, texts: list[str], batch: int, fixed_lengths: bool) -> int:
    for start in range(0, len(texts), batch):
        passages = [ids[:126] for ids in VOCABULARY.encode(texts[start : start + batch])]
        logits = expander(*_padded([[1, *ids, 102] for ids in passages], 128 if fixed_lengths else None))
        inputs = []
        for ids, likeliest in zip(passages, logits.topk(_TOP_M).indices.tolist(), strict=True):
            new = [piece for piece in likeliest if piece not in ids and piece not in VOCABULARY.expansion_stop_ids]
            inputs.append([101, *[*ids, 102, *new][:190], 102])
        for ids, weights in zip(
            inputs, weighter(*_padded(inputs, 192 if fixed_lengths else None)).tolist(), strict=True
        ):
            vector: dict[int, float] = {}
            for piece, weight in zip(ids, weights, strict=False):
                if piece not in VOCABULARY.stop_ids:
                    vector[piece] = max(weight, vector.get(piece, 0))
    return len(texts)


def authors(folder: Path, texts: list[str], threads: int) -> Round:
    torch.set_num_threads(threads)
    expander, weighter = _loaded(folder, all_positions=True)
    return lambda: _encode(expander, weighter, texts, 64, fixed_lengths=True)


def _exported(folder: Path) -> list[Path]:
    """The expander, with the head on one position, and the weighter, as ONNX files."""
    paths = [folder / f"{name}-fp32.onnx" for name in ("expander", "weighter")]
    if not paths[1].exists():
        for model, path in zip(_loaded(folder, all_positions=False), paths, strict=True):
            axes = {name: {0: "batch", 1: "length"} for name in ("ids", "mask")}
            example = _padded([[101, 2000, 102], [101, 102]], None)
            torch.onnx.export(model, example, path, input_names=list(axes), dynamic_axes=axes, dynamo=False)
    return paths


def _in_sorted_batches(runs: list[Callable[[dict[str, Any]], Any]], texts: list[str]) -> Round:
    def model(run: Callable[[dict[str, Any]], Any]) -> Model:
        return lambda ids, mask: torch.tensor(run({"ids": ids.numpy(), "mask": mask.numpy()})[0])

    expander, weighter = map(model, runs)
    return lambda: _encode(expander, weighter, sorted(texts, key=len), 4, fixed_lengths=False)


def onnx_int8(folder: Path, texts: list[str], threads: int) -> Round:
    """With dynamic quantization."""
    import onnxruntime
    from onnxruntime.quantization import quantize_dynamic

    onnxruntime.disable_telemetry_events()
    options, runs = onnxruntime.SessionOptions(), []
    options.intra_op_num_threads = threads
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # two sessions share the cores
    for path in _exported(folder):
        quantized = path.with_name(path.name.replace("-fp32", ""))
        if not quantized.exists():
            quantize_dynamic(path, quantized, op_types_to_quantize=["MatMul"])
        runs.append(partial(onnxruntime.InferenceSession(quantized, options, ["CPUExecutionProvider"]).run, None))
    return _in_sorted_batches(runs, texts)


def openvino(folder: Path, texts: list[str], threads: int) -> Round:
    """In the precision that it picks: bf16 where the CPU has that."""
    sys.modules["openvino_telemetry"] = None  # type: ignore[assignment]  # or the import reports to Intel
    from openvino import Core

    torch.set_num_threads(1)  # torch's idle threads would spin on its cores
    settings = {"INFERENCE_NUM_THREADS": threads}
    return _in_sorted_batches([Core().compile_model(path, "CPU", settings) for path in _exported(folder)], texts)
