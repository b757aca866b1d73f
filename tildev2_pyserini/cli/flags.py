"""Flags that several verbs share."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from ..formats.corpus import CORPUS_FORMATS, Fields
from ..formats.topics import TOPIC_FIELDS, TOPIC_FORMATS, read_topics
from ..indexing.options import LONG_PASSAGES, NUM_QUERIES, PRECISIONS, TOP_M, ModelOptions
from ..models.cards import DEFAULT_ENCODER, DEFAULT_TWO_PASS
from ..support.errors import TildeError
from .verb import at_least, unused

if TYPE_CHECKING:
    from ..evaluation.experiment import Experiment
    from ..ranking.queries import QueryEncoder

FIELD_FLAGS = "--id-field --fields --format"
TOPIC_FLAGS = "--topics-format --topic-field"
_TOPIC_FILE_ENDINGS = (".tsv", ".txt", ".csv", ".json", ".jsonl", ".gz", ".bz2", ".xz", ".zst", ".xml", ".trec")


def add_field_flags(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--id-field", metavar="NAME", help="the corpus's field with the id (default: a usual name)")
    parser.add_argument("--fields", nargs="+", default=(), metavar="NAME", help="its fields with the text, in order")
    parser.add_argument("--format", choices=list(CORPUS_FORMATS), help="its format (default: told from its content)")


def fields(arguments: argparse.Namespace) -> Fields:
    return Fields(arguments.id_field, tuple(arguments.fields), arguments.format)


def add_device_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--device", help="cpu, cuda, cuda:1 or mps (default: the best at hand)")


def add_hardware_flags(parser: argparse._ActionsContainer) -> None:
    add_device_flag(parser)
    parser.add_argument("--precision", choices=PRECISIONS, help="default: auto, the fastest on the device")
    parser.add_argument("--backbone", metavar="DIR", help="a local copy of the model that an adapter is built on")


def add_model_flags(parser: argparse.ArgumentParser, weighs: bool = True, sizes: bool = True) -> None:
    group = parser.add_argument_group("model")
    if weighs:
        group.add_argument("--encoder", metavar="NAME|DIR|HUB_ID", help=f"the model (default: {DEFAULT_ENCODER})")
    default = "none (default: the encoder's own)" if weighs else f"the default, {DEFAULT_TWO_PASS}"
    group.add_argument(
        "--expander", metavar="NAME|DIR|HUB_ID", help=f"a TILDE or T5 model, docT5query's predictions, or {default}"
    )
    if sizes:
        top_m, queries = (
            f"how many likely query tokens TILDE or mini-v2 picks from (default: {TOP_M})",
            f"docT5query's queries a passage (default: {NUM_QUERIES})",
        )
        group.add_argument("--top-m", type=at_least(1), metavar="M", help=top_m)
        group.add_argument("--num-queries", type=at_least(1), metavar="N", help=queries)
    group.add_argument(
        "--long-passages", choices=LONG_PASSAGES, help="cover all text (the default), or cut it as the authors do"
    )
    add_hardware_flags(group)
    group.add_argument("--threads", type=at_least(1), metavar="N", help="cores to use (default: all)")


def model_options(arguments: argparse.Namespace) -> ModelOptions:
    return ModelOptions(
        **{field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(ModelOptions)}
    )


def add_job_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--input", required=True, metavar="CORPUS", help="a file, a folder, an ir_datasets id or an Anserini index"
    )
    parser.add_argument("--output", required=True, metavar="DIR", help="a new folder, or an unfinished job's")
    parser.add_argument("--shard-id", type=at_least(0), default=0, metavar="I", help="this shard, counted from 0")
    parser.add_argument("--shard-num", type=at_least(1), default=1, metavar="N", help="the number of shards")
    parser.add_argument(
        "--overwrite", action="store_true", help="discard another job's shards in DIR, or redo a finished one"
    )
    add_field_flags(parser)


def check_shard(arguments: argparse.Namespace) -> None:
    if arguments.shard_id >= arguments.shard_num:
        raise TildeError(f"--shard-id is {arguments.shard_id}. Use one from 0 to {arguments.shard_num - 1}.")


def add_topic_flags(parser: argparse.ArgumentParser, choice: argparse._ActionsContainer | None = None) -> None:
    """--topics is required, unless it is one of a `choice` of flags."""
    (choice or parser).add_argument(
        "--topics", required=not choice, metavar="FILE", help="a file of queries, or one of Pyserini's topic names"
    )
    parser.add_argument("--topics-format", choices=list(TOPIC_FORMATS), help="default: told from the file's content")
    parser.add_argument(
        "--topic-field", choices=list(TOPIC_FIELDS), help="the part of a TREC topic to search for (default: title)"
    )


def topics(arguments: argparse.Namespace) -> dict[str, str]:
    source = arguments.topics
    if Path(source).exists() or "/" in source or source.lower().endswith(_TOPIC_FILE_ENDINGS):
        return read_topics(source, arguments.topics_format, arguments.topic_field)
    from ..lucene.stock import named_topics

    unused(arguments, "--topics-format", because="the topics are Pyserini's")
    return named_topics(source, arguments.topic_field or "title")


def add_query_encoder_flags(parser: argparse.ArgumentParser) -> None:
    encoded = parser.add_mutually_exclusive_group()
    encoded.add_argument("--encoder", metavar="DIR|HUB_ID", help="the query model of a uniCOIL or Faiss index")
    encoded.add_argument("--pretokenized", action="store_true", help="the topics are terms, each repeated weight times")


def add_neural_query_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--neural-query", action="store_true", help=f"run {DEFAULT_ENCODER}'s backbone on each query: better and slower"
    )


def add_cross_encoder_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--cross-encoder", metavar="DIR|HUB_ID", help="a model such as monoBERT, for the best hits")


def add_experiment_flags(parser: argparse.ArgumentParser) -> None:
    add_topic_flags(parser)
    parser.add_argument("--qrels", required=True, metavar="FILE", help="judgments, TREC or BEIR")
    candidates = parser.add_mutually_exclusive_group()
    candidates.add_argument("--first-stage", default="bm25", metavar="impact|bm25|PATH|PREBUILT", help="default: bm25")
    candidates.add_argument("--run", metavar="RUN", help="take the candidates from this run file instead")
    parser.add_argument("--metrics", nargs="+", default=["nDCG@10"], metavar="NAME", help="default: nDCG@10")
    parser.add_argument("--relevance-level", type=at_least(1), default=1, metavar="N", help="as for 'evaluate'")
    parser.add_argument("--output-format", choices=("table", "json"), default="table", help="default: table")


def query_encoder(encoder: str | None, pretokenized: bool = False) -> "QueryEncoder | None":
    from ..ranking.queries import Pretokenized, unicoil_encoder

    return unicoil_encoder(encoder) if encoder else Pretokenized() if pretokenized else None


def experiment(arguments: argparse.Namespace) -> "Experiment":
    from ..evaluation.experiment import Experiment

    judged = arguments.qrels, arguments.metrics, arguments.relevance_level
    return Experiment.load(topics(arguments), arguments.topics, *judged)
