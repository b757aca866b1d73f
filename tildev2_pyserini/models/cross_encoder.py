"""A cross-encoder such as monoBERT."""

from collections.abc import Sequence

import torch
from transformers import AutoModelForSequenceClassification

from .pretrained import load_pretrained

_BATCH = 16


class CrossEncoder:
    def __init__(self, name: str, device: str | None) -> None:
        self._model, self._tokenizer = load_pretrained(name, AutoModelForSequenceClassification, device)
        self._longest = min(512, self._model.config.max_position_embeddings)

    @torch.inference_mode()
    def scores(self, query: str, texts: Sequence[str]) -> list[float]:
        """The logit of a model with one label, or the log probability of the last label, 'relevant'."""
        order, scores = sorted(range(len(texts)), key=lambda number: len(texts[number])), [0.0] * len(texts)
        for start in range(0, len(order), _BATCH):
            batch = order[start : start + _BATCH]
            inputs = self._tokenizer(
                [query] * len(batch),
                [texts[number] for number in batch],
                padding=True,
                truncation=True,
                max_length=self._longest,
                split_special_tokens=True,
                return_tensors="pt",
            )
            logits = self._model(**inputs.to(self._model.device)).logits
            relevant = logits[:, 0] if logits.shape[1] == 1 else logits.log_softmax(dim=1)[:, -1]
            for number, score in zip(batch, relevant.tolist(), strict=True):
                scores[number] = score
        return scores
