"""Relevance judgments, in TREC's and BEIR's form."""

import re

from ..errors import TildeError
from .columns import read_columns
from .lines import StrPath, error_at, excerpt

_LAYOUTS = {4: "query - doc score", 3: "query doc score"}
_FORM = "'query 0 passage grade' (TREC) or 'query passage grade' (BEIR)"
_GRADE = re.compile(r"([-+]?[0-9]{1,4})(\.0*)?")  # trec_eval's memory grows with the largest grade


def read_qrels(path: StrPath) -> dict[str, dict[str, int]]:
    """The grade of each judged passage, by query id and passage id."""
    roles, rows = read_columns(path, _LAYOUTS, _FORM)
    if "rank" in roles:
        raise TildeError(f"{path} has a rank column, so it is a run. Each line of qrels should be {_FORM}.")
    query_at, doc_at, grade_at = map(roles.index, ("query", "doc", "score"))
    qrels: dict[str, dict[str, int]] = {}
    lines: dict[tuple[str, str], int] = {}
    for number, cells in rows:
        qid, docid, grade = cells[query_at], cells[doc_at], _GRADE.fullmatch(cells[grade_at])
        if not (grade and qid and docid):
            problem = f"cannot read {excerpt(' '.join(cells))}. Give two ids and a whole grade of at most four digits."
            raise error_at(path, number, problem)
        first = lines.setdefault((qid, docid), number)
        if qrels.setdefault(qid, {}).setdefault(docid, int(grade[1])) != int(grade[1]):
            problem = f"passage {excerpt(docid)} has another grade for query {excerpt(qid)} in line {first}. Keep one."
            raise error_at(path, number, problem)
    if not qrels:
        raise TildeError(f"{path} has no judgments. Each line should be {_FORM}.")
    return qrels
