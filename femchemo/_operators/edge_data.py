"""The sparse matrices behind the edge data of a tree, and the graphs on which they are summed."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._formulas.convolution import Kernel
from femchemo._formulas.trees import AT_BOUNDARY, ONE, Node
from femchemo._mesh.assembly import barycentric_gradients
from femchemo._mesh.boundary_gradient import boundary_gradient
from femchemo._mesh.topology import faces
from femchemo._operators.form.edges import Graph, edge_vector
from femchemo._operators.kernels.sliced_ell import Sliced, SlicedPattern
from femchemo._operators.unknowns import Unknowns

# The most entries that the matrix of a convolution may have: a few GB while it is built.
_MAX_PAIRS = 5e7


class Edges:
    """The directed edges (i, j) of a graph, in the order of a matrix with compressed rows."""

    def __init__(self, pattern: sparse.csr_array, regular: bool) -> None:
        self.pattern, self._regular = pattern, regular

    @cached_property
    def i(self) -> Ints:
        return np.repeat(np.arange(self.pattern.shape[0]), np.diff(self.pattern.indptr))

    @property
    def j(self) -> Ints:
        return self.pattern.indices

    @cached_property
    def layout(self) -> SlicedPattern:
        return SlicedPattern(self.pattern, self._regular)

    def entries(self, matrix: sparse.csr_array) -> Floats:
        """The matrix's entry on each edge."""
        if matrix is self.pattern:
            return matrix.data
        return matrix[self.i, self.j] if len(self.j) else np.empty(0)

    def matrix(self, entries: Floats | float) -> sparse.csr_array:
        values = np.broadcast_to(entries, len(self.j)).copy()
        return sparse.csr_array((values, self.j, self.pattern.indptr), self.pattern.shape)


class EdgeData:
    """Each matrix is made when it is first needed. `on_cells` gives a tree's mean on each cell."""

    def __init__(self, unknowns: Unknowns, on_cells: Callable[[Node], Floats]) -> None:
        self.unknowns, self.mesh, self._on_cells = unknowns, unknowns.mesh, on_cells
        self._matrices: dict[Node, sparse.csr_array] = {}
        self._edges: dict[Graph, Edges] = {}
        self._sliced: dict[tuple[Graph, Node], Sliced] = {}

    def matrix(self, data: Node) -> sparse.csr_array:
        """The matrix of some edge data. Do not change it."""
        if data not in self._matrices:
            match data.op:
                case "weight":
                    matrix = self._weights(data.args, data.value)
                case "edge vector":
                    matrix = self._edge_vectors(*data.value)
                case "gradient weight" if data.value >= AT_BOUNDARY:
                    matrix = self._boundary_gradient[data.value - AT_BOUNDARY]
                case "gradient weight":
                    on_grid = self.mesh.lattice is not None
                    matrix = self._central(data.value) if on_grid else self._gradient[data.value]
                case _:
                    matrix = self._convolution(data.value)
            matrix.sort_indices()
            self._matrices[data] = matrix
        return self._matrices[data]

    def edges(self, graph: Graph) -> Edges:
        if graph not in self._edges:
            pattern, *others = map(self.matrix, graph)
            for matrix in others:
                pattern = abs(pattern) + abs(matrix)
            self._edges[graph] = Edges(pattern, self.mesh.box is not None)
        return self._edges[graph]

    def sliced(self, graph: Graph, data: Node) -> Sliced:
        if data.op == "edge vector" and not self.mesh.links:
            data = edge_vector(data.value[0])  # both kinds are equal, and share their memory
        if (graph, data) not in self._sliced:
            edges = self.edges(graph)
            self._sliced[graph, data] = edges.layout.sliced(edges.entries(self.matrix(data)))
        return self._sliced[graph, data]

    def _weights(self, entries: tuple[Node, ...], involution: float) -> sparse.csr_array:
        """From the mean of the conductivity, or of its matrix, over the corners of each cell."""
        if involution:
            return self._mirrored(self.matrix(Node("weight", entries, 0.0)), involution)
        if entries == (ONE,):
            return self.unknowns.weights()
        values, axes = (
            np.array([self._on_cells(tree) for tree in entries]),
            math.isqrt(len(entries)),
        )
        return self.unknowns.weights(values[0] if axes == 1 else values.T.reshape(-1, axes, axes))

    def _mirrored(self, weights: sparse.csr_array, beta: float) -> sparse.csr_array:
        """The weights of K - beta K J, where J mirrors the line about its middle."""
        mesh = self.mesh
        x: Floats = mesh.points[self.unknowns.nodes, 0]
        mirror = np.empty(len(x), np.int64)
        mirror[np.argsort(x)] = np.argsort(x)[::-1]
        symmetric = np.ptp(x + x[mirror]) <= 1e-9 * np.ptp(x)
        if mesh.points.shape[1] != 1 or mesh.periodic or not symmetric:
            raise InputError(
                "the involution needs a mesh of a line that is symmetric about its middle and not "
                "periodic, such as box = [[-1], [1]]."
            )
        if abs(weights - weights[mirror][:, mirror]).max() > 1e-8 * abs(weights).max():
            raise InputError(
                "the involution needs a diffusion that is even about the middle of the line. Write "
                "it in abs(x) or x^2."
            )
        stiffness = sparse.diags_array(weights.sum(axis=1)) - weights
        full = beta * stiffness.tocsr()[:, mirror] - stiffness
        upper = sparse.triu(full + full.T, k=1) / 2
        return sparse.csr_array(upper + upper.T)

    def _edge_vectors(self, axis: int, on_links: bool = True) -> sparse.csr_array:
        """x_j - x_i is taken inside a cell, and so is right across a periodic seam too."""
        size, nodes = self.unknowns.size, faces(self.mesh.cells, 2)
        i, j = self.unknowns.of_node[nodes].astype(np.int64).T
        increments = np.diff(self.mesh.points[nodes, axis])[:, 0]
        if on_links and self.mesh.links:
            links = self.mesh.link_edges
            i, j = np.hstack([[i, j], self.unknowns.of_node[self.mesh.masters[links.pairs]].T])
            increments = np.append(increments, links.vectors[:, axis])
        distinct = np.unique(np.minimum(i, j) * size + np.maximum(i, j), return_index=True)[1]
        half = sparse.csr_array(
            (increments[distinct], (i[distinct], j[distinct])), shape=(size, size)
        )
        return sparse.csr_array(half - half.T)

    def _central(self, axis: int) -> sparse.csr_array:
        """Central differences, which unlike a grid's triangles have its mirror symmetry."""
        e = self._edge_vectors(axis)
        we = self.unknowns.weights() * e
        we = sparse.diags_array(1 / (we * e).sum(axis=1)) @ we
        return (we - sparse.diags_array(we.sum(axis=1))).tocsr()

    @cached_property
    def _gradient(self) -> list[sparse.csr_array]:
        """Gradient recovery by the lumped L2 projection, with a matrix for each axis.

        The gradient at a node is the mean of those in its cells, weighted by their measures. Along
        a radius these are their lengths, and the gradient vanishes at the centre.
        """
        mesh, unknowns = self.mesh, self.unknowns
        gradients = barycentric_gradients(mesh)
        count, per_cell = mesh.cells.shape
        places = np.repeat(np.arange(count), per_cell), unknowns.of_node[mesh.cells].ravel()

        def by_cell(values: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array((values.ravel(), places), shape=(count, unknowns.size))

        measures = mesh.unweighted_measures
        shares, inverse_mass = by_cell(np.repeat(measures / per_cell, per_cell)), 1 / unknowns.mass
        if mesh.symmetry:
            inverse_mass = (mesh.points[unknowns.nodes, 0] > 0) / shares.sum(axis=0)
        gather = (sparse.diags_array(inverse_mass) @ shares.T).tocsr()
        return [gather @ by_cell(part) for part in gradients.transpose(2, 0, 1)]

    @cached_property
    def _boundary_gradient(self) -> list[sparse.csr_array]:
        unknowns, nodes = self.unknowns, np.arange(len(self.mesh.points))
        unfold = sparse.csr_array((np.ones(len(nodes)), (nodes, unknowns.of_node)))
        return [part[unknowns.nodes] @ unfold for part in boundary_gradient(self.mesh)]

    def _convolution(self, kernel: Kernel) -> sparse.csr_array:
        """The integral over the part of a ball in the domain, by quadrature with the lumped mass.

        A node near the ball's surface counts by the part of its own width that is inside. The rows
        of an average are scaled to the sum 1. A node's distance from itself counts as a part of its
        width, a sixth on a line. That is Euler and Maclaurin's correction for a cusp at r = 0.
        """
        from scipy.spatial import KDTree

        mesh, mass, radius = self.mesh, self.unknowns.mass, kernel.radius
        name = "convolve" if kernel.formula else "average"
        longest = np.linalg.norm(mesh.periods, axis=1).min(initial=math.inf)
        if not 0 < radius <= longest:
            raise InputError(
                f"{name}() has the radius {radius:g}. Give a positive one, and on a periodic mesh "
                "at most the period."
            )
        points, width = mesh.points[self.unknowns.nodes], mass ** (1 / mesh.dimension)
        tree, farthest = KDTree(points), radius + width.max() / 2
        few = points[:: 1 + len(points) // 200]
        pairs = tree.query_ball_point(few, farthest, return_length=True).mean() * len(points)
        if pairs > _MAX_PAIRS:
            raise InputError(
                f"{name}() with the radius {radius:g} joins {pairs:.2g} pairs of nodes, and the "
                f"limit is {_MAX_PAIRS:g}. Use a smaller radius or a coarser mesh."
            )
        weights = sparse.csr_array((len(points),) * 2)
        own_distance = mesh.dimension / (2 * mesh.dimension + 4)
        for shift in mesh.images:
            images = KDTree(points + shift)
            near = tree.sparse_distance_matrix(images, farthest, output_type="ndarray")
            inside = np.clip((radius - near["v"]) / width[near["j"]] + 0.5, 0, 1)
            distances = np.where(near["v"] > 0, near["v"], own_distance * width[near["j"]])
            entries = kernel.values(distances) * inside * mass[near["j"]], (near["i"], near["j"])
            weights += sparse.csr_array(entries, shape=weights.shape)
        if not (np.isfinite(weights.data).all() and np.isfinite(kernel.values(np.zeros(1)))):
            raise InputError(
                f"the kernel of convolve() must be finite from r = 0 to {radius:g}. Round off a "
                "pole, as in 1 / (r + 0.01)."
            )
        if kernel.formula:
            return weights
        return (sparse.diags_array(1 / weights.sum(axis=1)) @ weights).tocsr()
