"""For whole runs of `train`: a language in which a query names its passage by topic words, and fillers mislead."""

import random

import numpy as np

from tildev2_pyserini.models.checkpoint import load_checkpoint
from tildev2_pyserini.models.vocabulary import Vocabulary
from tildev2_pyserini.models.weighter import Weighter
from tildev2_pyserini.models.windows import Window

TOPICS, SYNONYMS, FILLERS = ([f"{stem}{n}" for n in range(24)] for stem in ("topic", "synonym", "filler"))
SPECIAL = ["[PAD]", "[unused0]", "[unused1]", "[UNK]", "[CLS]", "[SEP]", "[MASK]"]
VOCABULARY = Vocabulary([*SPECIAL, *(f"[unused{n}]" for n in range(2, 40)), *TOPICS, *SYNONYMS, *FILLERS])
SIZES = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 1, "num_attention_heads": 2}
NCE = "[[weighter.stages]]\nlosses = {nce = 1}\nlearning_rate = 3e-3\nsteps = 60\nvalidations = 2\n"


def pairs(count, seed):
    rng = random.Random(seed)
    for _ in range(count):
        topics = rng.sample(range(24), 2)
        words = [TOPICS[n] for n in topics] + rng.sample(FILLERS, 9)
        yield " ".join([TOPICS[n] for n in topics] + rng.sample(FILLERS, 5)), " ".join(rng.sample(words, len(words)))


def translations(count, seed=0):
    """Queries that share no topic word with their passage."""
    rng = random.Random(seed)
    for n in range(count):
        yield f"{SYNONYMS[n % 24]} {rng.choice(FILLERS[:4])}", f"{TOPICS[n % 24]} {rng.choice(FILLERS[:4])}"


def save_backbone(folder, model):
    model.save_pretrained(folder)
    VOCABULARY.save(folder)
    return folder


def flags(folder, backbone, recipe, *data):
    folder.mkdir(exist_ok=True)
    (folder / "recipe.toml").write_text(f"backbone = '{backbone}'\n{recipe}")
    return ["train", "--recipe", folder / "recipe.toml", "--output", folder / "model", "--precision", "fp32", *data]


def weights(model, texts):
    weighter = Weighter(load_checkpoint(str(model), "tildev2"), "cpu", "fp32")
    vectors = weighter.weigh([[Window(ids)] for ids in VOCABULARY.encode(texts)])
    return np.array([np.bincount(*vector, minlength=len(VOCABULARY.tokens)) for vector in vectors])
