"""Turn MEDLINE's XML into English titles and abstracts: python abstracts.py FILE.xml.gz COUNT > corpus.tsv"""

import gzip
import sys
from xml.etree import ElementTree

abstracts = {}
with gzip.open(sys.argv[1]) as file:
    for _, record in ElementTree.iterparse(file):
        if record.tag == "MedlineCitation":
            parts = [*record.iterfind("Article/ArticleTitle"), *record.iterfind("Article/Abstract/AbstractText")]
            words = " ".join("".join(part.itertext()) for part in parts).split()
            if len(words) >= 80 and record.findtext("Article/Language") == "eng":
                abstracts[record.findtext("PMID")] = " ".join(words)
            record.clear()
for number, text in list(abstracts.items())[: int(sys.argv[2])]:
    print(f"{number}\t{text}")
