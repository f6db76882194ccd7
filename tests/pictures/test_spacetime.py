"""The third axis over a map: time, or the height of another quantity."""

from dataclasses import replace

import numpy as np
import pytest
from pictures.reading import subject_of, texts

import femchemo as fc
from femchemo._pictures.subject.shapes import VALUES, Shapes
from femchemo._pictures.subject.spacetime import stacked


def test_a_front_that_moves_is_a_slanted_plane(square):
    """The level 1.5 of u = x + t lies at t = 1.5 - x, and so encloses half of the box."""
    subject = subject_of(square, field="u", style="spacetime", levels=1.5, t=[2, 0])
    (surface,) = Shapes(subject).coloured(subject.quantities[0], 0)
    height = subject.bounds[1, 2]
    x, _, z = surface.points.T
    assert (x + 2 * z / height).min() == pytest.approx(1.5, abs=1e-6)
    assert surface.volume == pytest.approx(height / 2, rel=1e-5)
    assert all(share == pytest.approx(float(text) / 2) for share, text in subject.time_ticks)


def test_frames_on_different_meshes_keep_their_own_values(remeshed):
    (stack,) = stacked([remeshed], dated=False)
    x, _, z = stack.points.T
    assert stack.read("u", 0) == pytest.approx(np.where(z == 0, x, x**2))
    assert Shapes(stack).floor.area == pytest.approx(1)


def test_a_hole_stays_open_under_changing_meshes(remeshed):
    ring = fc.Mesh.from_shape("annulus", 0.2, radius=[0.5, 1])
    arrays = np.pad(ring.points, ((0, 0), (0, 1))), ring.cells
    (stack,) = stacked([replace(remeshed, own_mesh=lambda _: arrays)], dated=False)
    assert Shapes(stack).floor.area == pytest.approx(ring.measure)


def test_a_stack_over_a_map_has_dates_and_a_scale_bar(town, opengl):
    plotter = town.plot("u", "a.png", style="spacetime", width=300)
    assert {"2020-02-28", "2020-03-01", "2 km", "N"} <= set(texts(plotter))


def test_one_quantity_raises_a_relief_and_another_colours_it(square):
    subject = subject_of(square, field="10^u", log=True, height_by="5 + y^2")
    top, _ = Shapes(subject).relief(subject.quantities[0], 0)
    x, y, z = top.points.T
    assert z == pytest.approx(subject_of(square, style="relief").height * y**2)
    assert top[VALUES] == pytest.approx(10 ** (x + 2))
    assert subject.bar_label(subject.quantities[0]).endswith("height: 5 + y^2, 5 to 6")
