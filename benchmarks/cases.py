"""The problems on which femchemo and the others are timed."""

import math
from collections.abc import Callable

import femchemo as fc


def hotspots(D: float, **time: object) -> fc.Scenario:
    """Example 2 of the SPIMEX paper."""
    mesh = fc.Mesh.box([[0, 0], [2 * math.pi] * 2], 256, periodic=True)
    bumps = " + bumps(30, 0.02, 0.005, seed=1)"
    initial = {"rho": "0.0985" + bumps, "A": "0.1596" + bumps}
    return fc.Scenario(fc.Crime(D=D, eta=0.03), mesh, initial, **time)


def chicago(size: float) -> fc.Scenario:
    return fc.Scenario.load("chicago", {"mesh.size": size, "time.step": 0.01})


def waves() -> fc.Scenario:
    """Example 6 of the SPIMEX paper."""
    mesh = fc.Mesh.box([[0, 0], [1, 1]], 128, periodic=True)
    initial = dict.fromkeys(["E", "P", "A", "Im", "Ip"], "bumps(30, 0.001, 0.01)")
    initial["S"] = "1 - E - P - A - Im - Ip"
    return fc.Scenario(fc.Epidemic(D=0.00035, eta=0.03125), mesh, initial, end=120, step=0.1)


CASES: dict[str, Callable[[], fc.Scenario]] = {
    "crime, periodic 256²": lambda: hotspots(0.1, end=800, step=0.01),
    "crime, Chicago 8k": lambda: chicago(0.284),
    "crime, Chicago 60k": lambda: chicago(0.102),
    "epidemic, periodic 128²": waves,
}
