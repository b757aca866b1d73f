"""Make a validation collection of the abstracts that training leaves alone: python held_out.py FILE.xml.gz FOLDER

Each kind of query gets a file of its own, qrels.KIND.txt. A conclusion that serves as a query is cut from its abstract.
"""

import random
import sys
from pathlib import Path

from abstracts import read_papers, sentences, write_rows

SPAN = 10

rng, folder = random.Random(0), Path(sys.argv[2])
papers = read_papers(sys.argv[1])
passages: list[str] = []
queries: list[tuple[str, str, int]] = []
for number, paper in enumerate(papers[15000:16500] + papers[17500:]):  # of these, only the last list their references
    *kept, conclusion = sentences(paper.abstract)
    words = conclusion.split()
    if len(kept) >= 3 and len(words) >= SPAN:
        start = rng.randrange(len(words) - SPAN + 1)
        queries.append(("span", " ".join(words[start : start + SPAN]), number))
        queries.append(("half", " ".join(rng.sample(words, len(words) // 2)), number))
    else:
        kept.append(conclusion)
    passages.append(" ".join([paper.title, *kept]))
    queries += [("cited", title, number) for title in rng.sample(paper.cited, min(len(paper.cited), 10))]
    if len(paper.keywords) > 2:
        queries.append(("keywords", " ".join(rng.sample(paper.keywords, 2)), number))

write_rows(folder / "corpus.tsv", passages)
write_rows(folder / "queries.tsv", (text for _, text, _ in queries))
for kind in {kind for kind, _, _ in queries}:
    lines = (f"{qid} 0 {docid} 1\n" for qid, (own, _, docid) in enumerate(queries) if own == kind)
    (folder / f"qrels.{kind}.txt").write_text("".join(lines))
