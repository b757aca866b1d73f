"""Real text that every machine has: the documentation strings of Python's standard library."""

import ast
import sysconfig
from collections.abc import Iterator
from pathlib import Path

_MODULES = """
    argparse base64 bisect bz2 calendar collections configparser contextlib copy csv difflib filecmp fnmatch fractions
    ftplib functools getpass glob gzip hashlib heapq hmac imaplib inspect ipaddress json locale logging lzma mimetypes
    os pathlib pickle platform pprint queue random re sched secrets shlex shutil smtplib socket ssl statistics string
    subprocess tarfile tempfile textwrap threading timeit traceback uuid warnings weakref webbrowser zipfile
"""
_SHORTEST, _LONGEST = 40, 600


def docstrings() -> Iterator[tuple[str, str]]:
    """(name, text) of each public function, class and method. Sources are parsed, not imported."""
    library, seen = Path(sysconfig.get_path("stdlib")), set()
    for module in _MODULES.split():
        for path in (library / f"{module}.py", library / module / "__init__.py"):
            for name, text in _documented(ast.parse(path.read_bytes()), module) if path.is_file() else ():
                if len(text) >= _SHORTEST and name not in seen:
                    seen.add(name)
                    yield name, text[:_LONGEST]


def _documented(parent: ast.Module | ast.ClassDef, prefix: str) -> Iterator[tuple[str, str]]:
    for node in parent.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            yield f"{prefix}.{node.name}", " ".join((ast.get_docstring(node) or "").split())
            if isinstance(node, ast.ClassDef):
                yield from _documented(node, f"{prefix}.{node.name}")
