"""Writes a Pyserini Faiss index of a TSV corpus with a mean-pooling encoder: dense_index.py CORPUS ENCODER DIR."""

import sys

from tildev2_pyserini import prepare_pyserini

prepare_pyserini()
from pyserini.encode import AutoDocumentEncoder  # noqa: E402
from pyserini.encode.optional import FaissRepresentationWriter  # noqa: E402

corpus, model, folder = sys.argv[1:]
with open(corpus, encoding="utf-8", newline="\n") as lines:
    passages = [line.rstrip("\n").split("\t", 1) for line in lines]
encoder = AutoDocumentEncoder(model, device="cpu", pooling="mean", l2_norm=True)
encoder.model.requires_grad_(False)
writer = FaissRepresentationWriter(folder, encoder.model.config.hidden_size)
with writer:
    for start in range(0, len(passages), 8):
        ids, texts = zip(*passages[start : start + 8], strict=True)
        writer.write({"id": ids, "vector": encoder.encode(list(texts), max_length=256)})
