// The surfaces that each style shows of a field on tetrahedra, from the data of solids.py.
class Solid {
  constructor(arrays, meshes) {
    Object.assign(this, { arrays, meshes, made: new Map(), sections: {} });
  }

  load(frame) {
    const { arrays } = this, { points, cells, boundary } = this.meshes[frame.mesh], steps = arrays.get(frame.values);
    const table = Float64Array.from({ length: STEPS + 2 }, (_, n) => (n > STEPS ? NaN : valueAt(frame, n / STEPS)));
    const values = new Float64Array(steps.length);
    for (let n = 0; n < steps.length; n++) values[n] = table[steps[n]];
    this.frame = frame;
    this.mesh = { points: arrays.get(points), values, cells: arrays.get(cells) };
    this.boundary = { ...this.mesh, cells: arrays.get(boundary) };
    this.made.clear();
  }

  // In the order of drawing. Only what has changed since the last call is cut again.
  surfaces(frame, { style, planes, levels, signed }) {
    if (frame !== this.frame) this.load(frame);
    const before = this.made, made = this.made = new Map();
    const cached = (method, ...given) => {
      const key = JSON.stringify([method.name, given]);
      return made.set(key, before.get(key) ?? method.apply(this, given)).get(key);
    };
    if (style === "slices") return planes.map((plane) => cached(this.slice, plane));
    if (style === "clip") return cached(this.clip, planes);
    if (style === "isosurface" && levels.length) {
      // A surface encloses the higher values or, under 0 on a diverging scale, the lower ones.
      return [1, -1].flatMap((sign) => {
        const nested = levels.filter((level) => (signed && level < 0 ? -1 : 1) === sign);
        nested.sort((a, b) => sign * (b - a));
        return nested.flatMap((level, n) => cached(this.isosurface, level, sign, nested[n - 1]));
      }).sort((a, b) => a.veil - b.veil);
    }
    return [this.boundary];
  }

  // The cells that a plane crosses stay the same from frame to frame, unless the mesh adapts.
  slice(plane) {
    const { mesh } = this;
    let section = this.sections[plane.normal];
    if (section?.offset !== plane.offset || section.cells !== mesh.cells) {
      const distances = distanceBehind(plane, mesh);
      section = { offset: plane.offset, cells: mesh.cells, distances, crossed: crossedTetrahedra(mesh, distances) };
      this.sections[plane.normal] = section;
    }
    return marchingTetrahedra(mesh, section.distances, section.crossed);
  }

  // What lies behind all the planes.
  clip(planes) {
    const cutBy = (surface, plane) => clipTriangles(surface, distanceBehind(plane, surface));
    const faces = planes.map((plane) => planes.filter((other) => other !== plane).reduce(cutBy, this.slice(plane)));
    return [...faces, planes.reduce(cutBy, this.boundary)];
  }

  // With the cap that closes it at the walls. It is translucent if it encloses an `inner` level.
  isosurface(level, sign, inner) {
    const excess = this.mesh.values.map((value) => sign * (value - level)), veil = inner !== undefined;
    let cap = clipTriangles(this.boundary, excess);
    if (veil) cap = clipTriangles(cap, cap.values.map((value) => sign * (inner - value)));
    return [{ ...marchingTetrahedra(this.mesh, excess), level, veil, smooth: true }, { ...cap, level, veil }];
  }
}

function distanceBehind({ normal: [x, y, z], offset }, { points }) {
  const distances = new Float64Array(points.length / 3);
  for (let n = 0; n < distances.length; n++) {
    distances[n] = offset - x * points[3 * n] - y * points[3 * n + 1] - z * points[3 * n + 2];
  }
  return distances;
}
