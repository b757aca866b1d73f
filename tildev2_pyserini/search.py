"""Search an index, and re-rank the hits by their exact weights.

example:
  tildev2 search --index indexes/mine --query "why is the sky blue"
  tildev2 search --index indexes/mine --topics queries.tsv --output run.txt --first-stage bm25
"""

import argparse

from .cli import flags, run_flags, search_flags
from .cli.verb import Parser, at_least, execute, unused
from .support.errors import TildeError

_HITS, _HITS_SHOWN = 1000, 10


def _parser() -> Parser:
    parser = Parser("search", __doc__)
    parser.add_argument("--index", required=True, metavar="DIR", help="the index folder")
    asked = parser.add_mutually_exclusive_group(required=True)
    asked.add_argument("--query", metavar="TEXT", help="one query, whose hits are printed with their text")
    flags.add_topic_flags(parser, asked)
    parser.add_argument("--output", metavar="RUN", help="the run file to write for --topics")
    parser.add_argument(
        "--hits", type=at_least(1), metavar="N", help=f"default: {_HITS}, of which --query prints {_HITS_SHOWN}"
    )
    parser.add_argument(
        "--where",
        nargs="+",
        action="extend",
        default=[],
        metavar="FIELD=VALUE",
        help="only passages with one of the given values in each of the given fields; see index's --filter-fields",
    )
    parser.add_argument("--threads", type=at_least(1), default=1, metavar="N", help="default: 1")
    parser.add_argument("--batch-size", type=at_least(1), default=1, metavar="N", help="queries a thread takes at once")
    search_flags.add_pipeline_flags(parser)
    run_flags.add_run_flags(parser)
    return parser


def _run(arguments: argparse.Namespace) -> None:
    if (arguments.topics is None) != (arguments.output is None):
        raise TildeError("--topics and --output go together. Give both, or --query alone.")
    if arguments.topics is None:
        for_topics = f"--output-format --remove-query --threads --batch-size {flags.TOPIC_FLAGS}"
        unused(arguments, for_topics, because="there are no --topics")
    elif arguments.threads == 1:
        unused(arguments, "--batch-size", because="there is one thread")
    from .formats.lines import excerpt
    from .formats.runs import write_run
    from .ranking.report import Report

    where = _filter(arguments.where)
    topics = {excerpt(arguments.query): arguments.query} if arguments.topics is None else flags.topics(arguments)
    pipeline, k = search_flags.open_pipeline(arguments), arguments.hits or _HITS
    pipeline.warm_up(next(iter(topics.values())))
    queries = (pipeline.query(text, qid, where) for qid, text in topics.items())
    report = Report(pipeline.reader, arguments.first_stage)
    answers = report.watching(pipeline.answers(queries, k, arguments.threads, arguments.batch_size), len(topics))
    rankings = run_flags.rankings(arguments, answers)
    if arguments.output is not None:
        write_run(arguments.output, rankings, arguments.output_format)
    else:
        [(_, hits)] = rankings
        for rank, hit in enumerate(hits[: arguments.hits or _HITS_SHOWN], 1):
            text = pipeline.reader.index.manifest.bm25 and pipeline.reader.text(hit.docid)
            print(f"{rank}\t{hit.docid}\t{hit.score:.4f}\t{' '.join((text or '').split())}")
    report.tell()


def _filter(conditions: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for field, equals, value in (condition.partition("=") for condition in conditions):
        if not equals:
            raise TildeError(f"--where is {field!r}. Write it as FIELD=VALUE, such as year=2021.")
        where.setdefault(field, []).append(value)
    return where


if __name__ == "__main__":
    execute(_parser(), _run)
