"""Linear layers with their weights laid out once for the CPU. Each output row depends on its input row alone."""

import numpy as np
import torch
from torch.nn import functional

from ..jit import compiled
from .hardware import DTYPES, cpu_has

_TYPICAL_ROWS = 512


class Linear:
    def __init__(self, weight: torch.Tensor, bias: torch.Tensor, gelu: bool) -> None:
        self.weight, self.bias, self.gelu = weight, bias, gelu

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        output = functional.linear(rows, self.weight, self.bias)
        return functional.gelu(output) if self.gelu else output


class _Prepacked(Linear):
    def __init__(self, weight: torch.Tensor, bias: torch.Tensor, gelu: bool) -> None:
        super().__init__(torch.ops.mkldnn._reorder_linear_weight(weight, _TYPICAL_ROWS), bias, gelu)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        activation, approximation = ("gelu", "none") if self.gelu else ("none", "")
        return torch.ops.mkldnn._linear_pointwise(rows, self.weight, self.bias, activation, [], approximation)


class _Int8(Linear):
    """One scale for each output channel and each token: BERT's outliers spoil a scale for the whole batch."""

    def __init__(self, weight: torch.Tensor, bias: torch.Tensor, gelu: bool) -> None:
        largest = 127 if cpu_has("vnni") else 63  # without VNNI, pairs of products saturate at 16 bits
        self.scales = weight.abs().amax(dim=1).clamp(min=1e-12) / largest
        codes = (weight / self.scales[:, None]).round().to(torch.int8)
        self.zeros = torch.zeros(len(codes), dtype=torch.int64)
        self.offsets = -128 * codes.sum(dim=1) * self.scales  # takes the inputs' zero point out again
        super().__init__(torch.ops.onednn.qlinear_prepack(codes, [_TYPICAL_ROWS, codes.shape[1]]), bias, gelu)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        codes, steps = torch.empty(rows.shape, dtype=torch.uint8), np.empty(len(rows), np.float32)
        _quantize(rows.numpy(), codes.numpy(), steps)
        output = torch.ops.onednn.qlinear_pointwise(
            codes, 1.0, 0, self.weight, self.scales, self.zeros, self.offsets, 1.0, 0, torch.float32, "none", [], ""
        )
        _rescale(output.numpy(), steps, self.bias.numpy())
        return torch.ops.aten.gelu_(output) if self.gelu else output


@compiled
def _quantize(rows: np.ndarray, codes: np.ndarray, steps: np.ndarray) -> None:
    bits = rows.view(np.int32)  # magnitudes order as their bits do, and an integer maximum vectorizes
    for row in range(len(rows)):
        largest = np.int32(1 << 23)
        for column in range(rows.shape[1]):
            largest = max(largest, np.int32(bits[row, column] & 0x7FFFFFFF))
        steps[row] = max(np.int32(largest).view(np.float32) / 127, 1e-20)
        inverse = np.float32(1) / steps[row]
        for column in range(rows.shape[1]):
            codes[row, column] = np.int32(rows[row, column] * inverse + np.float32(128.5))


@compiled
def _rescale(output: np.ndarray, steps: np.ndarray, bias: np.ndarray) -> None:
    for row in range(len(output)):
        step = steps[row]
        for column in range(output.shape[1]):
            output[row, column] = output[row, column] * step + bias[column]


def linear(weight: torch.Tensor, bias: torch.Tensor, precision: str, gelu: bool = False) -> Linear:
    kind = _Int8 if precision == "int8" else _Prepacked if precision == "bf16" and cpu_has("avx512_bf16") else Linear
    return kind(weight.to(DTYPES[precision]), bias.to(DTYPES[precision]), gelu)
