"""A field's diffusion as a random walk on the edges of the mesh."""

from typing import NamedTuple

from scipy import sparse

from femchemo._base.errors import InputError
from femchemo._formulas.trees import ONE, ZERO, Node
from femchemo._operators.form.edges import weight
from femchemo._operators.nodal_formulas import BoundFormulas


class Walk(NamedTuple):
    """Diffusion carries something from i to j at the rate `pace * hops[i, j]`."""

    hops: sparse.csr_array  # w_ij / m_i
    pace: Node  # a number, or a formula in t


def walk_of(name: str, formulas: BoundFormulas) -> Walk:
    unknowns, written = formulas.unknowns, formulas.model.fields[name].diffusion
    transport = next(equation for equation in formulas.equations if equation.name == name).transport
    if not transport.diffusion:
        return Walk(sparse.csr_array((unknowns.size, unknowns.size)), ZERO)
    (conductivity, pace), *others = transport.diffusion.items()
    if others or not pace.is_function_of_time:
        raise InputError(
            f"Agents cannot follow the diffusion of {name}, {written}. It may be a formula in "
            "space times one in t, and must not depend on the fields."
        )
    weights = formulas.edge_data.matrix(weight(conductivity))
    if negative := int((weights.data < 0).sum()) // 2:
        place = unknowns.describe(int(weights.indices[weights.data.argmin()]))
        remedy = (
            "Use a Delaunay mesh, such as mesh.outline gives without mesh.refine, or mesh.box "
            "with cells"
            if conductivity == ONE or (unknowns.weights().data < 0).any()
            else f"The diffusion {written} is too uneven for it. Smooth that, or use mesh.box "
            "with cells"
        )
        raise InputError(
            f"Agents cannot walk on this mesh: it has {negative} negative edge weight(s), the "
            f"worst at {place}, and those would be negative probabilities. {remedy}."
        )
    return Walk(sparse.csr_array(sparse.diags_array(1 / unknowns.mass) @ weights), pace)
