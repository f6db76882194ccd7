"""A mesh in a few words, for a notebook and a report."""

from collections.abc import Mapping
from typing import Any

from femchemo._formats.maps.units import length_unit
from femchemo._mesh.radial import DIMENSIONS


def mesh_facts(info: Mapping[str, Any]) -> dict[str, str]:
    """From the figures of `mesh_info`."""
    unit, kind = length_unit(info["crs"]), info["dimension"] - 1
    space = DIMENSIONS.get(info["symmetry"], info["dimension"]) - 1
    power = unit and unit + ("", "²", "³")[space]
    facts = {
        "Nodes": f"{info['nodes']:,}",
        ("Segments", "Triangles", "Tetrahedra")[kind]: f"{info['cells']:,}",
        ("Length", "Area", "Volume")[space]: f"{info['measure']:.6g} {power}",
        "Separate parts": f"{info['components']:,}",
        "Links": f"{info['links']:,}" if info["links"] else "",
        "Edge lengths": f"{info['min_edge']:.3g} to {info['max_edge']:.3g} {unit}",
        "Angles": f"{info['min_angle']:.1f}° to {info['max_angle']:.1f}°" if kind else "",
        "Periodic": "yes" if info["periodic"] else "no",
        "Symmetry": info["symmetry"] or "",
        "Negative edge weights": f"{info['negative_weights']:,}",
        **{name.title(): ", ".join(info[name]) for name in ("layers", "regions", "boundaries")},
        "Coordinate system": info["crs"] or "",
    }
    return {name: fact.strip() for name, fact in facts.items() if fact}
