// What is written over a viewer's picture: axes, bars, names and numbers. Lengths are in pixels.
const FONT = 13, SMALL = 11, INK = "#222", MARK = "#e8362f";
const OVERHANG = 1.5; // how many times as wide as its district a name may be

function stroke(pen, ...points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function writeWithRim(pen, text, x, y, ink = INK, rim = "#fff") {
  pen.save();
  Object.assign(pen, { fillStyle: ink, strokeStyle: rim, lineWidth: 2.5, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
  pen.restore();
}

// Every k-th tick, so that texts of this size do not touch.
function spaced(ticks, length, size) {
  const gap = ticks.length > 1 ? length * (ticks[1][0] - ticks[0][0]) : Infinity;
  return ticks.filter((_, n) => n % Math.max(Math.ceil(size / gap), 1) === 0);
}

const widest = (pen, ticks) => Math.max(...ticks.map(([, text]) => pen.measureText(text).width));

// Of the box's four edges along an axis, the lowest or leftmost is on its silhouette.
function axisEdge(view, axis) {
  const { box } = view.data;
  const edges = [0, 1, 2, 3].map((k) => [0, 1].map((end) => {
    const sides = [];
    [sides[axis], sides[(axis + 1) % 3], sides[(axis + 2) % 3]] = [end, k & 1, k >> 1];
    return view.project(sides.map((side, along) => box[side][along]), 1);
  }));
  const [[ax, ay], [bx, by]] = edges[0], length = Math.hypot(bx - ax, by - ay);
  let away = [(ay - by) / length, (bx - ax) / length];
  if (Math.abs(away[1]) < 0.01 ? away[0] > 0 : away[1] < 0) away = away.map((part) => -part);
  const reach = ([[x, y]]) => x * away[0] + y * away[1];
  return { ends: edges.reduce((a, b) => (reach(b) > reach(a) ? b : a)), away, length };
}

function drawAxes(pen, view) {
  const taken = [];
  view.quantity.axes.forEach((entry, axis) => {
    if (!entry) return;
    const { ends: [a, b], away, length } = axisEdge(view, axis);
    if (!(length > 30)) return;
    const at = (share, out) => [0, 1].map((k) => a[k] + share * (b[k] - a[k]) + out * away[k]);
    const width = widest(pen, entry.ticks), [across, up] = away.map(Math.abs);
    const depth = across * width + up * FONT;
    stroke(pen, a, b);
    for (const [share, text] of spaced(entry.ticks, length, up * (width + 8) + across * FONT)) {
      stroke(pen, at(share, 0), at(share, 4));
      const own = across * pen.measureText(text).width + up * FONT;
      const [x, y] = at(share, 7 + own / 2);
      // Two axes meet at a corner.
      if (taken.some(([u, v, other]) => other !== axis && Math.abs(u - x) < width && Math.abs(v - y) < FONT)) continue;
      taken.push([x, y, axis]);
      pen.fillText(text, x, y);
    }
    pen.save();
    pen.translate(...at(0.5, 10 + depth + 0.7 * FONT));
    if (entry.name.length > 2 && across > 0.9) pen.rotate(-Math.PI / 2);
    pen.fillText(entry.name, 0, 0);
    pen.restore();
  });
}

// Level on the screen, where lengths are true in any view.
function drawRuler(pen, view) {
  const { size, unit } = view.data.ruler, least = 45 * size / view.unit;
  const power = 10 ** Math.floor(Math.log10(least));
  const length = [1, 2, 5, 10].map((factor) => factor * power).find((round) => round >= least);
  const [count, name] = unit === "m" && length >= 1000 ? [length / 1000, "km"] : [length, unit];
  const left = Math.max(view.width / 2 - view.halfWidth, 6), y = view.height - 6;
  const right = left + length / size * view.unit;
  for (const [strokeStyle, lineWidth] of [["#fff", 4], [INK, 1.2]]) {
    Object.assign(pen, { strokeStyle, lineWidth });
    stroke(pen, [left, y - 5], [left, y], [right, y], [right, y - 5]);
  }
  writeWithRim(pen, `${Number(count.toPrecision(1))} ${name}`, (left + right) / 2, y - 11);
  if (!view.data.turns) return;
  const x = Math.min(view.width / 2 + view.halfWidth, view.width) - 28;
  const [dx, dy] = [view.right[1], -view.up[1]];
  const at = (along, side = 0) => [x + along * dx - side * dy, y - 24 + along * dy + side * dx];
  stroke(pen, at(-14), at(14), at(7, 4), at(14), at(7, -4));
  writeWithRim(pen, "N", ...at(15 + 8 / (Math.hypot(dx, dy) || 1)));
}

// Beside the picture, or under it where that is narrow.
function drawBar(pen, view) {
  const { scale, label: [letter, words] } = view.quantity, levels = view.settings?.levels ?? [];
  const colours = view.array(scale.colours), { level } = view;
  const length = level ? Math.min(view.width - 60, 340) : Math.min(0.7 * view.height, 340);
  const beside = view.data.turns ? view.width : view.width / 2 + view.halfWidth + 40;
  const edge = 10 + (level ? view.height : Math.min(beside, view.width));
  const at = (share, out) => (level
    ? [view.width / 2 + (share - 0.5) * length, edge + out]
    : [edge + out, view.height / 2 - (share - 0.5) * length]);
  const fill = (k, ...corners) => {
    pen.fillStyle = `rgb(${colours.subarray(3 * k, 3 * k + 3).join()})`;
    pen.fill(new Path2D(`M${corners.join("L")}z`));
  };
  for (let k = 0; k < 256; k++) fill(k, at(k / 256, 0), at(1, 0), at(1, 12), at(k / 256, 12));
  if (scale.below) fill(0, at(0, 0), at(0, 12), at(-12 / length, 6));
  if (scale.above) fill(255, at(1, 0), at(1, 12), at(1 + 12 / length, 6));
  Object.assign(pen, { fillStyle: INK, textAlign: level ? "center" : "left" });
  const width = widest(pen, scale.ticks);
  for (const [share, text] of spaced(scale.ticks, length, level ? width + 6 : FONT)) {
    stroke(pen, at(share, 12), at(share, 16));
    pen.fillText(text, ...at(share, level ? 25 : 20));
  }
  pen.textAlign = "center";
  // A single letter stands above an upright bar, since on its side an I would be a dash.
  if (!level) pen.fillText(letter, ...at(1 + 24 / length, 6));
  const label = [level && letter, words, levels.length && `at ${levels.join(", ")}`].filter(Boolean).join(" ");
  pen.translate(...at(0.5, level ? 42 : 36 + width));
  pen.rotate(level ? 0 : -Math.PI / 2);
  pen.fillText(label, 0, 0, (level ? view.width : view.height) - 10);
}

// Hotspots, their numbers, and the districts' names. What comes first takes the room.
function drawPlaces(pen, view) {
  const { data, quantity, frame } = view, { districts } = data, taken = [];
  const dark = [INK, "#fff"], light = quantity.isPale ? dark : ["#fff", INK];
  const write = (text, x, levels, colours, room = Infinity) => {
    const lines = text.split("\n"), tall = 0.58 * SMALL * lines.length;
    const wide = Math.max(...lines.map((line) => pen.measureText(line).width)) / 2 + 1;
    const y = levels.find((level) => !taken.some(
      ([u, v, w, h]) => Math.abs(u - x) < w + wide && Math.abs(v - level) < h + tall));
    if (2 * wide > room || y === undefined) return;
    taken.push([x, y, wide, tall]);
    lines.forEach((line, n) => {
      writeWithRim(pen, line, x, y + 1.15 * SMALL * (n - (lines.length - 1) / 2), ...colours);
    });
  };
  const marks = view.project(view.array(frame.marks), 1), hollow = view.array(frame.hollow);
  Object.assign(pen, { font: `bold ${SMALL + 1}px sans-serif`, strokeStyle: MARK, lineWidth: 1.5 });
  hollow.forEach((atBoundary, n) => {
    pen.fillStyle = atBoundary ? "#fff" : MARK;
    pen.beginPath();
    pen.arc(marks[3 * n], marks[3 * n + 1], atBoundary ? 2.8 : 2.2, 0, 7);
    pen.fill();
    pen.stroke();
    taken.push([marks[3 * n], marks[3 * n + 1], 2, 2]);
  });
  for (let n = 0; n < view.numbers; n++) {
    write(`${n + 1}`, marks[3 * n], [-10, 11].map((dy) => marks[3 * n + 1] + dy), dark);
  }
  pen.font = `${SMALL}px sans-serif`;
  const rises = view.shares(frame.rises).subarray(data.borders[2] / 3);
  const anchors = view.project(view.array(districts.anchors), 1, rises);
  districts.texts.forEach((text, n) => {
    const width = districts.widths[n] * view.unit;
    const shifts = [0, 9, -9, 18, -18].filter((dy) => Math.abs(dy) < width / 4);
    write(text, anchors[3 * n], shifts.map((dy) => anchors[3 * n + 1] + dy), light, OVERHANG * width);
  });
}
