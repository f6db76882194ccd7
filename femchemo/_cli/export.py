"""femchemo export"""

import re
from pathlib import Path

from femchemo._base.commas import entries
from femchemo._base.errors import InputError
from femchemo._cli.options import Several, pairs


def export(
    run: Path,
    /,
    *,
    out: Path,
    field: Several = None,
    time: Several = None,
    districts: str | None = None,
    points: str | None = None,
    select: Several = None,
    layer: str | None = None,
    crs: str | None = None,
    x: str | None = None,
    y: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write results for a GIS or a spreadsheet: whole, by district, or at points.

    Parameters
    ----------
    run
        A run folder.
    out
        The file to write: .gpkg, .geojson or .csv.
    field
        Fields or formulas, by default all fields. NAME=FORMULA names the column.
    time
        Times of frames, or "all"; by default the last.
    districts
        A file of polygons over which to sum the fields.
    points
        A CSV or GIS file of points at which to sample the fields.
    select
        COLUMN=VALUE keeps the districts or points with this value.
    layer
        Which layer of their GeoPackage or zip file to read.
    crs
        Their coordinate system, if the file states none.
    x
        The column of the points' longitude or easting, if its name is unusual.
    y
        The column of their latitude or northing.
    overwrite
        Replace an existing file.
    """
    from femchemo import open_run

    if districts and points:
        raise InputError("Give --districts or --points, not both.")
    if not (districts or points) and (select or layer or crs or x or y):
        raise InputError("--select, --layer, --crs, --x and --y describe --districts or --points.")
    fields = _formulas(field or [])
    source = {"file": districts or points, "select": pairs(select, "--select")}
    options = source | {"layer": layer, "crs": crs, "x": x, "y": y}
    results = open_run(run)
    if districts or points:
        write = results.by_district if districts else results.sample
        write(options, fields, t=time, out=out, overwrite=overwrite)
    else:
        results.export(out, fields, t=time, overwrite=overwrite)
    print(f"Wrote {out}.")


def _formulas(texts: list[str]) -> dict[str, str]:
    """By the name of their column."""
    formulas: dict[str, str] = {}
    for text in entries(texts):
        match = re.fullmatch(r"(\w+)\s*=(?!=)(.+)", text)
        name, formula = (match[1], match[2].strip()) if match else (text, text)
        if formulas.setdefault(name, formula) != formula:
            raise InputError(f"--field names two columns '{name}'. Rename one.")
    return formulas
