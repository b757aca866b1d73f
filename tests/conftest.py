import importlib
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import samples
from hypothesis import settings

from tildev2_pyserini.cli.verb import execute
from tildev2_pyserini.support.progress import log

os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _default_models():
    """Fill the hub's cache first, since some tests start processes that have no network settings."""
    from tildev2_pyserini.models.sources import fetch_models

    list(fetch_models([]))


@pytest.fixture(scope="session")
def data():
    """The folder of real collections."""
    if not os.environ.get("TILDEV2_DATA"):
        pytest.skip("TILDEV2_DATA does not name the folder of real collections")
    return Path(os.environ["TILDEV2_DATA"]).resolve()


@pytest.fixture(autouse=True)
def _fresh_accelerator():
    """Accelerate keeps a process's first precision. Each `train` has a process of its own, except in these tests."""
    yield
    if state := sys.modules.get("accelerate.state"):
        state.AcceleratorState._reset_state(reset_partial_state=True)


@pytest.fixture
def tildev2(capfd):
    """Run a verb in this process. With `fails`, it must end in one error line, which is returned."""

    def run(*words, fails=False):
        capfd.readouterr()
        module = importlib.import_module(f"tildev2_pyserini.{words[0]}")
        handlers = log.handlers, log.propagate
        try:
            execute(module._parser(), module._run, [str(word) for word in words[1:]])
            problem = None
        except SystemExit as stop:
            problem = stop.code
        finally:
            log.handlers, log.propagate = handlers
        output = capfd.readouterr()
        if not fails:
            assert problem is None, output.err
            return output
        problem = output.err.strip() if problem == 2 else problem
        assert problem and problem.startswith("error: ") and "\n" not in problem
        return problem

    return run


@pytest.fixture(scope="session")
def tilde(tmp_path_factory):
    from checkpoints import Tilde

    return Tilde(tmp_path_factory.mktemp("tilde"))


@pytest.fixture(scope="session")
def weighter(tmp_path_factory):
    from checkpoints import TildeV2

    return TildeV2(tmp_path_factory.mktemp("weighter"))


@pytest.fixture(scope="session")
def model_flags(tilde, weighter):
    return ["--encoder", weighter.folder, "--expander", tilde.folder, "--top-m", 20]


@pytest.fixture(scope="session")
def collection(tmp_path_factory, tilde, weighter):
    """A corpus of 600 passages, its topics, and its index by the small random models."""
    from tildev2_pyserini import build_index

    folder, passages, topics = tmp_path_factory.mktemp("collection"), samples.passages(600), samples.topics(12)
    corpus = samples.write_tsv(folder / "corpus.tsv", passages)
    build_index(corpus, folder / "index", encoder=weighter.folder, expander=tilde.folder, top_m=20)
    topics_file = samples.write_tsv(folder / "topics.tsv", topics)
    return SimpleNamespace(
        passages=passages, corpus=corpus, topics=topics, topics_file=topics_file, index=folder / "index"
    )
