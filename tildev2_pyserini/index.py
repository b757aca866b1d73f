"""Build an index from a corpus, from encoded shards, or from weights made elsewhere.

example:
  tildev2 index --input corpus.tsv --index indexes/mine
"""

import argparse
from pathlib import Path

from .cli import flags
from .cli.verb import Parser, execute


def _parser() -> Parser:
    parser = Parser("index", __doc__)
    parser.add_argument(
        "--input",
        required=True,
        nargs="+",
        metavar="PATH",
        help="a corpus, an Anserini index, the folders of 'encode', a JsonVectorCollection, or the authors' HDF5 index",
    )
    parser.add_argument("--index", required=True, metavar="DIR", help="the index folder")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace the index")
    existing.add_argument("--append", action="store_true", help="add passages, and replace those with the same id")
    parser.add_argument("--bm25-text", choices=("original", "expanded"), help="what BM25 indexes (default: original)")
    parser.add_argument(
        "--filter-fields",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="fields of the records that --where can filter by",
    )
    parser.add_argument(
        "--prune", type=float, metavar="FRACTION", help="drop this share of each passage's weights, smallest first"
    )
    flags.add_field_flags(parser)
    flags.add_model_flags(parser)
    return parser


def _run(arguments: argparse.Namespace) -> None:
    from .indexing.build import build

    build(
        arguments.input,
        Path(arguments.index),
        flags.model_options(arguments),
        fields=flags.fields(arguments),
        bm25_text=arguments.bm25_text,
        filter_fields=arguments.filter_fields,
        prune=arguments.prune,
        overwrite=arguments.overwrite,
        append=arguments.append,
    )


if __name__ == "__main__":
    execute(_parser(), _run)
