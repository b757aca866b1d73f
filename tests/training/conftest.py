"""Tiny backbones, data and a trained model in the made-up language."""

from types import SimpleNamespace

import pytest
import samples
import torch
import transformers
from made_up_language import NCE, SIZES, VOCABULARY, flags, pairs, save_backbone, translations


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    torch.manual_seed(0)
    config = transformers.BertConfig(vocab_size=len(VOCABULARY.tokens), initializer_range=0.1, **SIZES)
    masked = transformers.BertForMaskedLM(config).eval()
    return SimpleNamespace(
        masked=masked,
        bert=save_backbone(folder / "bert", masked),
        bare=save_backbone(folder / "bare", transformers.BertModel(config)),
        pairs=samples.write_tsv(folder / "pairs.tsv", dict(pairs(200, 0))),
        synonyms=samples.write_tsv(folder / "synonyms.tsv", dict(translations(24 * 4))),
    )


@pytest.fixture(scope="session")
def trained(world, tmp_path_factory):
    from tildev2_pyserini import train

    folder = tmp_path_factory.mktemp("trained")
    train._run(train._parser().parse_args(map(str, flags(folder, world.bert, NCE, "--input", world.pairs)[1:])))
    return folder / "model"
