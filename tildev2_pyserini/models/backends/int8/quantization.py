"""From a checkpoint to the arrays of the compiled pass."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ....support.errors import TildeError
from ...checkpoint import Checkpoint
from .buffers import Model, aligned, round_up
from .products import ADDS_IN_16_BITS, BLOCK, STEP
from .short_sums import checksums, group_sums

Dense = tuple[Tensor, Tensor]  # weight and bias


def quantize_model(checkpoint: Checkpoint, weight_bits: int) -> Model:
    config, true_width = checkpoint.config, checkpoint.width
    layers, heads = config["num_hidden_layers"], config["num_attention_heads"]
    head_width = round_up(true_width // heads, BLOCK)
    width = round_up(heads * head_width, 4 * STEP)

    def padded(rows: Tensor) -> np.ndarray:
        array = aligned(np.float32, *rows.shape[:-1], width)
        array[..., : rows.shape[-1]] = rows
        return array

    def embedding(kind: str, rows: int) -> Tensor:
        return _finite(checkpoint, f"embeddings.{kind}_embeddings.weight", rows, true_width)

    prefixes = [f"encoder.layer.{number}" for number in range(layers)]
    parts = (part for prefix in prefixes for part in _parts(checkpoint, prefix, head_width, width))
    squares = [_rounded(part, width, weight_bits) for part in parts]
    codes = aligned(np.uint32, len(squares), width // BLOCK, width // 4, BLOCK)
    np.stack([_in_panels(square[0]) for square in squares], out=codes)
    short = len(squares) if ADDS_IN_16_BITS else 0  # other CPUs do not use short_sums.py
    names = ["embeddings", *(f"{prefix}.{name}" for prefix in prefixes for name in ("attention.output", "output"))]
    norms = [
        _finite(checkpoint, f"{name}.LayerNorm.{half}", true_width) for name in names for half in ("weight", "bias")
    ]
    first_type = embedding("token_type", config.get("type_vocab_size", 2))[0]
    return Model(
        words=padded(embedding("word", config["vocab_size"])),
        positions=padded(embedding("position", checkpoint.positions) + first_type),
        norms=padded(torch.stack(norms).unflatten(0, (-1, 2))),
        codes=codes,
        columns=padded(torch.stack([square[1] for square in squares])),
        group_sums=group_sums(codes[:short]),
        checksums=np.array([checksums(square[0]) for square in squares[:short]], np.int32).reshape(-1, 3, width),
        layers=layers,
        heads=heads,
        head_width=head_width,
        true_width=true_width,
        epsilon=float(config.get("layer_norm_eps", 1e-12)),
    )


def _finite(checkpoint: Checkpoint, name: str, *shape: int) -> Tensor:
    tensor = checkpoint.tensor(f"bert.{name}", *shape)
    if not tensor.sum().isfinite():  # rounding to integers would hide it
        raise TildeError(f"{checkpoint.folder}: bert.{name} holds NaN or infinity. Copy or train the model again.")
    return tensor


def _parts(checkpoint: Checkpoint, prefix: str, head_width: int, width: int) -> Iterator[Dense]:
    """A layer's matrices in the order of `Model`. The feed-forward ones are cut to fit width x width."""
    size, inner, heads = (
        checkpoint.width,
        checkpoint.config["intermediate_size"],
        checkpoint.config["num_attention_heads"],
    )

    def dense(name: str, outputs: int, inputs: int) -> Dense:
        weight = _finite(checkpoint, f"{prefix}.{name}.weight", outputs, inputs)
        return weight, _finite(checkpoint, f"{prefix}.{name}.bias", outputs)

    def by_heads(rows: Tensor) -> Tensor:
        padding = [0, 0] * (rows.ndim - 1) + [0, head_width - size // heads]
        return functional.pad(rows.unflatten(0, (heads, -1)), padding).flatten(0, 1)

    # The query absorbs attention's 1 / sqrt(head width), and log2(e) since the kernel's softmax uses 2 ** x.
    for name, factor in (("query", np.log2(np.e) / (size // heads) ** 0.5), ("key", 1), ("value", 1)):
        weight, bias = dense(f"attention.self.{name}", size, size)
        yield by_heads(weight * factor), by_heads(bias * factor)
    weight, bias = dense("attention.output.dense", size, size)
    yield by_heads(weight.T).T, bias
    (wide, wide_bias), (narrow, bias) = dense("intermediate.dense", inner, size), dense("output.dense", size, inner)
    for start in range(0, inner, width):
        yield wide[start : start + width], wide_bias[start : start + width]
        yield narrow[:, start : start + width], bias * (start == 0)


def _rounded(dense: Dense, width: int, bits: int) -> tuple[np.ndarray, Tensor]:
    """A square's weights as bytes and its `columns`, with one scale for each output."""
    weight, bias = dense
    weight = functional.pad(weight, (0, width - weight.shape[1], 0, width - len(weight)))
    scales = weight.abs().amax(1).clamp(min=1e-12) / (2 ** (bits - 1) - 1)
    rounded = (weight / scales[:, None]).round()
    columns = torch.stack([scales, rounded.sum(1) * scales, functional.pad(bias, (0, width - len(bias)))])
    return rounded.to(torch.int8).contiguous().numpy(), columns


def _in_panels(weights: np.ndarray) -> np.ndarray:
    return weights.view(np.uint32).reshape(-1, BLOCK, len(weights) // 4).swapaxes(1, 2)
