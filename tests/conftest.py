import os
from importlib.util import find_spec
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


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder; gives its status, output and errors."""
    from femchemo._cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture(autouse=True)
def skip_meshing_without_netgen(monkeypatch):
    """Netgen has no wheel for Linux on ARM."""
    if not find_spec("netgen"):
        target = "femchemo._geometry.netgen_mesher.require_netgen"
        monkeypatch.setattr(target, lambda: pytest.skip("Netgen is not installed"))
