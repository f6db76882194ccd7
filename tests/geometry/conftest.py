import json

import pytest
import shapely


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
