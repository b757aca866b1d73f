"""Turn MEDLINE's XML into training files: python abstracts.py FILE.xml.gz FOLDER

Each file holds a stretch of the abstracts, whole or only their opening sentences. The last are left for held_out.py.
"""

import gzip
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

WHOLE = {"first": slice(6000), "second": slice(6000, 7350), "counted": slice(9000)}
OPENINGS = slice(9000, 9400)


class Paper(NamedTuple):
    title: str
    abstract: str
    keywords: list[str]
    cited: list[str]


def _texts(record: ElementTree.Element, path: str) -> list[str]:
    return [" ".join("".join(part.itertext()).split()) for part in record.iterfind(path)]


def _words(text: str) -> int:
    return len(re.findall(r"\b[a-z]{3,}\b", text))


def _titles(citations: list[str]) -> list[str]:
    """A citation's title is its wordiest part. Many have none."""
    parts = [max(re.split(r"(?<=[.?])\s+|\(\d{4}\w?\)\.?", citation), key=_words) for citation in citations]
    return [p.strip() for p in parts if _words(p) >= 4 and "http" not in p and len(p) < 220 and p.count(",") < 3]


def read_papers(path: str) -> list[Paper]:
    """The English papers with 80 words or more."""
    papers = {}
    with gzip.open(path) as file:
        for _, record in ElementTree.iterparse(file):
            if record.tag == "PubmedArticle":
                title, abstract = (
                    " ".join(_texts(record, f".//{tag}")) for tag in ("ArticleTitle", "Abstract/AbstractText")
                )
                if len(f"{title} {abstract}".split()) >= 80 and record.findtext(".//Article/Language") == "eng":
                    keywords, cited = _texts(record, ".//Keyword"), _titles(_texts(record, ".//Reference/Citation"))
                    papers[record.findtext("MedlineCitation/PMID")] = Paper(title, abstract, keywords, cited)
                record.clear()
    return list(papers.values())


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=[.?]) (?=[A-Z])", text)


def _opening(paper: Paper) -> str:
    """About as long as a web passage."""
    kept = ""
    for sentence in sentences(paper.abstract):
        if len(kept.split()) < 35:
            kept += f" {sentence}"
    return kept.strip()


def write_rows(path: Path, texts: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{number}\t{text}\n" for number, text in enumerate(texts)), "utf-8")


if __name__ == "__main__":
    papers, folder = read_papers(sys.argv[1]), Path(sys.argv[2])
    for name, stretch in WHOLE.items():
        write_rows(folder / f"{name}.tsv", (f"{paper.title} {paper.abstract}" for paper in papers[stretch]))
    write_rows(folder / "openings.tsv", map(_opening, papers[OPENINGS]))
