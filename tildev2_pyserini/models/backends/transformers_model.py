"""Any BERT-like model through transformers, in floating point and on any device."""

from collections.abc import Iterator, Sequence

import torch
from torch import nn
from transformers import AutoConfig, AutoModel, AutoModelForMaskedLM

from ...support.errors import TildeError
from ..batching import batch_tokens, batches_by_length, pad, width_multiple
from ..checkpoint import Checkpoint
from ..hardware import DTYPES


def build(checkpoint: Checkpoint, language_model: bool = False, attention: str | None = None) -> nn.Module:
    """The checkpoint as a transformers model, in evaluation mode."""
    try:
        config = AutoConfig.for_model(**{"model_type": "bert", **checkpoint.config, "is_decoder": False})
        kind = AutoModelForMaskedLM if language_model else AutoModel
        model = kind.from_config(config, dtype=torch.float32, attn_implementation=attention, trust_remote_code=False)
    except ValueError as error:
        raise TildeError(f"{checkpoint.folder}: transformers lacks its architecture. Use a BERT-like one.") from error
    if hasattr(model, "pooler"):
        model.pooler = None
    for name, parameter in model.named_parameters():  # a tied tensor is listed once
        stored = (
            f"bert.{name}" if model is model.base_model else name.replace(f"{model.base_model_prefix}.", "bert.", 1)
        )
        parameter.data.copy_(checkpoint.tensor(stored, *parameter.shape))
    return model.eval()


class TransformersModel:
    def __init__(self, checkpoint: Checkpoint, device: torch.device, precision: str) -> None:
        self.model, self.device = build(checkpoint).to(device, DTYPES[precision]), device
        self._multiple = 1 if precision == "fp32" else width_multiple(checkpoint.positions)

    def batches(self, lengths: Sequence[int]) -> Iterator[list[int]]:
        # A CPU's matrix products round differently for each shape of batch, so there each sequence goes alone.
        return batches_by_length(lengths, 1 if self.device.type == "cpu" else batch_tokens(self.device))

    @torch.inference_mode()
    def __call__(self, batch: Sequence[list[int]], first_only: bool) -> torch.Tensor:
        ids, mask = pad(batch, self.device, self._multiple)
        hidden = self.model(input_ids=ids, attention_mask=mask).last_hidden_state
        return (hidden[:, 0] if first_only else hidden[mask]).float()
