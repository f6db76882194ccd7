// Paints a panel's frame into a raster: the domain, the field, and the landmarks.
const packed = (hex) => parseInt(`ff${hex.slice(5)}${hex.slice(3, 5)}${hex.slice(1, 3)}`, 16); // as a pixel
const [GREY, DARK, RED, BLUE, ORANGE] = ["#999999", "#444444", "#e8362f", "#31688e", "#f07f13"].map(packed);
const VEIL = 0.28; // the opacity of all isosurfaces but the innermost
const plain = (red, green, blue) => Uint8Array.of(...new Uint8Array(768), red, green, blue);

function paint(panel, raster, sharpness) {
  const { data, quantity, frame } = panel, rises = panel.shares(frame.rises);
  const place = (where, heights) => panel.project(panel.array(where), sharpness, heights);
  const colours = quantity.scale ? plain(184, 184, 184) : plain(220, 230, 240);
  if (quantity.scale) colours.set(panel.array(quantity.scale.colours));
  const borders = place(data.borders, rises), borderColour = packed(quantity.border);
  if (data.stroke) raster.lines(borders, null, 1, () => GREY);
  const marks = data.isMap ? [] : place(frame.marks), radius = 3 * sharpness;
  for (let n = 0; n < marks.length; n += 3) {
    raster.dot(marks[n], marks[n + 1], marks[n + 2] + 4 * radius, radius, RED);
  }
  const look = { colours, edge: data.edges ? 0.5 + 0.5 * sharpness : 0 };
  (panel.solid ? paintSolid : paintSheet)(panel, raster, sharpness, look);
  if (data.hull && panel.settings.style !== "surface") {
    const glass = { colours: plain(150, 156, 165), ambient: 0.4, smooth: true, opacity: 0.09 };
    raster.triangles(place(data.hull.points), panel.array(data.hull.cells), glass);
  }
  raster.lines(place(data.outline), null, Math.max(sharpness, 1), () => DARK);
  raster.blend();
  if (!data.stroke) raster.lines(borders, null, 1, () => borderColour);
  const ends = panel.array(data.links).length / 3;
  raster.lines(place(data.links, rises.slice(-ends)), null, 2.5 * sharpness, () => ORANGE);
}

function paintSolid(panel, raster, sharpness, look) {
  const { settings, frame, quantity: { scale } } = panel;
  const [solid, field] = settings.isPreview ? [panel.preview, frame.preview] : [panel.solid, frame];
  for (const { points, cells, values, level, smooth, veil } of solid.surfaces(field, settings)) {
    raster.triangles(panel.project(points, sharpness), cells, {
      ...look, values, scale, level, smooth: smooth && !look.edge, ambient: settings.ambient,
      opacity: panel.data.opacity ?? (veil ? VEIL : 1),
    });
  }
}

// A map, a relief, a surface, a network or a curve.
function paintSheet(panel, raster, sharpness, look) {
  const { data, frame } = panel, { onCells } = data, { colours } = look;
  const sheet = data.meshes[frame.mesh], cells = panel.array(sheet.cells);
  const values = frame.values && panel.shares(frame.values);
  const heights = frame.heights ? panel.shares(frame.heights) : values;
  const points = panel.project(panel.array(sheet.points), sharpness, onCells ? null : heights);
  if (sheet.walls) paintWalls(panel, raster, sharpness, sheet, points, { values, colours });
  if (sheet.corners === 3) {
    const smooth = data.smooth && !data.edges;
    raster.triangles(points, cells, { ...look, values, onCells, smooth, ambient: data.ambient, opacity: data.opacity ?? 1 });
    return;
  }
  const width = data.isCurve ? 2 : clamp(data.stroke * panel.unit, 1, 4);
  raster.lines(points, cells, width * sharpness, (a, b, cell) => {
    if (data.isCurve || !values) return BLUE;
    const share = onCells ? values[cell] : (values[a] + values[b]) / 2;
    const k = Number.isNaN(share) ? 768 : 3 * Math.round(255 * share);
    return 0xff000000 | (colours[k + 2] << 16) | (colours[k + 1] << 8) | colours[k];
  });
}

// From a relief's rim down to the ground. Under streets they take the field's colours.
function paintWalls(panel, raster, sharpness, sheet, top, { values, colours }) {
  const ends = panel.array(sheet.walls), count = top.length / 3, ground = panel.data.box[0][2];
  const feet = panel.array(sheet.points).map((value, n) => (n % 3 === 2 ? ground : value));
  const points = new Float32Array(2 * top.length), cells = new Uint32Array(3 * ends.length);
  points.set(top);
  points.set(panel.project(feet, sharpness), top.length);
  for (let n = 0; n < ends.length; n += 2) {
    const a = ends[n], b = ends[n + 1];
    cells.set([a, b, b + count, a, b + count, a + count], 3 * n);
  }
  const shares = new Float64Array(2 * count);
  shares.set(values);
  const stone = { colours: plain(213, 210, 204), ambient: 0.6 };
  raster.triangles(points, cells, panel.data.stroke ? { values: shares, colours, ambient: 1 } : stone);
}
