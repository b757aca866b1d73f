import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real collections."""
    if not os.environ.get("TILDEV2_DATA"):
        pytest.skip("TILDEV2_DATA does not name the folder of real collections")
    return Path(os.environ["TILDEV2_DATA"]).resolve()
