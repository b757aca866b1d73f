"""Any BERT-like model through transformers: the way for GPUs, and for architectures other than BERT."""

from collections.abc import Iterator, Sequence

import torch
from torch.nn.utils.rnn import pad_sequence
from transformers import AutoConfig, AutoModel

from ..errors import TildeError
from .checkpoint import Checkpoint
from .hardware import DTYPES


class PaddedModel:
    def __init__(self, checkpoint: Checkpoint, device: torch.device, precision: str) -> None:
        try:
            config = AutoConfig.for_model(**{"model_type": "bert", **checkpoint.config, "is_decoder": False})
            self.model = AutoModel.from_config(config, trust_remote_code=False)
        except ValueError as error:
            raise TildeError(
                f"{checkpoint.folder}: transformers lacks its architecture. Use a BERT-like one."
            ) from error
        if hasattr(self.model, "pooler"):
            self.model.pooler = None
        wanted = self.model.state_dict()
        self.model.load_state_dict({name: checkpoint.tensor(f"bert.{name}", *wanted[name].shape) for name in wanted})
        self.model.to(device, DTYPES[precision]).eval()
        self.device, self.pad_id = device, config.pad_token_id or 0

    def batches(self, lengths: Sequence[int]) -> Iterator[list[int]]:
        """Sequences of like length together, so that little is padding."""
        order = sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True)
        while order:
            size = max(1, (1024 if self.device.type == "cpu" else 32768) // lengths[order[0]])
            yield order[:size]
            del order[:size]

    def __call__(self, batch: Sequence[list[int]], first_only: bool) -> torch.Tensor:
        """The last hidden state of each token in turn, or of each sequence's first token."""
        ids = pad_sequence([torch.tensor(sequence) for sequence in batch], True, self.pad_id).to(self.device)
        lengths = torch.tensor([len(sequence) for sequence in batch], device=self.device)
        mask = torch.arange(ids.shape[1], device=self.device) < lengths[:, None]
        hidden = self.model(input_ids=ids, attention_mask=mask).last_hidden_state
        return (hidden[:, 0] if first_only else hidden[mask]).float()
