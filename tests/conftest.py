import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def samples():
    """The folder of real sample files."""
    folder = os.environ.get("FEMCHEMO_SAMPLES")
    if not folder:
        pytest.skip("FEMCHEMO_SAMPLES is not set")
    return Path(folder)
