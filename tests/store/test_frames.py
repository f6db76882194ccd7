import meshio
import numpy as np
import pytest

import femchemo as fc
from femchemo._mesh.box import regular_box
from femchemo._store import frames


def test_arrays_of_many_blocks_are_read_back(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_BLOCK", 1 << 16)
    mesh, path = regular_box([[0, 0], [1, 1]], 150, False), tmp_path / "frame.vtu"
    fields = {"a": mesh.points[:, 0], "ρ<": np.sin(mesh.points[:, 1])}
    frames.FrameWriter(mesh).write(path, fields)
    other = meshio.read(path)
    assert np.array_equal(other.cells[0].data, mesh.cells)
    assert np.array_equal(other.points[:, :2], mesh.points)
    for name, values in fields.items():
        assert np.array_equal(other.point_data[name], values)
        assert np.array_equal(frames.read_frame(path)[name], values)
        assert list(frames.read_frame(path, name)) == [name]


def test_the_point_data_are_found_across_the_pieces_that_are_read(tmp_path):
    mesh, path = regular_box([[0], [1]], 4, False), tmp_path / "frame.vtu"
    frames.FrameWriter(mesh).write(path, {"u": mesh.points[:, 0]})
    whole = path.read_bytes()
    tail = len(whole) - whole.index(b"<PointData>")
    for overhang in range(13):
        path.write_bytes(whole + b" " * ((1 << 18) - tail + overhang))
        assert np.array_equal(frames.read_frame(path)["u"], mesh.points[:, 0])
    for length in range(0, whole.index(b"</PointData>") + 12, 5):
        path.write_bytes(whole[:length])
        with pytest.raises(fc.InputError, match="damaged"):
            frames.read_frame(path, "u")
