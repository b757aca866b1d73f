"""Why a passage has its score."""

from collections import Counter
from typing import Any

import numpy as np

from ..models.words import term_of, word_stems
from ..support.errors import TildeError
from .pipeline import Pipeline
from .reader import IndexReader
from .stages.impacts_and_bm25 import ImpactsAndBm25
from .stages.stored_weights import StoredWeights, score_parts, weight_factors


def explain(reader: IndexReader, docid: str, query: str | None) -> dict[str, Any]:
    """The passage's weights by where each token came from and, with a query, each part of the score."""
    if (weights := reader.weights(docid)) is None:
        raise TildeError(f"{reader.index.folder}: has no passage '{docid}'. Check the id; it is matched as typed.")
    text = reader.text(docid) if reader.index.manifest.bm25 else None
    own = {reader.terms[token] for token in reader.vocabulary.pieces(text)} if text else weights

    def origin(token: str) -> str:
        return "absent" if token not in weights else "passage" if token in own else "expansion"

    found: dict[str, Any] = {"docid": docid, "text": text}
    for part in ("passage", "expansion"):
        found[part] = {token: weight for token, weight in weights.items() if origin(token) == part}
    if query is None:
        return found

    encoded, rows = reader.query(query), reader.store.ids.rows([docid])
    parts = {name: scores[0] for name, scores in score_parts(reader, encoded, rows).items()}
    mix = reader.table.mix if reader.table and encoded.vector is not None else None
    found["score"] = float(sum(parts.values(), np.float32(0)))
    found["parts"] = [{"name": name, "score": float(score)} for name, score in parts.items()]
    found["weight_factor"] = round(float(weight_factors(reader.store, mix, encoded, rows)[0]), 6) if mix else 1
    found["query"] = []
    for token, count in ((reader.terms[token], count) for token, count in encoded.weights.items()):
        weight = weights.get(token, 0.0)
        score = count * weight * found["weight_factor"]
        found["query"].append({"token": token, "count": count, "weight": weight, "score": score, "from": origin(token)})
    if mix:
        found["words"] = [
            {"word": stem, "score": float(reader.store.bm25({term_of(stem): count}, rows, mix.k1, mix.b)[0])}
            for stem, count in Counter(word_stems(query)).items()
        ]
    found["dropped"] = reader.vocabulary.dropped(query)
    return found


def best_hit(reader: IndexReader, query: str) -> str:
    for hit in Pipeline(reader, ImpactsAndBm25(), [StoredWeights(1000)]).answer(reader.query(query), 1).hits:
        return hit.docid
    dropped = " ".join(reader.vocabulary.dropped(query)) or "none"
    raise TildeError(f"the query has no hits (its dropped tokens: {dropped}). Name a passage with --docid.")


def as_text(found: dict[str, Any]) -> str:
    def listed(weights: dict[str, float]) -> str:
        return "  ".join(f"{token} {weight:.2f}" for token, weight in weights.items()) or "(none)"

    lines = [f"passage {found['docid']}: {found['text'] or '(no text in the index)'}", ""]
    if "query" in found:
        lines.append(f"{'query token':20} {'count':>5} {'weight':>8} {'score':>8}  from")
        for part in found["query"]:
            lines.append(
                f"{part['token']:20} {part['count']:5} {part['weight']:8.3f} {part['score']:8.3f}  {part['from']}"
            )
        if "words" in found:
            details = {"BM25": f"  {listed({word['word']: word['score'] for word in found['words']})}"}
            details["stored weights"] = f"  count * weight * {found['weight_factor']:g}"
            lines.append("")
            lines += [
                f"{part['name']:35} {part['score']:8.3f}{details.get(part['name'], '')}" for part in found["parts"]
            ]
        dropped = " ".join(found["dropped"]) or "(none)"
        note = "  (from the stored weights only)" if "words" in found and found["dropped"] else ""
        lines += [f"{'total':35} {found['score']:8.3f}", f"dropped: {dropped}{note}", ""]
    return "\n".join([*lines, f"weights: {listed(found['passage'])}", "", f"expansion: {listed(found['expansion'])}"])
