// Triangles and lines with a depth buffer. It needs no WebGL, which many browsers turn off.
class Raster {
  constructor(width, height) {
    Object.assign(this, { width, height });
    this.image = new ImageData(width, height);
    this.pixels = new Uint32Array(this.image.data.buffer);
    this.depth = new Float32Array(width * height);
    // For the pointer: the value of the opaque surface at each pixel, or else of a translucent one.
    this.probed = new Float64Array(width * height);
    this.probedDepth = new Float32Array(width * height);
    // Of the translucent layers: red, green, blue and 1, weighted by opacity; and the light let through.
    this.sums = new Float32Array(4 * width * height);
    this.transmitted = new Float32Array(width * height);
  }

  clear() {
    this.pixels.fill(0xffffffff);
    this.depth.fill(-Infinity);
    this.probed.fill(NaN);
    this.probedDepth.fill(-Infinity);
    this.sums.fill(0);
    this.transmitted.fill(1);
  }

  // `p` holds x, y and depth in pixels. `look` has the values, which without a `scale` are
  // shares of the colour bar, perhaps one `level` that gives all the colour, the colours, and how
  // the triangles are lit and edged, and their opacity. Translucent ones must come last.
  triangles(p, cells, look) {
    const { width, height, pixels, depth, probed, probedDepth, sums, transmitted } = this;
    const { values, scale, level, onCells, colours, edge, opacity = 1 } = look;
    const isLevel = level !== undefined, levelShare = isLevel ? shareOf(scale, level) : NaN;
    const light = look.ambient < 1 ? lighting(p, cells, look) : null;
    for (let n = 0; n < cells.length; n += 3) {
      const a = cells[n], b = cells[n + 1], c = cells[n + 2];
      const ax = p[3 * a], ay = p[3 * a + 1], bx = p[3 * b], by = p[3 * b + 1];
      const cx = p[3 * c], cy = p[3 * c + 1];
      const left = Math.max(Math.ceil(Math.min(ax, bx, cx)), 0);
      const right = Math.min(Math.floor(Math.max(ax, bx, cx)), width - 1);
      const top = Math.max(Math.ceil(Math.min(ay, by, cy)), 0);
      const bottom = Math.min(Math.floor(Math.max(ay, by, cy)), height - 1);
      const area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax);
      if (left > right || top > bottom || !area) continue;
      const az = p[3 * a + 2], bz = p[3 * b + 2], cz = p[3 * c + 2], own = n / 3;
      let va = NaN, vb = NaN, vc = NaN, la = 1, lb = 1, lc = 1, ea = 0, eb = 0, ec = 0;
      if (values && onCells) va = vb = vc = values[own];
      else if (values) { va = values[a]; vb = values[b]; vc = values[c]; }
      if (light && look.smooth) { la = light[a]; lb = light[b]; lc = light[c]; }
      else if (light) la = lb = lc = light[own];
      if (edge) {
        ea = edge * Math.hypot(bx - cx, by - cy) / Math.abs(area);
        eb = edge * Math.hypot(ax - cx, ay - cy) / Math.abs(area);
        ec = edge * Math.hypot(ax - bx, ay - by) / Math.abs(area);
      }
      const edgeShade = Math.min(0.2 + 1.3 * Math.min(ea, eb, ec), 0.85);
      // The gradients of the barycentric coordinates u and v, which vanish at c.
      const ux = (by - cy) / area, uy = (cx - bx) / area, vx = (cy - ay) / area, vy = (ax - cx) / area;
      for (let y = top; y <= bottom; y++) {
        for (let x = left; x <= right; x++) {
          const u = ux * (x - cx) + uy * (y - cy), v = vx * (x - cx) + vy * (y - cy), w = 1 - u - v;
          if (u < -1e-6 || v < -1e-6 || w < -1e-6) continue;
          const at = y * width + x, z = u * az + v * bz + w * cz;
          if (z <= depth[at]) continue;
          const value = u * va + v * vb + w * vc, share = isLevel ? levelShare : scale ? shareOf(scale, value) : value;
          const k = share === share ? 3 * (Math.min(Math.max(share * 256, 0), 255) | 0) : 768;
          let shade = u * la + v * lb + w * lc;
          if (edge) shade *= edgeShade + (1 - edgeShade) * Math.min(u / ea, v / eb, w / ec, 1);
          const red = Math.min(colours[k] * shade, 255);
          const green = Math.min(colours[k + 1] * shade, 255);
          const blue = Math.min(colours[k + 2] * shade, 255);
          if (opacity === 1 || (z > probedDepth[at] && values && depth[at] === -Infinity)) {
            probed[at] = value;
            probedDepth[at] = z;
          }
          if (opacity === 1) {
            depth[at] = z;
            pixels[at] = 0xff000000 | (blue << 16) | (green << 8) | red;
          } else {
            sums[4 * at] += opacity * red;
            sums[4 * at + 1] += opacity * green;
            sums[4 * at + 2] += opacity * blue;
            sums[4 * at + 3] += opacity;
            transmitted[at] *= 1 - opacity;
          }
        }
      }
    }
  }

  // Blends in the translucent layers by their weighted average (Bavoil and Myers, 2008), which needs no sorting.
  blend() {
    const { sums, transmitted, image: { data } } = this;
    for (let at = 0; at < transmitted.length; at++) {
      if (transmitted[at] === 1) continue;
      const weight = (1 - transmitted[at]) / sums[4 * at + 3];
      for (let k = 4 * at; k < 4 * at + 3; k++) data[k] = transmitted[at] * data[k] + weight * sums[k];
    }
  }

  // `colourOf` gives the packed colour of a segment from the numbers of its ends.
  lines(p, ends, thickness, colourOf) {
    const count = ends ? ends.length : p.length / 3;
    for (let n = 0; n < count; n += 2) {
      const a = ends ? ends[n] : n, b = ends ? ends[n + 1] : n + 1, colour = colourOf(a, b, n / 2);
      const x = p[3 * a], y = p[3 * a + 1], z = p[3 * a + 2];
      const dx = p[3 * b] - x, dy = p[3 * b + 1] - y, dz = p[3 * b + 2] - z;
      const steps = Math.min(Math.ceil(Math.max(Math.abs(dx), Math.abs(dy), 1)), 1e5);
      for (let s = 0; s <= steps; s++) {
        const t = s / steps;
        this.dot(x + t * dx, y + t * dy, z + t * dz + 2 + 2 * thickness, thickness / 2, colour);
      }
    }
  }

  dot(x, y, z, radius, colour) {
    const { width, height, pixels, depth } = this, reach = Math.max(radius * radius, 0.5);
    const right = Math.min(Math.ceil(x + radius) - 1, width - 1);
    const bottom = Math.min(Math.ceil(y + radius) - 1, height - 1);
    for (let row = Math.max(Math.ceil(y - radius), 0); row <= bottom; row++) {
      for (let column = Math.max(Math.ceil(x - radius), 0); column <= right; column++) {
        const at = row * width + column;
        if (z < depth[at] || (radius > 1 && (row - y) ** 2 + (column - x) ** 2 > reach)) continue;
        pixels[at] = colour;
        depth[at] = z;
      }
    }
  }
}

// The brightness of each node if the surface is smooth, and otherwise of each triangle.
function lighting(p, cells, { smooth, ambient }) {
  const normals = new Float32Array(smooth ? p.length : cells.length);
  for (let n = 0; n < cells.length; n += 3) {
    const a = 3 * cells[n], b = 3 * cells[n + 1], c = 3 * cells[n + 2];
    const ux = p[b] - p[a], uy = p[b + 1] - p[a + 1], uz = p[b + 2] - p[a + 2];
    const vx = p[c] - p[a], vy = p[c + 1] - p[a + 1], vz = p[c + 2] - p[a + 2];
    const z = ux * vy - uy * vx, facing = z < 0 ? -1 : 1;
    for (let k = 0; k < (smooth ? 3 : 1); k++) {
      const at = smooth ? 3 * cells[n + k] : n;
      normals[at] += facing * (uy * vz - uz * vy);
      normals[at + 1] += facing * (uz * vx - ux * vz);
      normals[at + 2] += facing * z;
    }
  }
  const light = new Float32Array(normals.length / 3);
  for (let n = 0; n < light.length; n++) {
    const x = normals[3 * n], y = normals[3 * n + 1], z = normals[3 * n + 2];
    const lit = 0.78 * Math.max(-0.4 * x - 0.72 * y + 0.57 * z, 0) + 0.55 * z;
    light[n] = ambient + (1 - ambient) * lit / (Math.sqrt(x * x + y * y + z * z) || 1);
  }
  return light;
}
