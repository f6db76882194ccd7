// Level sets of a function f that is linear on each cell. A mesh has `points` (three numbers to
// a node), nodal `values` and `cells`, and so has each result. Cells where f is NaN are left out.

// Where in `cells` the tetrahedra start on which f changes its sign.
function crossedTetrahedra({ cells }, f) {
  const positive = new Uint8Array(f.length), crossed = [];
  for (let n = 0; n < f.length; n++) positive[n] = f[n] > 0 ? 1 : f[n] <= 0 ? 0 : 4;
  for (let n = 0; n < cells.length; n += 4) {
    const count = positive[cells[n]] + positive[cells[n + 1]] + positive[cells[n + 2]] + positive[cells[n + 3]];
    if (count > 0 && count < 4) crossed.push(n);
  }
  return crossed;
}

// The surface f = 0 in a mesh of tetrahedra, by marching tetrahedra (Doi and Koide, 1991).
function marchingTetrahedra(mesh, f, crossed = crossedTetrahedra(mesh, f)) {
  const { cells } = mesh, surface = new SurfaceBuilder(mesh, f), inner = [0, 0, 0], outer = [0, 0, 0];
  const crossing = (i, o) => surface.vertex(inner[i], outer[o]);
  for (const n of crossed) {
    let count = 0;
    for (let k = 0; k < 4; k++) {
      if (f[cells[n + k]] > 0) inner[count++] = cells[n + k];
      else outer[k - count] = cells[n + k];
    }
    if (count === 1) surface.polygon([crossing(0, 0), crossing(0, 1), crossing(0, 2)]);
    else if (count === 3) surface.polygon([crossing(0, 0), crossing(1, 0), crossing(2, 0)]);
    else surface.polygon([crossing(0, 0), crossing(0, 1), crossing(1, 1), crossing(1, 0)]);
  }
  return surface.finish();
}

// The part of a mesh of triangles where f > 0, by Sutherland–Hodgman clipping.
function clipTriangles(mesh, f) {
  const { cells } = mesh, surface = new SurfaceBuilder(mesh, f);
  for (let n = 0; n < cells.length; n += 3) {
    if (Number.isNaN(f[cells[n]] + f[cells[n + 1]] + f[cells[n + 2]])) continue;
    const corners = [];
    for (let k = 0; k < 3; k++) {
      const a = cells[n + k], b = cells[n + (k + 1) % 3];
      if (f[a] > 0) corners.push(surface.vertex(a, a));
      if (f[a] > 0 !== f[b] > 0) corners.push(f[a] > 0 ? surface.vertex(a, b) : surface.vertex(b, a));
    }
    surface.polygon(corners);
  }
  return surface.finish();
}

// Neighbouring cells share their vertices, which smooth shading needs.
class SurfaceBuilder {
  constructor(mesh, f) {
    Object.assign(this, { mesh, f, points: [], values: [], cells: [] });
    // For each node, a linked list of the vertices on its edges.
    Object.assign(this, { first: new Int32Array(f.length).fill(-1), next: [], otherEnd: [] });
  }

  // The zero of f on the edge from a, where f > 0, to b; or the node itself if a = b.
  vertex(a, b) {
    const { first, next, otherEnd, f } = this, { points, values } = this.mesh;
    for (let known = first[a]; known >= 0; known = next[known]) if (otherEnd[known] === b) return known;
    const t = a === b ? 0 : f[a] / (f[a] - f[b]);
    for (let k = 0; k < 3; k++) this.points.push(points[3 * a + k] + t * (points[3 * b + k] - points[3 * a + k]));
    this.values.push(values[a] + t * (values[b] - values[a]));
    otherEnd.push(b);
    next.push(first[a]);
    first[a] = next.length - 1;
    return first[a];
  }

  polygon(corners) {
    for (let k = 2; k < corners.length; k++) this.cells.push(corners[0], corners[k - 1], corners[k]);
  }

  finish() {
    const { points, values, cells } = this;
    return { points: new Float32Array(points), values: new Float64Array(values), cells: new Uint32Array(cells) };
  }
}
