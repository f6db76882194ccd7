"""The four convergence tables of the SPIMEX paper (Wang, Xiong and Zhang)."""

import argparse
from pathlib import Path

import numpy as np

import femchemo as fc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two short, coarse levels")
parser.add_argument("--out", type=Path, default=Path("paper-convergence"))
options = parser.parse_args()

STUDIES = {
    "space": {"levels": 5, "reference": {"mesh.cells": 512}},
    "time": {
        "levels": 5,
        "reference": {"time.step": 1e-5},
        "set": {"mesh.cells": 128, "time.end": 0.2, "time.step": 2e-3},
    },
}
if options.quick:
    short = {"time.end": 0.01, "time.step": 2e-3}
    STUDIES = {
        "space": {"levels": 2, "reference": {"mesh.cells": 32}, "set": short},
        "time": {"levels": 2, "reference": {"time.step": 1e-4}, "set": short},
    }

lines = []
for scenario, signal in (("convergence", "A"), ("convergence-epidemic", "p")):
    densities = [name for name in fc.Scenario.load(scenario).model.fields if name != signal]
    for along, settings in STUDIES.items():
        study = fc.refine(scenario, along=along, **settings)
        l2 = np.sqrt(sum(study[f"{name}_l2"] ** 2 for name in densities))
        lines += [
            f"{scenario}, in {along}, discrete norms",
            "h          step      densities L2  signal H1",
        ]
        for row in zip(study["h"], study["step"], l2, study[f"{signal}_h1"], strict=True):
            lines.append("{:<10g} {:<9g} {:.4e}    {:.4e}".format(*row))
        lines.append("")

options.out.mkdir(parents=True, exist_ok=True)
(options.out / "tables.txt").write_text("\n".join(lines))
print("\n".join(lines))
