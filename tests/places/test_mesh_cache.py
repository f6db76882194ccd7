"""The cache gives what meshing would, and its failures only cost time."""

import errno
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import shapely

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._places.outlines import cache, netgen_mesher

TOWN = shapely.box(0, 0, 4, 3)
GRADED = {"size": "0.3 + 0.1 * gate", "distances": {"gate": shapely.Point(0, 0)}}
GATE = {"barriers": shapely.MultiLineString([[(2, 0), (2, 2.9)], [(3.5, 0), (4, 0.5)]])}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FEMCHEMO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "meshes"


@pytest.fixture
def meshings(netgen, monkeypatch):
    """Gains an item whenever Netgen is called."""
    calls, triangulate = [], netgen_mesher.triangulate
    monkeypatch.setattr(netgen_mesher, "triangulate", lambda *a: calls.append(1) or triangulate(*a))
    return calls


def mesh(source=TOWN, size=0.5, **options):
    return fc.Mesh.from_outline(source, size, crs="none", **options)


def contents(made):
    plain = behind(made)
    arrays = [plain.points, plain.cells, plain.extent, *plain.layers.values()]
    arrays += vars(plain.links).values()
    return [array.tobytes() for array in arrays], plain.outline, plain.notes, plain.crs


def is_computed(key, length=3):
    """Ask the cache for an entry, and check the answer."""
    calls, values = [], np.arange(length) + key
    found = cache.cached([bytes([key])], lambda: calls.append(1) or {"values": values})
    assert np.array_equal(found["values"], values)
    return bool(calls)


@pytest.mark.parametrize("options", [{"exclude": shapely.box(2, 1, 2.05, 1.1)}, GRADED, GATE])
def test_a_hit_gives_the_same_mesh_and_messages(meshings, caplog, options):
    caplog.set_level(logging.INFO, "femchemo")
    first, messages = mesh(**options), caplog.record_tuples
    caplog.clear()
    assert contents(mesh(**options)) == contents(first)
    assert caplog.record_tuples == messages
    assert ("filled in again" in caplog.text) == ("exclude" in options)
    assert len(meshings) == 1


def test_every_way_in_shares_an_entry_and_names_its_own_file(meshings, geojson, cli):
    mesh(geojson("town.geojson", TOWN))
    geojson("copy.geojson", TOWN)
    status, _, notes = cli("mesh", "copy.geojson", "--size", 0.5, "--crs", "none")
    assert status == 0 and "Meshed copy.geojson" in notes
    Path("s.toml").write_text(
        'mesh = { outline = "town.geojson", size = 0.5, crs = "none" }\n'
        'model = { name = "near-repeat", theta = 0.5, omega = 1 }\ntime = { end = 0.01 }'
    )
    assert cli("run", "s.toml", "--no-picture")[0] == 0
    assert len(meshings) == 1


def test_any_change_of_contents_or_settings_meshes_again(meshings, geojson):
    path = geojson("town.geojson", TOWN)
    before = path.stat()
    assert mesh(path).measure == pytest.approx(12)
    geojson("town.geojson", shapely.box(0, 0, 5, 3))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert mesh(path).measure == pytest.approx(15)
    changes = [
        {"size": 0.5000001},
        {"exclude": shapely.box(1, 1, 2, 2)},
        {"gap": 0.1},
        GATE,
        GRADED,
        GRADED | {"size": "0.3 + 0.2 * gate"},
        GRADED | {"distances": {"gate": shapely.Point(4, 0)}},
    ]
    for change in changes:
        mesh(**change)
    assert len(meshings) == 2 + len(changes)


def test_a_python_function_is_asked_again(netgen):
    sizes = [1.0]

    def size(x, y):
        return sizes[-1]

    coarse = mesh(size=size)
    sizes.append(0.5)
    assert len(mesh(size=size).cells) > 2 * len(coarse.cells)


def test_other_code_or_libraries_miss(netgen, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_installed_code", cache._installed_code.__wrapped__)  # noqa: SLF001
    source = tmp_path / "package/places/outlines/cache.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(cache, "__file__", str(source))
    for text in ("a = 1", "a = 2"):
        (tmp_path / "package/other.py").write_text(text)
        assert is_computed(1) and not is_computed(1)
    monkeypatch.setattr(shapely, "geos_version_string", "0.1")
    assert is_computed(1)
    monkeypatch.setattr(cache.metadata, "version", lambda name: "0.1")
    assert is_computed(1)


def test_a_damaged_entry_is_replaced(netgen, folder):
    is_computed(2)
    (other,) = folder.iterdir()
    is_computed(1)
    (entry,) = set(folder.iterdir()) - {other}
    whole = entry.read_bytes()
    flipped = [whole[:n] + bytes([whole[n] ^ 1]) + whole[n + 1 :] for n in range(0, len(whole), 7)]
    for damaged in [b"", whole[:20], whole[:-1], b"garbage" * 99, other.read_bytes(), *flipped]:
        entry.write_bytes(damaged)
        assert is_computed(1) and not is_computed(1)


@pytest.mark.parametrize("fault", ["a file", "full", "no home"])
def test_an_unusable_folder_only_costs_time(meshings, fault, monkeypatch, tmp_path, caplog):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "a file":
        (tmp_path / "cache").touch()
    elif fault == "full":
        monkeypatch.setattr(Path, "write_bytes", fill)
    else:
        monkeypatch.delenv("FEMCHEMO_CACHE")
        monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda *a, **k: "~/.cache")
        monkeypatch.setattr(os.path, "expanduser", str)
    assert contents(mesh()) == contents(mesh())
    assert len(meshings) == 2 and not caplog.get_records("call")
    assert {path.name for path in tmp_path.rglob("*")} <= {"cache", "meshes"}


def test_the_least_recently_used_entries_go_first(netgen, folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 1_000_000)
    folder.mkdir(parents=True)
    (folder / "mine.npz").write_bytes(bytes(2_000_000))
    for key, is_new in (1, True), (2, True), (3, True), (1, False), (4, True):
        for path in folder.iterdir():  # as if time passed, however coarse the clock
            os.utime(path, (0, path.stat().st_mtime - 10))
        assert is_computed(key, 40_000) == is_new
    assert is_computed(5, 200_000)  # too large to keep, so it displaces nothing
    assert sum(path.stat().st_size for path in folder.glob("*.cached")) <= 1_000_000
    assert [is_computed(key, 40_000) for key in (1, 3, 4, 2)] == [False, False, False, True]
    assert (folder / "mine.npz").exists()


def test_concurrent_readers_writers_and_evictions(netgen, folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 1_000_000)
    keys = np.random.default_rng(0).integers(6, size=200).tolist()
    with ThreadPoolExecutor(8) as pool:
        computed = list(pool.map(is_computed, keys, [40_000] * len(keys)))
    assert any(computed) and not all(computed)
    assert all(path.suffix == ".cached" for path in folder.iterdir())
