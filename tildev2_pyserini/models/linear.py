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
        self.sums = (codes.sum(dim=1) * self.scales).numpy()
        super().__init__(torch.ops.onednn.qlinear_prepack(codes, [_TYPICAL_ROWS, codes.shape[1]]), bias, gelu)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        codes, (lowest, steps) = torch.empty(rows.shape, dtype=torch.uint8), np.empty((2, len(rows)), np.float32)
        _quantize(rows.numpy(), codes.numpy(), lowest, steps)
        output = torch.ops.onednn.qlinear_pointwise(
            codes, 1.0, 0, self.weight, self.scales, self.zeros, None, 1.0, 0, torch.float32, "none", [], ""
        )
        _rescale(output.numpy(), lowest, steps, self.sums, self.bias.numpy())
        return torch.ops.aten.gelu_(output) if self.gelu else output


@compiled
def _quantize(rows: np.ndarray, codes: np.ndarray, lowest: np.ndarray, steps: np.ndarray) -> None:
    """Each row as lowest + step * code."""
    bits = rows.view(np.int32)  # integer extremes vectorize, and float ones do not
    for row in range(len(rows)):
        positive, negative = np.int32(0), np.uint32(1 << 31)
        for column in range(rows.shape[1]):
            positive, negative = max(positive, bits[row, column]), max(negative, np.uint32(bits[row, column]))
        low = lowest[row] = np.uint32(negative).view(np.float32)
        steps[row] = max((np.int32(positive).view(np.float32) - low) / 255, 1e-20)
        inverse = np.float32(1) / steps[row]
        for column in range(rows.shape[1]):
            codes[row, column] = np.int32((rows[row, column] - low) * inverse + np.float32(0.5))


@compiled
def _rescale(output: np.ndarray, lowest: np.ndarray, steps: np.ndarray, sums: np.ndarray, bias: np.ndarray) -> None:
    for row in range(len(output)):
        low, step = lowest[row], steps[row]
        for column in range(output.shape[1]):
            output[row, column] = output[row, column] * step + low * sums[column] + bias[column]


def linear(weight: torch.Tensor, bias: torch.Tensor, precision: str, gelu: bool = False) -> Linear:
    kind = _Int8 if precision == "int8" else _Prepacked if precision == "bf16" and cpu_has("avx512_bf16") else Linear
    return kind(weight.to(DTYPES[precision]), bias.to(DTYPES[precision]), gelu)
