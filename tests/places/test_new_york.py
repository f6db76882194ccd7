"""An epidemic in a city of islands does not depend on the mesh size."""

import numpy as np
import pytest
from shapely import LineString

import femchemo as fc

# Roughly the Brooklyn, Williamsburg, Queensboro, Willis Avenue, Whitestone and Verrazzano bridges.
BRIDGES = [
    [(-74.0010, 40.7090), (-73.9925, 40.7020)],
    [(-73.9790, 40.7160), (-73.9660, 40.7115)],
    [(-73.9610, 40.7595), (-73.9470, 40.7535)],
    [(-73.9325, 40.8010), (-73.9265, 40.8065)],
    [(-73.8260, 40.7930), (-73.8340, 40.8110)],
    [(-74.0580, 40.6030), (-74.0340, 40.6100)],
]
INCIDENCE = "0.5 * S * exposure(present(I, trips) / present(1 + S + I + R, trips), trips)"


def peak_days(samples, size):
    """Of the infected in each borough, from the parabola through the three highest days."""
    boroughs = samples / "cities/new_york_boroughs.zip"
    mesh = fc.Mesh.from_outline(boroughs, size)
    mesh.add_links([*map(LineString, BRIDGES)], 0.03, crs="EPSG:4326")
    people = samples / "counts/nyc_covid_districts.geojson"
    mesh.add_layer("people", people, kind="attribute", column="population", per_area=True)
    trips = {"origin": "origin", "destination": "destination", "column": "flow", "on": "BoroName"}
    table = samples / "flows/new_york_commuters.csv"
    mesh.add_layer("trips", table, kind="flows", districts=boroughs, **trips)
    names = ["Bronx", "Brooklyn", "Manhattan", "Queens", "Staten Island"]
    for number, name in enumerate(names):
        mesh.add_layer(f"in_{number}", boroughs, kind="attribute", select={"BoroName": name})
    model = fc.SIR(
        incidence=INCIDENCE, recovery="I / 6", D_S=0, D_I=0.5, D_R=0, boundary="zero-flux"
    )
    initial = {"S": "people", "I": "1e-3 * people * exp(-(x - 1)^2 - (y + 6)^2)"}
    run = fc.solve(model, mesh, initial, end=50, every=1, tolerance=1e-3)
    shares = np.array([mesh.mass * mesh.layers[f"in_{number}"] for number in range(len(names))])
    curves = shares @ np.transpose([run.field("I", t) for t in run.times])
    days = curves.argmax(axis=1)
    before, top, after = (curves[np.arange(len(names)), days + step] for step in (-1, 0, 1))
    return days + (before - after) / (2 * (before - 2 * top + after))


@pytest.mark.slow
def test_each_boroughs_peak_day_holds_on_a_finer_mesh(samples):
    np.testing.assert_allclose(peak_days(samples, 0.5), peak_days(samples, 0.125), rtol=0.03)
