// What lies under the pointer in a panel: a hotspot, a district or a place in a solid, a value.
function probe(panel, x, y) {
  const { raster, origin, centre, unit } = panel;
  if (!raster || Math.min(x, y) < 0 || x >= panel.width || y >= panel.height) return "";
  const sharpness = raster.height / panel.height;
  const pixel = Math.round(sharpness * y) * raster.width + Math.round(sharpness * x);
  const depth = panel.data.turns ? raster.probedDepth[pixel] / sharpness : 0, value = raster.probed[pixel];
  const seen = [centre[0] + (x - origin[0]) / unit, centre[1] - (y - origin[1]) / unit, depth / unit];
  const point = [0, 1, 2].map((k) => dot(seen, [panel.right[k], panel.up[k], panel.eye[k]]));
  const marks = panel.project(panel.array(panel.frame.marks), 1).subarray(0, 3 * panel.numbers);
  const mark = marks.findIndex((u, n) => n % 3 === 0 && Math.hypot(u - x, marks[n + 1] - y) < 6);
  const parts = [mark >= 0 && `hotspot ${mark / 3 + 1}`, districtAt(panel, point)];
  if (Number.isFinite(value)) parts.push(panel.solid ? solidText(panel, point, value) : shareText(panel, value));
  return parts.filter(Boolean).join(" · ");
}

// By the even–odd rule.
function districtAt(panel, [east, north]) {
  const { names, paths } = panel.data.districts;
  return names.find((_, row) => {
    const p = panel.array(paths[row]);
    let inside = false;
    for (let n = 3; n < p.length; n += 3) {
      const share = (north - p[n - 2]) / (p[n + 1] - p[n - 2]);
      const crosses = p[n - 2] > north !== p[n + 1] > north;
      if (crosses && east < p[n - 3] + share * (p[n] - p[n - 3])) inside = !inside;
    }
    return inside;
  });
}

// A surface stores shares of the colour bar, which stop at its ends.
function shareText({ quantity: { scale } }, share) {
  const sign = scale.below && share < 1e-6 ? "≤" : scale.above && share > 1 - 1e-6 ? "≥" : "≈";
  return `${sign} ${rounded(scale, valueAt(scale, share))}`;
}

// A solid stores the values themselves, except under the foot of a log scale.
function solidText({ data: { box }, frame, quantity: { scale }, viewer }, point, value) {
  const place = viewer.data.solid.coordinates.map((range, k) => (
    rounded(range, valueAt(range, (point[k] - box[0][k]) / (box[1][k] - box[0][k])))));
  const [sign, shown] = scale.log && scale.below && value < scale.low ? ["≤", scale.low] : ["≈", value];
  return `(${place.join(", ")}) · ${sign} ${rounded(frame, shown)}`;
}
