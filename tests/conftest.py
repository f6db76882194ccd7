import json
import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
import shapely
from hypothesis import settings
from support import SMALL_SCENARIO

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=300)
settings.load_profile("quick")


def pytest_configure(config):
    """All workers and child processes share one mesh cache, which is never the user's."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="femchemo-cache-")
        config.add_cleanup(folder.cleanup)
        os.environ["FEMCHEMO_CACHE"] = folder.name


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
        target = "femchemo._places.outlines.netgen_mesher.require_netgen"
        monkeypatch.setattr(target, lambda: pytest.skip("Netgen is not installed"))


@pytest.fixture
def geojson(tmp_path):
    """Write shapes, each with optional properties, and return the file's path."""

    def write(name, *features):
        entries = [f if isinstance(f, tuple) else (f, {}) for f in features]
        content = [
            {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(s)}
            for s, properties in entries
        ]
        path = tmp_path / name
        text = json.dumps({"type": "FeatureCollection", "features": content}, ensure_ascii=False)
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def command(cli):
    """As `cli`, with the output and the errors joined."""

    def run(*arguments):
        status, *printed = cli(*arguments)
        return status, "".join(printed)

    return run


@pytest.fixture
def netgen():
    pytest.importorskip("netgen")


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL_SCENARIO, encoding="utf-8")
    return path
