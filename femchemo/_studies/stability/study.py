"""Linear stability of a scenario's uniform equilibrium."""

import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._analysis.dispersion import FastestMode
from femchemo._base.arrays import Floats
from femchemo._base.disk.files import write_csv
from femchemo._base.errors import InputError, log
from femchemo._base.fronts import behind
from femchemo._formats.maps.units import length_unit
from femchemo._formulas.trees import MESH_MARK, RANDOM, Node
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.radial import radial_wavenumbers
from femchemo._scenario.scenario import Scenario
from femchemo._scenario.setup import Setup
from femchemo._studies import folder
from femchemo._studies.observed import mesh_size
from femchemo._studies.results import Stability
from femchemo._studies.stability.linearise import Linearised, Lineariser
from femchemo._studies.vary import checked_vary

# With ten cells to a wave, the discrete Laplacian is within 3.3% of the true one.
_CELLS_PER_WAVE = 10
_CURVE_POINTS, _BISECTIONS = 401, 40


def stability(
    scenario: str | Path | Scenario,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Stability:
    """How small waves grow on the uniform equilibrium that the mean initial values lead to.

    `vary` gives values for dotted keys: one key to find its thresholds, or two for a phase
    diagram. `set` changes keys first. With `out`, the tables and the chart are saved there.
    """
    base = Setup.load(scenario, set)
    axes = _axes(base, vary) if vary else {}
    with folder.claimed(out, "stability", overwrite) as path:
        linearise = Lineariser()
        found = linearise(base)
        figures = _figures(found, base.mesh)
        warnings = _caveats(found) + _pattern_warnings(found, base.mesh, figures)
        figures |= _phases(base, axes, linearise, warnings)
        settings = {"vary": axes, "at": [_current(found, key) for key in axes]}
        record = folder.new_record(
            "stability", base, settings=settings, warnings=warnings, **figures
        )
        for warning in warnings:
            log.warning(warning)
        study = Stability(record, path)
        if path:
            _write(study, path, base)
    return study


def _axes(base: Setup, vary: Any) -> dict[str, list[Any]]:
    axes = checked_vary(base, vary)
    if len(axes) > 2:
        raise InputError("Vary one key to find its thresholds, or two for a phase diagram.")
    for key, values in axes.items():
        if len(values) < 2 or not {type(value) for value in values} <= {int, float}:
            raise InputError(f"{key}: give two or more numbers, as in {key}=0.01:0.3.")
        if not key.lower().startswith(("model.", "initial.")):
            raise InputError(f"{key} has no bearing on stability. Vary [model] or [initial].")
        base.changed({key: values[0]})
    return {key: sorted(values) for key, values in axes.items()}


def _figures(found: Linearised, mesh: PlainMesh) -> dict[str, Any]:
    dispersion, fastest = found.dispersion, found.dispersion.fastest
    bands = dispersion.bands
    selected = fastest.unstable and 0 < fastest.wavenumber < math.inf
    shortest = bands[-1][1] if bands else math.inf
    reach = 1.3 * shortest if shortest < math.inf else 3 * fastest.wavenumber
    if not 0 < reach < math.inf:
        reach = _where_curve_bends(found)
    wavenumbers = np.linspace(0, reach, _CURVE_POINTS)
    return {
        "equilibrium": dict(zip(found.model.fields, found.equilibrium.state, strict=True)),
        "unstable": fastest.unstable,
        "growth_rate": fastest.rate,
        "frequency": fastest.frequency if fastest.unstable else None,
        "wavelength": 2 * math.pi / fastest.wavenumber if selected else None,
        "band": [bands[0][0], shortest] if bands else None,
        "mesh_size": 2 * math.pi / shortest / _CELLS_PER_WAVE or None,
        "h": mesh_size(mesh),
        "unit": length_unit(mesh.crs),
        "wavenumbers": wavenumbers,
        "growth_rates": dispersion.rates(wavenumbers),
    }


def _where_curve_bends(found: Linearised) -> float:
    """A range for a curve without a crest: well past its first real change."""
    scan = found.dispersion.scan
    rates = found.dispersion.rates(scan)
    scale = max(abs(rates[0]), min(abs(rates[len(scan) // 2]), abs(rates[-1])))
    return 3 * float(scan[(np.abs(rates - rates[0]) > scale / 2).argmax() or len(scan) // 2])


def _caveats(found: Linearised) -> list[str]:
    """Where the scenario is not the uniform, autonomous problem that is analysed."""
    model, formulas = found.model, found.formulas
    trees = [tree for each in formulas.equations for tree in (each.reaction, *each.flux_trees)]
    used = {node for tree in trees for node in tree.walk()}
    named = {name: tree for name in model.parameters if (tree := formulas.named(name)) in used}

    def in_space(tree: Node) -> bool:
        random = any(node.op in RANDOM for node in tree.walk())
        return random or any(name.startswith(MESH_MARK) for name in tree.names)

    def which(test: Any) -> str:
        plain = [n for n, tree in named.items() if test(tree) and not tree.names & {*model.fields}]
        return f" ({', '.join(plain)})" if plain else ""

    caveats = []
    if any(map(in_space, trees)):
        caveats.append(
            f"Coefficients vary in space{which(in_space)}, so there is no true uniform "
            "equilibrium. Every term is averaged over the domain, and parts of it may behave "
            "otherwise. To analyse one place, set the coefficients to their values there."
        )
    if any("t" in tree.names for tree in trees):
        caveats.append(
            f"Coefficients vary in time{which(lambda tree: 't' in tree.names)}. They are held at "
            "t = 0, which says nothing certain about later times."
        )
    if fixed := [name for name, field in model.fields.items() if field.dirichlet or field.flux]:
        caveats.append(
            f"The Dirichlet values and inflows of {', '.join(fixed)} are ignored: the analysis "
            "holds far from the boundary only."
        )
    if formulas.mesh.symmetry:
        caveats.append(
            "With mesh.symmetry a run holds only radial waves, so it misses those that break the "
            "symmetry. The rates are those of any wave, but ignore that a radial flow spreads."
        )
    if found.dispersion.anisotropic:
        caveats.append("Transport differs by axis. Each rate is that of the fastest direction.")
    return caveats


def _pattern_warnings(found: Linearised, mesh: PlainMesh, figures: Mapping[str, Any]) -> list[str]:
    warnings, dispersion = [], found.dispersion
    if rate := found.equilibrium.growth_rate:
        warnings.append(
            f"The equilibrium is unstable even without space (at the rate {rate:.4g}), so a "
            "solution need not stay near it for long enough to show the fastest wave."
        )
    elif not found.equilibrium.settles:
        warnings.append(
            "Without space, the initial values do not lead to this equilibrium; a run may never "
            "come near it."
        )
    if not figures["unstable"]:
        return warnings
    if len(bands := dispersion.bands) > 1:
        listed = " and ".join(f"{low:.5g} < k < {high:.5g}" for low, high in bands)
        warnings.append(f"The unstable band has gaps: it is {listed}.")
    if figures["mesh_size"] is None:
        warnings.append(
            "Waves grow however short they are, so no mesh resolves them all. Diffusion in every "
            "field would set a shortest one."
        )
    elif not rate and not dispersion.grows(_fitting_waves(mesh, figures["band"])).any():
        warnings.append("No growing wave fits into this domain, so on it the state is stable.")
    elif figures["h"] > figures["mesh_size"] and figures["wavelength"]:
        warnings.append(
            f"The mesh (size {figures['h']:.3g}) is coarser than the {figures['mesh_size']:.3g} "
            "that resolves every growing wave. Check the patterns with refine."
        )
    return warnings


def _fitting_waves(mesh: PlainMesh, band: list[float]) -> Floats:
    """The own wavenumbers of a box or a radius; elsewhere the band, if half a wave fits."""
    sides, (low, high) = np.ptp(mesh.extent, axis=0), band
    if mesh.symmetry:
        inner, outer = mesh.extent[:, 0]
        own = radial_wavenumbers(inner, outer, mesh.symmetry, count=30)
        return own if high < own[-1] else np.linspace(low, high, 50)
    if mesh.box is None:
        # A winding domain holds waves longer than its diagonal, so there is a margin.
        fits = high * np.linalg.norm(sides) > math.pi / 2 or mesh.dimension < len(sides)
        return np.linspace(low, high, 50) if fits else np.array([2 * high])
    lowest = math.pi / sides * np.where(mesh.box["periodic"], 2, 1)
    if high > 30 * lowest.min():
        return np.linspace(low, high, 50)
    grid = np.array(list(itertools.product(*(np.arange(high // k + 2) * k for k in lowest))))
    return np.unique(np.linalg.norm(grid, axis=1))[1:]


def _phases(
    base: Setup, axes: dict[str, list[Any]], linearise: Lineariser, warnings: list[str]
) -> dict[str, Any]:
    if not axes:
        return {"phase": None, "phase_unstable": None, "thresholds": []}
    refusals = []

    def fastest(*values: float) -> FastestMode | None:
        try:
            scenario = base.changed(dict(zip(axes, values, strict=True)))
            return linearise(scenario).dispersion.fastest
        except InputError as error:
            refusals.append(f"at {', '.join(f'{value:g}' for value in values)}: {error}")
            return None

    points = [fastest(*values) for values in itertools.product(*axes.values())]
    if not any(points):
        raise InputError(f"No value of {' and '.join(axes)} can be analysed; {refusals[0]}")
    if refusals:
        warnings.append(f"{len(refusals)} point(s) are left empty, the first {refusals[0]}")
    shape = [len(values) for values in axes.values()]
    flags = [point and point.unstable for point in points]
    thresholds = []
    if len(axes) == 1:
        for (low, below), (high, above) in itertools.pairwise(
            zip(*axes.values(), flags, strict=True)
        ):
            if {below, above} == {True, False}:
                for _ in range(_BISECTIONS):
                    point = fastest(middle := (low + high) / 2)
                    same = (point and point.unstable) == below
                    low, high = (middle, high) if same else (low, middle)
                thresholds.append((low + high) / 2)
    return {
        "phase": np.reshape([point.rate if point else math.nan for point in points], shape),
        "phase_unstable": np.array(flags, dtype=object).reshape(shape),
        "thresholds": thresholds,
    }


def _current(found: Linearised, key: str) -> float | None:
    """The scenario's own value of a varied parameter, if it is one number."""
    for name in found.model.parameters:
        tree = found.formulas.named(name)
        if behind(found.model).key(name) == key and tree.is_function_of_time:
            return float(found.formulas.value(tree, {"t": 0.0}))
    return None


def _write(study: Stability, path: Path, base: Setup) -> None:
    folder.write_record(path, behind(study))
    folder.write_scenario(path, base)
    curve = zip(study.wavenumbers.tolist(), study.growth_rates.tolist(), strict=True)
    write_csv(path / "dispersion.csv", [{"k": k, "growth_rate": rate} for k, rate in curve])
    (path / "phase.csv").unlink(missing_ok=True)
    if axes := study.vary:
        columns = (np.ravel(behind(study)[name]).tolist() for name in ("phase", "phase_unstable"))
        rows = [
            dict(zip(axes, values, strict=True)) | {"growth_rate": rate, "unstable": flag}
            for values, rate, flag in zip(itertools.product(*axes.values()), *columns, strict=True)
        ]
        write_csv(path / "phase.csv", rows)
    study.plot(path / "stability.png")
