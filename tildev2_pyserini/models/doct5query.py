"""docT5query: queries sampled from a T5 checkpoint."""

import zlib

import torch
from transformers import AutoModelForSeq2SeqLM

from .pretrained import load_pretrained

# As for the published predictions.
_TOP_K, _LONGEST_QUERY, _LONGEST_PASSAGE = 10, 64, 512


class QueryGenerator:
    def __init__(self, name: str, device: str | None) -> None:
        self._model, self._tokenizer = load_pretrained(name, AutoModelForSeq2SeqLM, device)

    def queries(self, text: str, count: int) -> list[str]:
        """The text seeds the sampling, so its queries do not depend on the shard or on a restart."""
        inputs = self._tokenizer(text, truncation=True, max_length=_LONGEST_PASSAGE, return_tensors="pt")
        with torch.random.fork_rng(), torch.inference_mode():
            torch.manual_seed(zlib.crc32(text.encode()))
            sampled = self._model.generate(
                inputs.input_ids.to(self._model.device),
                max_length=_LONGEST_QUERY,
                do_sample=True,
                top_k=_TOP_K,
                num_return_sequences=count,
            )
        return list(self._tokenizer.batch_decode(sampled, skip_special_tokens=True))
