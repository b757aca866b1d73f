"""The WordPiece tokenizer and its stop ids: all of the model that a query needs."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer, models, normalizers, pre_tokenizers

from ..support.errors import TildeError

# NLTK's English list, as far as it is single word pieces and without the question words.
_STOP_WORDS = """
    a about above after again against ain all am an and any are aren as at be because been before being below between
    both but by can couldn d did didn do does doesn doing don down during each few for from further had hadn has hasn
    have haven having he her here hers herself him himself his i if in into is isn it its itself just ll m ma me more
    most my myself no nor not now o of off on once only or other our ours ourselves out over own re s same shan she
    should shouldn so some such t than that the their theirs them themselves then there these they this those through
    to too under until up ve very was wasn we were weren while whom will with won wouldn y you your yours yourself
    yourselves ##s
"""
_NEVER_APPENDED = ("what", "when", "where", "which", "who", "why", "how", "definition")
_MATCHABLE = re.compile(r"[A-Za-z0-9_-]*|#.+")
_LONGEST_QUERY, _MOST_REMEMBERED = 200, 1 << 16
_LONGEST_WORD = 100  # WordPiece makes a longer one [UNK]
_SURROGATE = re.compile("[\ud800-\udfff]")
SPECIAL_TOKEN = re.compile(r"(\[(?:UNK|PAD|CLS|SEP|MASK|unused\d+)\])")


class Vocabulary:
    """Turns text into token ids. No text ever becomes a special token: '[SEP]' is three or more ordinary ones."""

    def __init__(
        self,
        tokens: Sequence[str],
        lowercase: bool = True,
        strip_accents: bool | None = None,
        stop_ids: Iterable[int] | None = None,
    ) -> None:
        self.tokens = list(tokens)
        self.ids = {token: number for number, token in enumerate(self.tokens)}
        self._remembered: dict[str, list[int]] = {}
        self.options: dict[str, Any] = {"do_lower_case": lowercase, "strip_accents": strip_accents}
        self.cls_id, self.sep_id = self._special("[CLS]", "<s>"), self._special("[SEP]", "</s>")
        unknown = self.tokens[self._special("[UNK]", "<unk>")]
        self._tokenizer = Tokenizer(models.WordPiece(self.ids, unk_token=unknown))
        self._tokenizer.normalizer = normalizers.BertNormalizer(lowercase=lowercase, strip_accents=strip_accents)
        self._tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
        if stop_ids is None:
            words = set(_STOP_WORDS.split())
            stop_ids = (i for i, token in enumerate(self.tokens) if token in words or not _MATCHABLE.fullmatch(token))
        self.stop_ids = frozenset(stop_ids)
        self.expansion_stop_ids = self.stop_ids | {self.ids[word] for word in _NEVER_APPENDED if word in self.ids}

    def _special(self, *spellings: str) -> int:
        for spelling in spellings:
            if spelling in self.ids:
                return self.ids[spelling]
        raise ValueError(f"the vocabulary has no {spellings[0]}")

    @staticmethod
    def is_in(folder: Path) -> bool:
        return (folder / "tokenizer.json").is_file() or (folder / "vocab.txt").is_file()

    @classmethod
    def load(cls, folder: str | Path) -> "Vocabulary":
        """Read what `save` or transformers wrote."""
        paths = [
            Path(folder) / name for name in ("tokenizer.json", "vocab.txt", "tokenizer_config.json", "stop-ids.json")
        ]
        try:
            return _parsed(*(path.read_bytes() if path.is_file() else b"" for path in paths))
        except (ValueError, KeyError) as error:
            raise TildeError(f"{folder}: cannot read the tokenizer ({error}). Use a BERT-style tokenizer.") from error

    def _files(self) -> dict[str, bytes]:
        return {
            "vocab.txt": "".join(f"{token}\n" for token in self.tokens).encode(),
            "tokenizer_config.json": json.dumps({"tokenizer_class": "BertTokenizer", **self.options}).encode(),
            "stop-ids.json": json.dumps({"ids": sorted(self.stop_ids)}).encode(),
        }

    def save(self, folder: str | Path) -> None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, content in self._files().items():
            (Path(folder) / name).write_bytes(content)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(b"".join(self._files().values())).hexdigest()

    def without_stop_ids(self) -> "Vocabulary":
        """The same tokenizer for uniCOIL, which weights stop words and punctuation too."""
        stop_ids = {self.cls_id, self.ids.get("[PAD]", self.cls_id)}
        return Vocabulary(self.tokens, self.options["do_lower_case"], self.options["strip_accents"], stop_ids)

    def ascii_only(self) -> "Vocabulary":
        """The same tokenizer for a one-pass model, whose BM25 matches other scripts by words instead of letters."""
        stop_ids = self.stop_ids | {number for number, token in enumerate(self.tokens) if not token.isascii()}
        return Vocabulary(self.tokens, self.options["do_lower_case"], self.options["strip_accents"], stop_ids)

    def pieces(self, text: str) -> list[int]:
        """The ids of one text, stop ids included."""
        if len(text) > _LONGEST_QUERY:
            return self._tokenized(text)
        pieces: list[int] = []
        for part in text.split(" "):  # no piece spans a space, and most words have been seen before
            pieces += self._remembered.get(part) or self._remember(part)
        return pieces

    def _remember(self, part: str) -> list[int]:
        if len(self._remembered) >= _MOST_REMEMBERED:
            self._remembered.clear()
        is_plain = part.isascii() and part.isalnum() and len(part) <= _LONGEST_WORD
        pieces = self._remembered[part] = (is_plain and self._longest_pieces(part)) or self._tokenized(part)
        return pieces

    def _longest_pieces(self, word: str) -> list[int] | None:
        """WordPiece for one word of ASCII letters and digits, which takes less time than a call of the tokenizer."""
        rest, pieces, mark = word.lower() if self.options["do_lower_case"] else word, [], 0
        while len(rest) > mark:
            end = len(rest)
            while rest[:end] not in self.ids and end > mark:
                end -= 1
            if end == mark:
                return None
            pieces.append(self.ids[rest[:end]])
            rest, mark = "##" + rest[end:], 2
        return pieces

    def _tokenized(self, text: str) -> list[int]:
        try:
            return self._tokenizer.encode(text).ids
        except (TypeError, UnicodeError):  # lone surrogates, as a command line in another encoding leaves them
            return self._tokenizer.encode(_SURROGATE.sub("", text)).ids

    def encode(self, texts: Iterable[str]) -> list[list[int]]:
        return [self.pieces(text) for text in texts]

    def query(self, text: str) -> dict[int, int]:
        """How often each id that is no stop id occurs."""
        return self.counts(self.pieces(text))

    def counts(self, pieces: list[int]) -> dict[int, int]:
        counts: dict[int, int] = {}  # a Counter takes longer to make than a query to count
        for piece in pieces:
            if piece not in self.stop_ids:
                counts[piece] = counts.get(piece, 0) + 1
        return counts

    def dropped(self, text: str) -> list[str]:
        """The parts of a query that `query` leaves out, as they were typed."""
        text = _SURROGATE.sub("", text)
        encoded = self._tokenizer.encode(text)
        return [
            text[slice(*span)]
            for piece, span in zip(encoded.ids, encoded.offsets, strict=True)
            if piece in self.stop_ids
        ]

    def located(self, text: str) -> list[tuple[str, int, int]]:
        """Each token of a text, with where it starts and ends."""
        encoded = self._tokenizer.encode(_SURROGATE.sub("\ufffd", text))
        return [(token, *span) for token, span in zip(encoded.tokens, encoded.offsets, strict=True)]

    def decode(self, ids: Iterable[int]) -> str:
        """Running text, for people and for BM25. Of the special tokens, which are no words, only [SEP] is shown."""
        tokens = (self.tokens[piece] for piece in ids)
        shown = (token for token in tokens if token == "[SEP]" or not SPECIAL_TOKEN.fullmatch(token))
        return " ".join(shown).replace(" ##", "")


@lru_cache(maxsize=2)  # building one takes longer than all else in a refresh or a small commit
def _parsed(tokenizer_json: bytes, vocab_txt: bytes, config_json: bytes, stop_ids_json: bytes) -> Vocabulary:
    fast, options, stop_ids = (json.loads(content or "{}") for content in (tokenizer_json, config_json, stop_ids_json))
    if fast:
        ids = fast["model"]["vocab"]
        if fast["model"].get("continuing_subword_prefix") != "##":
            raise ValueError("it is not a WordPiece tokenizer")
        tokens = sorted(ids, key=ids.get)
    elif vocab_txt:
        tokens = vocab_txt.decode().replace("\r\n", "\n").removesuffix("\n").split("\n")
    else:
        raise ValueError("there is no tokenizer.json or vocab.txt")
    normalizer = fast.get("normalizer") or {}
    lowercase = options.get("do_lower_case", normalizer.get("lowercase", True))
    strip_accents = options.get("strip_accents", normalizer.get("strip_accents"))
    return Vocabulary(tokens, lowercase, strip_accents, stop_ids.get("ids"))
