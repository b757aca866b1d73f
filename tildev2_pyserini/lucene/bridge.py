"""Calls into our Java classes. Whole batches cross in one call, as bytes."""

from collections.abc import Iterable
from contextlib import suppress
from operator import methodcaller
from pathlib import Path
from typing import Any

from .jvm import java_errors, our_class


def strings(values: Iterable[str]) -> bytes:
    """UTF-8, since pyjnius mangles characters beyond the BMP. Each string ends in 0xFF, which UTF-8 never uses."""
    return b"\xff".join([*[value.encode(errors="replace") for value in values], b""])


def as_bytes(array: Any) -> bytes:
    return array.tostring() if len(array) else b""


def from_strings(array: Any) -> list[str]:
    return as_bytes(array).decode(errors="surrogateescape").split("\udcff")[:-1]


class JavaObject:
    """`folder` is the place that its failures name."""

    def __init__(self, folder: Path, java_class: str, *arguments: object) -> None:
        self.folder = folder
        with java_errors(folder):
            self.java = our_class(java_class)(*arguments)

    def call(self, method: str, *arguments: object) -> Any:
        # pyjnius notes the receiver on a method that all instances share. If Python ran between the look-up and the
        # call, another thread could replace it, and the call would go to another index.
        with java_errors(self.folder):
            return methodcaller(method, *arguments, pass_by_reference=False)(self.java)

    def close(self) -> None:
        with suppress(Exception):  # all that counts is written by now, or has failed and said why
            self.call("close")
