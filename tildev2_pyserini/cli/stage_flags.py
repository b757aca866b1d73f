"""The flags that choose the re-rank stages, and the stages that they make. A new stage is added here."""

import argparse
from collections.abc import Container
from typing import TYPE_CHECKING

from ..support.errors import TildeError
from . import flags
from .verb import at_least, unused

if TYPE_CHECKING:
    from ..ranking.pipeline import RerankStage
    from ..ranking.rocchio import Rocchio


def add_stage_flags(parser: argparse.ArgumentParser, depth: int | None) -> None:
    group = parser.add_argument_group("re-rank stages")
    shown = f"how many hits to re-rank; 0 for none (default: {depth or 'all'})"
    group.add_argument("--rerank-depth", type=at_least(0), default=depth, metavar="N", help=shown)
    flags.add_neural_query_flag(group)
    group.add_argument("--rocchio", action="store_true", help="rank again, with feedback from the best ten hits")
    group.add_argument("--rocchio-use-negative", action="store_true", help="also move away from the last ten hits")
    group.add_argument(
        "--tilde", metavar="NAME|DIR|HUB_ID", help="score by this TILDE's query likelihood, not by the stored weights"
    )
    group.add_argument(
        "--alpha",
        type=float,
        help="with --tilde, the share of query likelihood beside document likelihood (default: 1); "
        "with search's --hybrid, TILDEv2's weight in the fusion (default: 0.1)",
    )
    flags.add_cross_encoder_flag(group)
    group.add_argument("--cross-encoder-depth", type=at_least(1), default=20, metavar="K", help="default: 20")
    group.add_argument("--corpus", metavar="CORPUS", help="the text for those two models (default: the index's)")
    flags.add_field_flags(group)
    flags.add_hardware_flags(group)


def rerank_stages(arguments: argparse.Namespace, candidates: Container[str] | None = None) -> list["RerankStage"]:
    """The stages in the order in which they run. Of --corpus, only the `candidates` are kept in memory."""
    from ..ranking.stages.stored_weights import StoredWeights
    from ..ranking.stages.text_model import TextModel

    _name_unused_flags(arguments)
    stages: list[RerankStage] = []
    depth, corpus = arguments.rerank_depth, _corpus(arguments, candidates)
    if depth != 0 and arguments.tilde:
        from ..models.likelihood import Likelihood

        if not 0 <= (alpha := 1 if arguments.alpha is None else arguments.alpha) <= 1:
            raise TildeError(f"--alpha is {alpha}. Use a value from 0 to 1.")
        tilde = Likelihood(arguments.tilde, alpha, arguments.device, arguments.precision or "auto", arguments.backbone)
        stages.append(TextModel(tilde, depth, corpus))
    elif depth != 0:
        stages.append(StoredWeights(depth))
    if arguments.cross_encoder:
        from ..models.cross_encoder import CrossEncoder

        model = CrossEncoder(arguments.cross_encoder, arguments.device)
        stages.append(TextModel(model, arguments.cross_encoder_depth, corpus))
    return stages


def feedback(arguments: argparse.Namespace) -> "Rocchio | None":
    from ..ranking.rocchio import Rocchio

    return Rocchio(gamma=0.15 if arguments.rocchio_use_negative else 0) if arguments.rocchio else None


def uses_stored_weights(arguments: argparse.Namespace) -> bool:
    return arguments.rerank_depth != 0 and not arguments.tilde


def neural_query(arguments: argparse.Namespace) -> bool:
    return bool(arguments.neural_query and uses_stored_weights(arguments) and not arguments.pretokenized)


def reads_passages(arguments: argparse.Namespace) -> bool:
    return bool(arguments.tilde or arguments.cross_encoder)


def _name_unused_flags(arguments: argparse.Namespace) -> None:
    if arguments.rerank_depth == 0:
        unused(arguments, "--tilde", because="--rerank-depth is 0")
    if not arguments.tilde:
        unused(arguments, "--precision", because="it is for --tilde")
        if not neural_query(arguments):
            unused(arguments, "--backbone", because="it is for --tilde or --neural-query")
        if not getattr(arguments, "hybrid", False):
            unused(arguments, "--alpha", because="it is for --tilde, or for search's --hybrid")
    if not neural_query(arguments):
        unused(arguments, "--neural-query", because="no stage scores the query's text against the stored embeddings")
    if not arguments.rocchio:
        unused(arguments, "--rocchio-use-negative", because="there is no --rocchio")
    elif not uses_stored_weights(arguments) and getattr(arguments, "first_stage", "") != "impact":
        unused(arguments, "--rocchio", because="no stage uses stored weights")
    if not arguments.cross_encoder:
        unused(arguments, "--cross-encoder-depth", because="there is no --cross-encoder")
    if not reads_passages(arguments):
        unused(arguments, "--corpus --device", because="no model reads the passages")
    if not (reads_passages(arguments) and arguments.corpus):
        unused(arguments, flags.FIELD_FLAGS, because="no --corpus is read")


def _corpus(arguments: argparse.Namespace, wanted: Container[str] | None) -> dict[str, str] | None:
    from ..formats.corpus import read_corpus

    if not (arguments.corpus and reads_passages(arguments)):
        return None
    passages = read_corpus(arguments.corpus, flags.fields(arguments))
    return {passage.id: passage.text for passage in passages if wanted is None or passage.id in wanted}
