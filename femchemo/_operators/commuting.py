"""The sums over districts in present() and exposure(), as products of three sparse matrices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._mesh.flows import Flows
from femchemo._operators.unknowns import Unknowns
from femchemo._places.layers.flows import district_shares


class DistrictMap(NamedTuple):
    """The linear map `spread @ trips @ integrals`. Multiplied out, it would be dense."""

    spread: sparse.csr_array  # from a value in each district to one at each unknown
    trips: sparse.sparray  # from district to district
    integrals: sparse.csr_array  # from the unknowns to the integral over each district

    def __call__(self, q: Floats) -> Floats:
        return self.spread @ (self.trips @ (self.integrals @ q))


class Commuting:
    """The terms of _formulas/commuting.py on a mesh.

    S_kn is the part of the lumped mass m_n that lies in district k, so |k| = sum_n S_kn. With Q for
    P without its diagonal, and the diagonal matrices M of the m_n and A of the |k|,

        visited = M^-1 S' Q A^-1 S,        visitors = M^-1 S' A^-1 Q' S.

    So M visitors is the transpose of M visited. Each row of exposure() sums to 1, and its adjoint
    present() therefore conserves mass. On ground in no district, everybody is `staying`.
    """

    def __init__(self, flows: Flows, unknowns: Unknowns) -> None:
        S = district_shares(unknowns.mesh, flows.districts)[:, unknowns.order]
        areas = S.sum(axis=1)
        on_mesh = sparse.diags_array((areas > 0) * 1.0)
        trips = on_mesh @ flows.trips @ on_mesh
        totals = trips.sum(axis=1)
        P = sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ trips
        Q = P - sparse.diags_array(P.diagonal())
        per_area = sparse.csr_array(Q @ sparse.diags_array(1 / np.where(areas > 0, areas, 1)))
        spread = sparse.csr_array(sparse.diags_array(1 / unknowns.mass) @ S.T)
        self.shares, self.districts = S, len(areas)
        self.staying: Floats = np.maximum(1 - spread @ Q.sum(axis=1), 0)
        self.maps = {
            "visited": DistrictMap(spread, per_area, S),
            "visitors": DistrictMap(spread, per_area.T, S),
        }
