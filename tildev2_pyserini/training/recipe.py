"""A recipe: everything that decides what a training run produces. docs/training.md describes each key."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from ..models.cards import Mix, Saturation
from ..support.errors import TildeError
from ..support.resources import ENCODERS

_Count = Annotated[int, Meta(ge=0)]
_Positive = Annotated[int, Meta(gt=0)]
_Amount = Annotated[float, Meta(ge=0, le=1e9)]


class _Table(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class Source(_Table, kw_only=True):
    """Labelled examples, a judged collection, or a corpus alone."""

    examples: str | None = None
    corpus: str | None = None
    topics: str | None = None
    qrels: str | None = None
    share: _Amount = 1  # how often an epoch shows each of its passages or queries
    mix: list[_Amount] | None = None  # a factor for each teacher, on these passages

    def __post_init__(self) -> None:
        given = tuple(path is not None for path in (self.examples, self.corpus, self.topics, self.qrels))
        if given not in ((True, False, False, False), (False, True, False, False), (False, True, True, True)):
            raise ValueError("give examples, or a corpus, or a corpus with topics and qrels")


class Teacher(_Table, kw_only=True):
    kind: Literal["splade", "splade_match", "dense", "bm25", "flat", "tildev2"]
    model: str | None = None  # by default the backbone
    weight: _Amount = 1
    rarity: _Amount = 0  # the power of a token's idf that multiplies its weight
    burstiness: _Amount = 0  # the power of how often the token comes again in a window that has it
    threshold: float = 0  # subtracted from the teacher's weight before the other factors apply
    fitted: bool = False  # whether a dense teacher learns its tokens' vectors from the training queries
    by_word: bool = False  # whether a bm25 teacher counts the pieces of a word as one occurrence between them

    def __post_init__(self) -> None:
        if self.kind in ("splade", "splade_match", "tildev2") and not self.model:
            raise ValueError(f"a {self.kind} teacher needs a model")
        if self.fitted and self.kind != "dense":
            raise ValueError("only a dense teacher can be fitted")
        if self.by_word and self.kind != "bm25":
            raise ValueError("only a bm25 teacher counts by word")


class Stage(_Table, kw_only=True):
    """One run of AdamW, with linear warm-up and decay. `losses` gives each loss its factor."""

    losses: Annotated[dict[Literal["nce", "likelihood", "weights", "scores"], _Amount], Meta(min_length=1)]
    learning_rate: _Amount
    epochs: Annotated[float, Meta(gt=0, le=1e9)] = 1
    steps: _Positive | None = None  # in place of epochs
    batch_size: _Positive = 8
    negatives: _Count = 7
    warmup: Annotated[float, Meta(ge=0, le=1)] = 0.1
    validations: _Count = 5
    shares: list[_Amount] | None = None  # for each source, in place of its own

    @property
    def needs_queries(self) -> bool:
        return set(self.losses) != {"weights"}


class Model(_Table, kw_only=True):
    """How to train the expander or the weighter."""

    stages: Annotated[list[Stage], Meta(min_length=1)]
    start: str | None = None  # by default the backbone
    rank: _Count | None = None  # of the adapters; without it, full fine-tuning
    dropout: bool = True


class ExpanderModel(Model, kw_only=True):
    vocabulary_rank: _Positive = 64  # of the decoder's adapter
    commonness: _Amount = 0  # the power of a token's frequency by which it is preferred, when distilling
    appended: _Positive | None = None  # the mean length of an expansion at top_m


class _CommonKeys(_Table, kw_only=True):
    backbone: str
    revision: str | None = None
    name: str | None = None
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0


class Recipe(_CommonKeys, kw_only=True):
    package: str | None = None
    # If the recipe leaves out these two or `expander`, conventions.py fills in those of the start model.
    window: _Positive = 0
    max_length: _Positive = 0
    query_length: _Positive = 16
    long_passages: Literal["windows", "truncate"] = "windows"
    top_m: _Positive = 200
    mining_depth: _Positive = 1000
    validation_queries: _Count = 500
    validation_negatives: _Positive = 20
    data: list[Source] = msgspec.field(default_factory=list)
    teachers: list[Teacher] = msgspec.field(default_factory=list)
    threshold: _Amount = 0  # taken off the teachers' sum
    idf: Literal["pooled", "lowest"] = "pooled"  # over all windows, or in the source where the token is commonest
    expander: ExpanderModel | str | None = None
    weighter: Model | None = None

    def __post_init__(self) -> None:
        if not self.stages:
            raise ValueError("there is nothing to train: add [[weighter.stages]] or [[expander.stages]]")
        if any(source.mix and len(source.mix) != len(self.teachers) for source in self.data):
            raise ValueError("a 'mix' needs one factor for each teacher")
        if 0 < self.max_length < self.window + 2:
            raise ValueError("max_length must be at least window + 2")
        for model, name, foreign in (
            (self.weighter, "weighter", {"likelihood"}),
            (self.expander, "expander", {"nce", "scores"}),
        ):
            for stage in model.stages if isinstance(model, Model) else ():
                if wrong := sorted(foreign & set(stage.losses)):
                    raise ValueError(f"'{wrong[0]}' is no loss of the {name}")
                if "weights" in stage.losses and not self.teachers:
                    raise ValueError("the loss 'weights' needs [[teachers]]")

    def shares(self, stage: Stage | None = None) -> list[float]:
        return stage.shares if stage and stage.shares else [source.share for source in self.data]

    @property
    def stages(self) -> list[Stage]:
        return [stage for model in (self.expander, self.weighter) if isinstance(model, Model) for stage in model.stages]


class Sample(Source, kw_only=True):
    """A source of a one-pass recipe, which may also be a file of queries alone. A random part of it is used."""

    queries: str | None = None
    max_queries: _Count = 500_000
    max_passages: _Count = 20_000  # their token states are held in memory, at about 100 kB each

    def __post_init__(self) -> None:
        if self.share != 1 or self.mix:
            raise ValueError("a one-pass recipe takes max_queries and max_passages in place of share and mix")
        if self.queries is None:
            super().__post_init__()
        elif self.examples or self.corpus or self.topics or self.qrels:
            raise ValueError("give queries a table of their own")


class TableFit(_Table, kw_only=True):
    pairs: _Count = 82_000  # of neighbouring tokens, the commonest in the queries
    epochs: _Positive = 3
    learning_rate: _Amount = 0.25


class HeadFit(_Table, kw_only=True):
    epochs: _Positive = 3
    batch_size: _Positive = 128
    learning_rate: _Amount = 4e-3
    labels: Annotated[float, Meta(ge=0, le=1)] = 0.4  # the labels' share of the target; neural scores give the rest
    unlabelled_queries: _Count = 20_000


class OnePassRecipe(_CommonKeys, kw_only=True):
    kind: Literal["one-pass"]
    query_length: _Positive = 64
    validation_queries: _Count = 500
    data: list[Sample] = msgspec.field(default_factory=list)
    table: TableFit = msgspec.field(default_factory=TableFit)
    head: HeadFit = msgspec.field(default_factory=HeadFit)
    # Those that the recipe leaves out are the start model's, or for a bare backbone the defaults.
    window: _Positive = 0
    saturation: Saturation | UnsetType = UNSET
    mix: Mix | UnsetType = UNSET


def named_recipes() -> dict[str, Path]:
    named = {path.stem: path for path in sorted(ENCODERS.glob("recipes/*.toml"))}
    return named | {path.parent.name: path for path in sorted(ENCODERS.glob("*/recipe.toml"))}


def load_recipe(name: str) -> Recipe | OnePassRecipe:
    """A recipe by its name or its file."""
    path = named_recipes().get(name, Path(name))
    if not path.is_file():
        raise TildeError(f"{name}: no such recipe. Name a TOML file, or one of {', '.join(named_recipes())}.")
    try:
        keys = tomllib.loads(path.read_text("utf-8-sig"))
        return msgspec.convert(keys, OnePassRecipe) if "kind" in keys else msgspec.convert(keys, Recipe)
    except (ValueError, msgspec.ValidationError) as error:
        raise TildeError(f"{path}: {error}. Mend the recipe; docs/training.md lists its keys.") from error


def expand_path(path: str) -> str:
    """Fill in the environment variables of a path in a recipe."""
    expanded = os.path.expandvars(path)
    if expanded.startswith("$") and not os.path.exists(expanded):
        raise TildeError(f"{path}: the variable is not set. Set {path.split('/')[0].strip('${}')} to that folder.")
    return expanded
