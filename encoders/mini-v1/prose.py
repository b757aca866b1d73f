"""Turn a dictionary in dictd's format into a corpus of passages: python prose.py NAME.dict.dz MIN_WORDS > corpus.tsv"""

import gzip
import re
import sys

# Cross-references, subject tags, addresses, dates and sense numbers are not prose.
MARKUP = re.compile(
    r"\[(syn|ant):[^]]*\]|<[^>]*>|\((https?|ftp):[^)]*\)|\(\d{4}-\d\d-\d\d\)|\b(n|v|adj|adv)? ?\d+: |[{}]"
)

with gzip.open(sys.argv[1], "rt", encoding="utf-8") as file:
    entries = re.split(r"\n(?=\S)", file.read())
bodies = set()
for number, entry in enumerate(entries):
    headword, _, body = entry.partition("\n")
    words = MARKUP.sub(" ", " ".join(body.split())).split()
    if (
        len(words) >= int(sys.argv[2])
        and (text := " ".join(words[:190])) not in bodies
        and not headword.startswith("00")
    ):
        bodies.add(text)
        print(f"{number}\t{' '.join(headword.split())}: {text}")
