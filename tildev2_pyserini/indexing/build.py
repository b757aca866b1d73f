"""Building an index: read, encode, write."""

import dataclasses
import hashlib
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from ..formats.authors import is_authors_index
from ..formats.corpus import Fields
from ..formats.lines import StrPath, notice
from ..lucene.jvm import refuse_after_fork
from ..models.cards import DEFAULT_ENCODER, DEFAULT_TWO_PASS
from ..models.sources import bert_vocabulary
from ..models.vocabulary import Vocabulary
from ..store.commit import IndexFolder, holds_index, writing
from ..store.layout import format_1_work
from ..store.manifest import Encoding
from ..store.snapshot import Index
from ..support.background import usable_cores
from ..support.errors import TildeError
from ..support.progress import log
from .filter_fields import FilterFields
from .merges import merge_as_needed
from .options import ENCODING_FLAGS, ModelOptions
from .outputs import EncodedOutput, Output
from .pruning import prune_setting
from .shards import Shard, whole_job, with_earlier_default
from .sources.anserini import corpus_or_index
from .sources.encoded import encoded_source, find_shards
from .sources.hdf5 import hdf5_source
from .sources.json_vectors import vector_source
from .sources.passages import TEXT, VECTOR, PassageSource
from .sources.weights import WeightSource
from .writer import add_passages


def build_index(
    corpus: StrPath | Iterable[Any],
    index: StrPath,
    *,
    encoder: StrPath | None = None,
    expander: StrPath | None = None,
    top_m: int | None = None,
    long_passages: str | None = None,
    device: str | None = None,
    precision: str | None = None,
    backbone: StrPath | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    append: bool = False,
    id_field: str | None = None,
    fields: Sequence[str] = (),
    format: str | None = None,
    filter_fields: Sequence[str] = (),
    prune: float | None = None,
) -> None:
    """Build an index, or add to one. This is `tildev2 index`, and each keyword is the flag of the same name.

    Args:
        corpus: A path that `--input` takes, (id, text) pairs, dicts, or a pandas DataFrame.
        index: The index folder.
        encoder: The model's name, folder or hub id.
        expander: Another expander than the model's own, or "none".
        top_m: How many of the likeliest query tokens an expansion is chosen from.
        long_passages: "windows" covers all of a long text, and "truncate" only its start.
        device: "cpu", "cuda" or "mps". By default, the best at hand.
        precision: "auto", "fp32", "bf16", "fp16", "int8" or "int7".
        backbone: A local copy of the model that the encoder is built on.
        threads: How many cores to use. By default, all.
        overwrite: Replace the index.
        append: Add passages to the index, and replace those with the same id.
        id_field: The field with the id, if it has none of the usual names.
        fields: The fields with the text, in order.
        format: The format of the corpus's files, if the guess is wrong.
        filter_fields: The fields of each record that a search can filter by.
        prune: The fraction of each passage's weights to drop, smallest first. An append uses the index's.

    >>> build_index([{"id": "grass", "text": "Chlorophyll reflects green light."}], "indexes/plants")
    """
    options = ModelOptions.of_keywords(
        encoder=encoder,
        expander=expander,
        backbone=backbone,
        top_m=top_m,
        long_passages=long_passages,
        device=device,
        precision=precision,
        threads=threads,
    )
    layout = Fields(id_field, _names(fields), format, given_as="keywords")
    paths, records = ([os.fspath(corpus)], ()) if isinstance(corpus, str | os.PathLike) else ([], corpus)
    build(
        paths,
        Path(index),
        options,
        records=records,
        fields=layout,
        filter_fields=_names(filter_fields),
        prune=prune,
        overwrite=overwrite,
        append=append,
    )


def _names(given: Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def build(
    paths: Sequence[str],
    index: Path,
    options: ModelOptions,
    *,
    records: Iterable[Any] = (),
    fields: Fields,
    bm25_text: str | None = None,
    filter_fields: Sequence[str] = (),
    prune: float | None = None,
    overwrite: bool = False,
    append: bool = False,
) -> None:
    """Index `paths`, or without them a program's `records`."""
    if overwrite and append:
        raise TildeError("overwrite and append exclude each other. Give one of them.")
    refuse_after_fork()
    prune_setting(prune, None)  # a wrong value leaves no folder behind
    notice.cache_clear()  # each build tells its own
    _check_target(index, overwrite, append)
    with writing(index) as folder:
        _check_target(index, overwrite, append)  # again, now that no other writer can commit
        old = Index(index) if append else None
        bm25_choice, filter_fields = _settings(old, bm25_text, filter_fields)
        prune = prune_setting(prune, old)

        fields = dataclasses.replace(fields, filters=tuple(filter_fields))
        source = _read(paths, records, fields, options, old, folder.scratch)
        if isinstance(source, PassageSource):
            FilterFields(filter_fields).check_corpus(source, append)
            source = _encode(source, options, old, folder)
        if old:
            _refuse_mixture(old, source.encoding, source.vocabulary)
        threads = options.threads or usable_cores()
        summary = add_passages(folder, old, source, bm25_choice, filter_fields, threads, prune)

        for encoded in (*folder.work.glob("encoded-*"), format_1_work(folder.path)):
            shutil.rmtree(encoded, ignore_errors=True)
        merge_as_needed(folder)
    if bm25_text == "expanded" and not source.encoding.expander:
        log.warning("--bm25-text has no effect, since the passages have no expansion.")
    summary.tell("indexed")


def _check_target(index: Path, overwrite: bool, append: bool) -> None:
    exists = holds_index(index)
    if exists and not (overwrite or append):
        raise TildeError(
            f"{index}: is an index already. Give --overwrite to replace it, or --append to add to it "
            "(overwrite=True or append=True in Python)."
        )
    if append and not exists:
        raise TildeError(f"{index}: there is no index to append to. Leave out --append to build one.")


def _settings(old: Index | None, bm25_text: str | None, filter_fields: Sequence[str]) -> tuple[str, list[str]]:
    """What BM25 indexes, and the filter fields. All passages of an index share them."""
    if not old:
        return bm25_text or "original", list(dict.fromkeys(filter_fields))
    manifest = old.manifest
    if manifest.bm25 and bm25_text not in (None, manifest.bm25):
        raise TildeError(f"{old.folder}: its BM25 index is over the {manifest.bm25} text. Leave out --bm25-text.")
    if not set(filter_fields) <= set(manifest.filter_fields):
        raise TildeError(
            f"{old.folder}: its filter fields are {', '.join(manifest.filter_fields) or 'none'}, and its passages "
            "cannot gain another. Leave out --filter-fields, or build it again with --overwrite."
        )
    return bm25_text or manifest.bm25 or "original", manifest.filter_fields


def _read(
    paths: Sequence[str],
    records: Iterable[Any],
    fields: Fields,
    options: ModelOptions,
    old: Index | None,
    scratch: Path,
) -> PassageSource | WeightSource:
    """Tell which kind of source the input is."""
    name = ", ".join(paths)
    if shards := find_shards(paths):
        source = encoded_source(shards, name)
        options.refuse_other_than(source.encoding, ("encoder", *ENCODING_FLAGS), name)
        options.name_unused(("device", "backbone"), f"{name} is encoded already")
        if source.encoding.expander:
            options.warn_if_unexpanded_was_asked(name)
        _name_unused_fields(fields, name)
        return source
    if paths and is_authors_index(name):
        _name_unused_fields(fields, name)
        return hdf5_source(name, *_tokenizer_for_weights(options, old, name))
    corpus = corpus_or_index(name, fields) if paths else PassageSource.of_objects(records, fields, scratch)
    if corpus.kind != VECTOR:
        return corpus
    folder = Path(name).absolute()
    if folder.name == "vectors" and (shards := Shard.all_in(EncodedOutput(folder.parent))):
        whole_job(shards, name)
    kind, vocabulary = _tokenizer_for_weights(options, old, corpus.name)
    encoding = Encoding(kind=kind, impact_scale=old.manifest.encoding.impact_scale if old else None)
    return vector_source(corpus, encoding, vocabulary, old.extra_terms if old else ())


def _encode(corpus: PassageSource, options: ModelOptions, old: Index | None, folder: IndexFolder) -> WeightSource:
    """The chunks are kept until the commit, so that a build that was stopped goes on from them."""
    from .job import encoding_job  # only text needs torch

    if old:
        inherited = options.completed_by(old.manifest.encoding)
        options = inherited if corpus.kind == TEXT else dataclasses.replace(inherited, expander=options.expander)
    of_format_1 = _unfinished(format_1_work(folder.path))
    job = encoding_job(corpus, with_earlier_default(options, of_format_1))
    if old:  # before the hours of work
        _refuse_mixture(old, job.encoding, job.engine.vocabulary)
    # Each input and setting has a folder of its own, so that a mistyped flag discards nothing.
    record = job.record()
    earlier = of_format_1 + _unfinished(folder.work)
    same = [shard.output for shard in earlier if not shard.load().differences(record)]
    if earlier and not same:
        changes = ", ".join(earlier[-1].load().differences(record))
        log.warning(f"starting afresh: the unfinished build of {folder.path} differs in {changes}.")
    fresh = Output(folder.work / f"encoded-{hashlib.sha256(msgspec.json.encode(record)).hexdigest()[:12]}")
    return encoded_source([job.run(same[0] if same else fresh)], corpus.name)


def _unfinished(work: Path) -> list[Shard]:
    return [shard for path in work.glob("encoded-*") for shard in Shard.all_in(Output(path))]


def _tokenizer_for_weights(options: ModelOptions, old: Index | None, name: str) -> tuple[str, Vocabulary]:
    """The kind of model and the query tokenizer for weights that were made elsewhere."""
    options.refuse(ENCODING_FLAGS, f"{name} holds weights already")
    options.name_unused(("device",), f"{name} holds weights already")
    if options.encoder not in (None, DEFAULT_ENCODER, DEFAULT_TWO_PASS):
        from ..models.checkpoint import load_checkpoint

        checkpoint = load_checkpoint(options.encoder or "", "tildev2", options.backbone)
        return "unicoil" if checkpoint.card.kind == "unicoil" else "tildev2", checkpoint.vocabulary
    if old:
        options.name_unused(("encoder", "backbone"), "the index has its tokenizer already")
        return "tildev2" if old.is_one_pass else old.manifest.encoding.kind, Vocabulary.load(old.tokenizer_folder)
    return "tildev2", Vocabulary.load(options.backbone) if options.backbone else bert_vocabulary()


def _name_unused_fields(fields: Fields, name: str) -> None:
    if fields.id or fields.text or fields.format:
        log.warning(f"--id-field, --fields and --format have no effect, since {name} is no corpus of records.")


def _refuse_mixture(old: Index, encoding: Encoding, vocabulary: Vocabulary) -> None:
    differences = old.manifest.encoding.differences(encoding)
    if differences or Vocabulary.load(old.tokenizer_folder).fingerprint != vocabulary.fingerprint:
        raise TildeError(
            f"{old.folder}: differs from the new passages in {', '.join(differences[:3]) or 'its tokenizer'}. "
            "Append with the index's encoder and settings, or build it again with --overwrite."
        )
    old.manifest.encoding.warn_of_other_bits(encoding, old.folder)
