"""From a one-pass recipe to a model folder: read, run the backbone, fit the table, rank, fit the head."""

import os
from pathlib import Path

import msgspec
import numpy as np
import torch
from safetensors.numpy import save
from scipy import sparse

from ...models.cards import Backbone, Card, Mix, named_cards
from ...models.checkpoint import Checkpoint, load_checkpoint
from ...models.hub import commit_of
from ...models.one_pass import PREFIX, TOP_M, query_table, stored_head, window_embedding
from ...models.query_table import QueryTable, unit
from ...models.sources import locate, model_folder
from ...models.table_rows import pack_rows, unpack_rows
from ...models.token_candidates import CandidateFinder
from ...models.weight_files import weights_digest
from ...models.weight_head import PROJECTED, WeightHead
from ...support.errors import TildeError
from ...support.progress import log, progress
from ..output import UNFINISHED, claim
from ..recipe import OnePassRecipe, expand_path
from .frozen import FrozenBackbone
from .head_fit import Matches, Student, fit_head, validate
from .rankings import rank
from .table_fit import common_pairs, first_rows, fit_rows, generalize
from .texts import Texts
from .token_counts import bags, next_forms, texts_with, token_statistics

_ENOUGH_QUERIES = 50_000  # for a table that starts from the bare backbone
_GENTLER = 0.25  # times the head's learning rate, when it is trained already
_DEFAULTS = Card(name="", kind="one-pass", window=254, mix=Mix(), saturation=16.0)
Arrays = dict[str, np.ndarray]


def train_one_pass(recipe: OnePassRecipe, output: Path, cache: Path | None = None, precision: str = "auto") -> None:
    """Train into `output`. A second run takes the backbone's results from `cache`, and repeats only the fitting."""
    if int(os.environ.get("WORLD_SIZE", 1)) > 1:
        raise TildeError("a one-pass recipe runs in one process. Start it without a launcher.")
    with claim(output):
        start, backbone = _load_start(recipe)
        card = _new_card(recipe, start, backbone, recipe.name or output.resolve().name)
        recipe = msgspec.structs.replace(recipe, window=card.window, saturation=card.saturation, mix=card.mix)
        texts, work = Texts(recipe, start.vocabulary), cache or output / UNFINISHED
        work.mkdir(parents=True, exist_ok=True)
        assert isinstance(card.mix, Mix)
        run = _Run(recipe, card.mix, start, texts, FrozenBackbone(start, precision, work / "passes.sqlite"))
        arrays = run.fit()
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise TildeError("training gave NaN or infinity. Lower the recipe's learning rates.")
        (output / "adapter.safetensors").write_bytes(save({PREFIX + name: array for name, array in arrays.items()}))
        record = msgspec.json.encode({"recipe": recipe, "history": run.history})
        (output / "training.json").write_bytes(msgspec.json.format(record) + b"\n")
        card.save(output)


def _load_start(recipe: OnePassRecipe) -> tuple[Checkpoint, Backbone]:
    """A sentence encoder or a one-pass model, and what the new card says of the backbone."""
    name = expand_path(recipe.backbone)
    place = name if name in named_cards() else str(model_folder(name, recipe.revision))
    if (card := locate(place)[0]) and card.kind != "one-pass":
        raise TildeError(f"{name}: is a {card.kind} model. Give --backbone a sentence encoder or a one-pass model.")
    start = load_checkpoint(place, "tildev2")
    if start.width % 2:
        raise TildeError(f"{name}: has an odd width, which a query table cannot hold. Use another backbone.")
    if start.card.backbone:
        return start, start.card.backbone
    if Path(name).is_dir():
        return start, Backbone(str(Path(name).resolve()), weights_digest(start.folder))
    return start, Backbone(name, weights_digest(start.folder), commit_of(start.folder) or recipe.revision)


def _new_card(recipe: OnePassRecipe, start: Checkpoint, backbone: Backbone, name: str) -> Card:
    """The start model's settings stay, unless the recipe has its own."""
    old = start.card if start.card.kind == "one-pass" else _DEFAULTS
    window = recipe.window or old.window
    if max(window, recipe.query_length) + 2 > start.positions:
        raise TildeError(
            f"{recipe.backbone}: takes at most {start.positions} ids. Lower the recipe's window and query_length."
        )
    card = Card(name=name, kind="one-pass", backbone=backbone, mix=recipe.mix or old.mix, impact_scale=old.impact_scale)
    card.window, card.max_length, card.saturation = window, window + 2, recipe.saturation or old.saturation
    return card


class _Run:
    def __init__(
        self, recipe: OnePassRecipe, mix: Mix, start: Checkpoint, texts: Texts, backbone: FrozenBackbone
    ) -> None:
        self.recipe, self.mix = recipe, mix
        self.start, self.texts, self.backbone = start, texts, backbone
        self.is_new, self.rng = start.card.kind != "one-pass", np.random.default_rng(recipe.seed)
        self.history: dict[str, object] = {"passages": len(texts.passages), "queries": len(texts.queries)}
        if self.is_new and len(texts.queries) < _ENOUGH_QUERIES:
            log.warning("these are few queries for a new table. To go on from a trained one, give --backbone mini-v2.")
        self.queries = bags(texts.queries, len(start.vocabulary.tokens))
        self.embeddings = backbone.embeddings(texts.queries, "embedding queries")
        self.states = backbone.states(texts.passages, "reading passages")
        # A tenth of the labelled queries at most are kept from both fits.
        labelled = self.rng.permutation(np.flatnonzero(list(map(len, texts.positives))))
        self.held_out, self.labelled = np.split(labelled, [min(recipe.validation_queries, len(labelled) // 10)])
        self.trained = np.setdiff1d(np.arange(len(texts.queries)), self.held_out)

    def fit(self) -> Arrays:
        table, arrays = self._new_table() if self.is_new else self._old_table()
        rows = bags([table.rows(query).tolist() for query in self.texts.queries], len(table.codes))
        table.codes, table.scales = pack_rows(self._fit_rows(unpack_rows(table.codes, table.scales), rows))
        if len(self.held_out):
            cosines = [table.embed(self.texts.queries[query]) @ self.embeddings[query] for query in self.held_out]
            self.history["table_cosine"] = cosine = round(float(np.mean(cosines)), 4)
            log.info(f"cosine of the table's sum and the backbone's embedding, on held-out queries: {cosine}")
        return arrays | table.arrays() | self._head(table, arrays)

    def _fit_rows(self, rows: np.ndarray, queries: sparse.csr_array) -> np.ndarray:
        tokens, embeddings = self.queries.shape[1], self.embeddings[self.trained]
        return fit_rows(rows, tokens, queries[self.trained], embeddings, self.recipe.table, self.rng)

    def _new_table(self) -> tuple[QueryTable, Arrays]:
        """A table to start from, by a first fit without pairs, and what the head needs to know of each token."""
        vocabulary, asked = self.start.vocabulary, texts_with(self.queries)
        statistics = token_statistics(self.texts, asked)
        alone = self.backbone.embeddings([[token] for token in range(len(asked))], "embedding tokens")
        rows = generalize(self._fit_rows(first_rows(alone, self.queries), self.queries), alone, statistics, asked)
        features = np.column_stack([np.linalg.norm(rows, axis=1), statistics, np.zeros((len(rows), PROJECTED))])
        pairs = common_pairs([self.texts.queries[query] for query in self.trained], vocabulary, self.recipe.table.pairs)
        codes, scales = pack_rows(np.pad(rows, ((0, len(pairs)), (0, 0))))
        table = QueryTable(vocabulary, pairs, codes, scales, self.embeddings.mean(axis=0), self.mix)
        return table, {
            "asked": asked.astype(np.int32),
            "next_form": next_forms(vocabulary),
            "token_features": features.astype(np.float32),
        }

    def _old_table(self) -> tuple[QueryTable, Arrays]:
        """The same from a trained model. Its pairs and statistics stay, since it has learnt what they mean."""
        arrays = {name.removeprefix(PREFIX): tensor.numpy() for name, tensor in self.start.adapter.items()}
        return query_table(self.start), arrays | {"asked": arrays["asked"] + texts_with(self.queries)}

    def _head(self, table: QueryTable, arrays: Arrays) -> Arrays:
        texts, settings, mix = self.texts, self.recipe.head, self.mix
        finder, candidates, embeddings = CandidateFinder(table, arrays["next_form"], arrays["asked"]), [], []
        for ids, stored in zip(progress("expanding", "passages", items=texts.passages), self.states, strict=True):
            states = stored.astype(np.float32)
            embeddings.append(window_embedding(states))
            candidates.append(finder.find(np.array(self.backbone.with_marks(ids)), states, embeddings[-1], TOP_M))

        unlabelled = self.rng.permutation(np.setdiff1d(self.trained, self.labelled))[: settings.unlabelled_queries]
        queries = np.concatenate([self.held_out, self.labelled, unlabelled])
        held_out, trained = np.split(np.arange(len(queries)), [len(self.held_out)])
        if not len(trained):
            raise TildeError("no query has a positive among the passages. Set unlabelled_queries above 0.")
        vectors = (self.embeddings[queries] - table.mean_query) * np.float32(mix.table)
        rankings = rank(texts, queries, vectors, np.stack(embeddings), mix)
        matches = Matches(self._without_stop_ids(queries), rankings.passages, candidates, self.states)

        torch.manual_seed(self.recipe.seed)
        if self.is_new:
            head = WeightHead(table.width)
        else:
            head = stored_head(self.start)
            settings = msgspec.structs.replace(settings, learning_rate=settings.learning_rate * _GENTLER)
        directions = unit(unpack_rows(table.codes, table.scales)[: self.queries.shape[1]])
        student = Student(head, arrays["token_features"], directions)
        self.history["head_loss"] = round(fit_head(student, matches, rankings, trained, settings, self.rng), 4)
        if len(held_out):
            self.history["mrr@10"] = figures = validate(student, matches, rankings, held_out)
            log.info("MRR@10 on held-out queries: " + ", ".join(f"{name} {mrr}" for name, mrr in figures.items()))
        tensors = {f"head.{name}": tensor for name, tensor in head.state_dict().items()}
        tensors["token_features"] = student.token_features(slice(None)).half()
        return {name: tensor.detach().numpy() for name, tensor in tensors.items()}

    def _without_stop_ids(self, queries: np.ndarray) -> sparse.csr_array:
        stop_ids = self.start.vocabulary.stop_ids
        kept = [[piece for piece in self.texts.queries[query] if piece not in stop_ids] for query in queries]
        return bags(kept, self.queries.shape[1])
