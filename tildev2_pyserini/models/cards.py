"""A model's card: what it is, where its weights lie, and the conventions that it was trained with."""

from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from ..support.errors import TildeError
from ..support.progress import log, some
from ..support.resources import ENCODERS

DEFAULT_ENCODER = "mini-v2"
DEFAULT_TWO_PASS = "mini-v1"  # for the jobs that need an expander or a weighter by itself
Kind = Literal["tildev2", "tilde", "unicoil", "one-pass"]
Saturation = Annotated[float, msgspec.Meta(ge=1, le=1e6)]
_Positive = Annotated[int, msgspec.Meta(gt=0)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e6)]


class Backbone(msgspec.Struct, omit_defaults=True):
    """The model that an adapter is added to."""

    source: str
    sha256: str
    revision: str | None = None
    package: str | None = None


class Mix(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The constants of a one-pass model's score: BM25 + `impacts` * stored weights + `table` * likeness."""

    k1: _Amount = 0.5
    b: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.45
    impacts: _Amount = 0.3
    table: _Amount = 44
    neural: _Amount = 50  # in place of `table`, when the backbone reads the query
    centring: _Amount = 0.75  # how much of the corpus's mean embedding is taken off the query's
    long_query: _Positive = 32  # word pieces beyond which the likeness grows with the query, as BM25 does
    long_passage: _Positive = 250  # BM25's words, beyond which one embedding says too little of a passage
    long_impacts: _Amount = 2.2  # `impacts` rises to this at twice that length, for a short query


class Card(msgspec.Struct, kw_only=True):
    """card.json. The defaults are the conventions of the published models."""

    format: Literal[1] = 1
    name: str
    kind: Kind
    source: str | None = None  # a hub id, when the weights are not beside the card
    backbone: Backbone | None = None
    expander: str | None = None  # a subfolder, a name, a hub id, or "none"
    window: _Positive = 126  # word pieces of text that are expanded and weighted at once
    rerank_window: _Positive = 510  # word pieces that a TILDE model reads as a re-ranker
    max_length: _Positive = 192  # ids that the weighter takes, expansion and special tokens included
    impact_scale: Annotated[float, msgspec.Meta(gt=0)] = 0  # if the card gives none, that of its kind
    mix: Mix | msgspec.UnsetType = msgspec.UNSET  # only a one-pass model has one
    saturation: Saturation | msgspec.UnsetType = msgspec.UNSET  # its weight w is stored as w / (1 + w / this)

    def __post_init__(self) -> None:
        if (self.kind == "one-pass") != isinstance(self.mix, Mix):
            raise ValueError("a one-pass model needs a 'mix', and no other kind takes one")
        if self.saturation and self.kind != "one-pass":
            raise ValueError("only a one-pass model takes a 'saturation'")
        self.impact_scale = self.impact_scale or (51.2 if self.kind == "unicoil" else 16)

    @classmethod
    def load(cls, folder: Path) -> "Card":
        path = folder / "card.json"
        content = path.read_bytes()
        try:
            card = msgspec.json.decode(content, type=cls)
        except msgspec.DecodeError as error:
            raise TildeError(
                f"{path}: {error}. Mend the card, or upgrade tildev2_pyserini if a later one wrote it."
            ) from error
        keys = msgspec.json.decode(content, type=dict[str, msgspec.Raw])
        if unknown := [repr(key) for key in keys if key not in cls.__struct_fields__]:
            _warn_once(f"{path}: ignoring {some(unknown)}. A card's keys are {', '.join(cls.__struct_fields__)}.")
        return card

    def save(self, folder: Path) -> None:
        (folder / "card.json").write_bytes(msgspec.json.format(msgspec.json.encode(self)) + b"\n")


@cache
def _warn_once(message: str) -> None:
    """A command reads a card several times. An unknown key is no error, since a stored card may hold notes."""
    log.warning(message)


def named_cards() -> dict[str, Path]:
    """The folder of each model that the package knows by name."""
    return {Card.load(path.parent).name: path.parent for path in sorted(ENCODERS.glob("*/card.json"))}
