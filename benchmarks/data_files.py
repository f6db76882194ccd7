"""Time and memory of making a layer from each kind of file, at a usual size and at ten times it.

Each layer is made in a process of its own. Time is that of the processor, and memory is the
growth of the peak, both after a small file of the same kind has loaded the libraries.
"""

import csv
import json
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import femchemo as fc

CRS = "+proj=laea +lat_0=52.5 +lon_0=13.5 +datum=WGS84 +units=km"
SOUTH_WEST, SPAN = np.array([13.25, 52.25]), 0.5  # of the data, in degrees
Layer = tuple[Path, dict[str, Any]]


def write_table(path: Path, columns: dict[str, Any]) -> Path:
    rows = zip(*(np.asarray(cells).tolist() for cells in columns.values()), strict=True)
    if path.suffix == ".xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (list(columns), *rows):
            sheet.append(row)
        book.save(path)
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([columns, *rows])
    return path


def incidents(path: Path, rows: int) -> Layer:
    random = np.random.default_rng(0)
    lon, lat = (SOUTH_WEST + SPAN * random.random((rows, 2))).round(6).T
    moments = np.datetime64("2020-01-01") + random.integers(0, 10**8, rows).astype("m8[s]")
    columns = {"date": moments.astype(str), "offence": ["Burglary"] * rows, "lon": lon, "lat": lat}
    select = {"offence": "burglary", "date": {"from": "2020-06-01"}}
    return write_table(path, columns), {"kind": "density", "select": select}


def districts(path: Path, count: int) -> Layer:
    """Each has about 100 vertices."""
    seeds = SOUTH_WEST + SPAN * np.random.default_rng(0).random((count, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    cells = shapely.clip_by_rect(cells, *SOUTH_WEST, *SOUTH_WEST + SPAN)
    cells = shapely.segmentize(cells, shapely.length(cells) / 100)
    columns = {"name": [f"District {n}" for n in range(count)], "people": np.arange(count)}
    keys = {"kind": "attribute", "column": "people", "per_area": True}
    if path.suffix == ".csv":
        return write_table(path, columns | {"geometry": shapely.to_wkt(cells, 9)}), keys
    if path.suffix == ".parquet":
        import pyarrow.parquet

        geo = json.dumps({"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}})
        table = pyarrow.table(columns | {"g": shapely.to_wkb(cells)}, metadata={"geo": geo})
        pyarrow.parquet.write_table(table, path)
        return path, keys
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": cell.__geo_interface__}
        for name, cell in zip(columns["name"], cells, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return write_table(path.with_suffix(".csv"), columns), keys | {"districts": path, "on": "name"}


def flows(path: Path, rows: int) -> Layer:
    """There is a district for every 250 rows."""
    count = max(rows // 250, 3)
    districts(polygons := path.with_suffix(".geojson"), count)
    random = np.random.default_rng(0)
    origin, destination = np.char.add("District ", random.integers(0, count, (2, rows)).astype(str))
    columns = {"from": origin, "to": destination, "flow": random.integers(1, 100, rows)}
    keys = {"origin": "from", "destination": "to", "column": "flow", "on": "name"}
    return write_table(path, columns), keys | {"kind": "flows", "districts": polygons}


def raster(path: Path, pixels: int, world: bool = False) -> Layer:
    import rasterio

    side = round(pixels**0.5)
    step = SPAN / side
    west, north = (-180, 90) if world else SOUTH_WEST + np.array([0, SPAN])
    width, height = (round(360 / step), round(180 / step)) if world else (side, side)
    row, column = round((north - SOUTH_WEST[1] - SPAN) / step), round((SOUTH_WEST[0] - west) / step)
    place = rasterio.Affine(step, 0, west, 0, -step, north)
    options = {"tiled": True, "sparse_ok": True, "compress": "deflate"}
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, 4326, place, "float32", **options
    ) as file:
        values = np.random.default_rng(0).random((side, side), "f4")
        file.write(values, 1, window=((row, row + side), (column, column + side)))
    return path, {"kind": "raster", "per_area": True}


def world_raster(path: Path, pixels: int) -> Layer:
    return raster(path, pixels, world=True)


def series(path: Path, rows: int) -> Layer:
    hours = np.datetime64("2000-01-01T00:00") + np.arange(rows).astype("m8[h]")
    columns = {"date": hours.astype(str), "level": np.sin(np.arange(rows))}
    return write_table(path, columns), {"kind": "series", "time": "date", "column": "level"}


# The writer, the ending of its file, and the usual count of items. The usual mesh has 10,000 nodes.
CASES = {
    "incidents, CSV": (incidents, ".csv", 100_000),
    "incidents, workbook": (incidents, ".xlsx", 10_000),
    "districts, GeoJSON and a table": (districts, ".geojson", 1000),
    "districts, WKT": (districts, ".csv", 1000),
    "districts, GeoParquet": (districts, ".parquet", 1000),
    "flows among 200 districts; ten times both": (flows, ".csv", 50_000),
    "pixels": (raster, ".tif", 360_000),
    "pixels of a world map": (world_raster, ".tif", 36_000),
    "pixels, cut out of it": (raster, ".tif", 36_000),
    "pixels, summed in blocks beyond that": (raster, ".tif", 8_000_000),
    "rows of a series": (series, ".csv", 10_000),
}


def measure(warm_up: Layer, layer: Layer, nodes: int) -> tuple[float, float]:
    mesh = fc.Mesh.box([[-15, -25], [15, 25]], round(nodes**0.5))
    small = fc.Mesh.box([[-15, -25], [15, 25]], 4)
    mesh.crs = small.crs = CRS
    small.add_layer("f", warm_up[0], **warm_up[1])
    seconds, peak = time.process_time(), peak_megabytes()
    mesh.add_layer("f", layer[0], **layer[1])
    return time.process_time() - seconds, peak_megabytes() - peak


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main(wanted: list[str]) -> None:
    print("| Items | Usual | Ten times the items | And the nodes |\n|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for name, (write, ending, usual) in CASES.items():
            if wanted and not any(word in name for word in wanted):
                continue
            warm_up, *layers = (
                pool.submit(write, Path(folder, f"{count}{ending}"), count).result()
                for count in (100, usual, 10 * usual)
            )
            tasks = zip([*layers, layers[-1]], (10_000, 10_000, 100_000), strict=True)
            costs = [pool.submit(measure, warm_up, *task).result() for task in tasks]
            cells = " | ".join(f"{seconds:.2f} s, {memory:.0f} MB" for seconds, memory in costs)
            print(f"| {usual:,} {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
