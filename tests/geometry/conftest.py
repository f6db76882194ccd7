import json

import pytest
import shapely

from femchemo._cli.app import main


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
def command(tmp_path, monkeypatch, capsys):
    """Run the command line in an empty folder; returns the status and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def netgen():
    pytest.importorskip("netgen")
