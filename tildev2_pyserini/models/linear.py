"""Linear layers with their weights laid out once for the CPU. Each output row depends on its input row alone."""

import torch
from torch.nn import functional

from .hardware import DTYPES, cpu_has_bf16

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


def linear(weight: torch.Tensor, bias: torch.Tensor, precision: str, gelu: bool = False) -> Linear:
    kind = _Prepacked if precision == "bf16" and cpu_has_bf16() else Linear
    return kind(weight.to(DTYPES[precision]), bias.to(DTYPES[precision]), gelu)
