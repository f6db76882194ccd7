// Draws the data of packing.py into each <figure class="viewer">, and runs its controls.
const STEPS = 4094, NARROW = 520;
const GREY = 0xff999999, DARK = 0xff444444, WHITE = 0xffffffff, RED = 0xff2f36e8, BLUE = 0xff8e6831;
const ORANGE = 0xff137ff0;
const plain = (red, green, blue) => Uint8Array.of(...new Uint8Array(768), red, green, blue);
const ARRAYS = { u1: Uint8Array, u2: Uint16Array, f4: Float32Array };
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

class Viewer {
  constructor(root, data, bytes) {
    Object.assign(this, { root, data, bytes });
    this.canvas = root.querySelector("canvas");
    this.spare = document.createElement("canvas");
    this.slider = root.querySelector("input");
    this.choice = root.querySelector("select");
    this.clock = root.querySelector(".clock");
    this.clock.style.minWidth = `${Math.max(...data.times.map((text) => text.length))}ch`;
    this.rasters = {};
    this.reset();
    this.listen();
    new ResizeObserver(() => this.update()).observe(this.canvas);
  }

  get time() { return this.slider ? Number(this.slider.value) : 0; }
  get frame() { return this.quantity.frames[this.time]; }
  // How many hotspots are numbered: those of the last frame, which a report lists.
  get numbers() { return this.time + 1 < this.data.times.length ? 0 : Math.min(this.frame.hollow[2], this.data.numbered); }
  get quantity() { return this.data.quantities[this.choice ? this.choice.selectedIndex : 0]; }
  array([kind, start, length]) { return new ARRAYS[kind](this.bytes, start, length); }
  shares(place) { return Float32Array.from(this.array(place), (n) => (n > STEPS ? NaN : n / STEPS)); }

  reset() {
    [this.azimuth, this.elevation] = this.data.angles;
    this.shift = [0, 0];
    this.zoom = 1;
  }

  // A quick picture at once, and a sharp one when the hand rests.
  update() {
    cancelAnimationFrame(this.soon);
    clearTimeout(this.later);
    delete this.root.dataset.drawn;
    this.clock.textContent = this.data.times[this.time];
    this.soon = requestAnimationFrame(() => {
      this.draw(1);
      this.later = setTimeout(() => {
        this.draw(2);
        this.root.dataset.drawn = this.time;
      }, 160);
    });
  }

  // How far the box with its axes, or else the map itself, reaches across and up the screen.
  extent() {
    const { box, ruler, sheets } = this.data, low = [Infinity, Infinity], high = [-Infinity, -Infinity];
    const corners = box.flatMap(([x]) => box.flatMap(([, y]) => [x, y, 0]));
    const feet = ruler ? this.array(sheets[0].points) : corners;
    [this.right, this.up].forEach(([east, north, upward], k) => {
      for (let n = 0; n < feet.length; n += 3) {
        const level = feet[n] * east + feet[n + 1] * north;
        low[k] = Math.min(low[k], level + box[0][2] * upward);
        high[k] = Math.max(high[k], level + box[1][2] * upward);
      }
    });
    return [low, high];
  }

  aim() {
    const a = this.azimuth * Math.PI / 180, e = this.elevation * Math.PI / 180;
    const { sin, cos } = Math;
    this.right = [-sin(a), cos(a), 0];
    this.up = [-sin(e) * cos(a), -sin(e) * sin(a), cos(e)];
    this.eye = [cos(e) * cos(a), cos(e) * sin(a), sin(e)];
    const { data, quantity, canvas } = this, [low, high] = this.extent();
    const letters = (ticks) => 0.6 * FONT * Math.max(...ticks.map(([, text]) => text.length));
    this.barred = quantity.scale && !data.isCurve;
    this.level = canvas.clientWidth < NARROW;
    this.width = canvas.clientWidth - (this.barred && !this.level ? 62 + letters(quantity.scale.ticks) : 0);
    this.height = canvas.clientHeight - (this.barred && this.level ? 62 : 0);
    // Room for the axes on the left, on the right, below and above.
    const side = quantity.axes[1] ? 30 + letters(quantity.axes[1].ticks) : 12;
    const [left, right, below, above] = data.ruler ? [10, 10, 26, 18] : [side, data.turns ? side : 16, 46, 14];
    const spans = [high[0] - low[0], high[1] - low[1]];
    const fit = Math.min((this.width - left - right) / spans[0], (this.height - below - above) / spans[1]);
    this.unit = this.zoom * Math.max(fit, 10);
    this.halfWidth = this.unit * spans[0] / 2;
    this.origin = [(this.width + left - right) / 2, (this.height + above - below) / 2];
    this.centre = [0, 1].map((axis) => (low[axis] + high[axis]) / 2 + this.shift[axis]);
  }

  project(points, sharpness, rises) {
    const projected = new Float32Array(points.length), { lift } = this.data, at = [0, 0, 0];
    for (let n = 0; n < points.length; n += 3) {
      const rise = (rises && rises[n / 3]) || 0;
      for (let axis = 0; axis < 3; axis++) at[axis] = points[n + axis] + rise * lift[axis];
      const x = dot(at, this.right) - this.centre[0], y = dot(at, this.up) - this.centre[1];
      projected[n] = sharpness * (this.origin[0] + this.unit * x);
      projected[n + 1] = sharpness * (this.origin[1] - this.unit * y);
      projected[n + 2] = sharpness * this.unit * dot(at, this.eye);
    }
    return projected;
  }

  draw(sharpness) {
    this.aim();
    if (this.width < 1 || this.height < 1) return;
    const width = Math.ceil(sharpness * this.width), height = Math.ceil(sharpness * this.height);
    let raster = this.rasters[sharpness];
    if (raster?.width !== width || raster.height !== height) raster = new Raster(width, height);
    this.raster = this.rasters[sharpness] = raster;
    raster.clear();
    this.paint(raster, sharpness);
    Object.assign(this.spare, { width, height });
    this.spare.getContext("2d").putImageData(raster.image, 0, 0);

    const { canvas } = this, density = window.devicePixelRatio, pen = canvas.getContext("2d");
    canvas.width = Math.round(density * canvas.clientWidth);
    canvas.height = Math.round(density * canvas.clientHeight);
    pen.scale(density, density);
    pen.drawImage(this.spare, 0, 0, width / sharpness, height / sharpness);
    Object.assign(pen, { font: `${FONT}px sans-serif`, textBaseline: "middle", textAlign: "center" });
    Object.assign(pen, { fillStyle: INK, strokeStyle: INK });
    const inside = new Path2D(`M0 0H${this.width}V${this.height}H0z`), { isMap, ruler } = this.data;
    for (const guide of [drawAxes, isMap && drawPlaces, ruler && drawRuler].filter(Boolean)) {
      pen.save();
      pen.clip(inside);
      guide(pen, this);
      pen.restore();
    }
    if (this.barred) drawBar(pen, this);
  }

  paint(raster, sharpness) {
    const { data, quantity, frame } = this;
    const place = (where, rises) => this.project(this.array(where), sharpness, rises);
    const colours = quantity.scale ? plain(184, 184, 184) : plain(220, 230, 240);
    if (quantity.scale) colours.set(this.array(quantity.scale.colours));
    raster.lines(place(data.outline), null, sharpness, () => DARK);
    const borders = place(data.borders, this.shares(frame.rises));
    if (data.stroke) raster.lines(borders, null, 1, () => GREY);
    const marks = data.isMap ? [] : place(frame.marks), radius = 3 * sharpness;
    for (let n = 0; n < marks.length; n += 3) {
      raster.dot(marks[n], marks[n + 1], marks[n + 2] + 4 * radius, radius, RED);
    }
    // Veils come last and from the inside out, since each is blended with what lies behind it.
    for (const part of [...frame.parts].reverse()) {
      const sheet = data.sheets[part.sheet], cells = this.array(sheet.cells);
      const values = part.values && this.shares(part.values);
      const points = place(sheet.points, data.onCells ? null : values);
      if (sheet.walls) this.paintWalls(raster, sharpness, sheet, points, { values, colours });
      if (sheet.corners === 2) {
        const width = data.isCurve ? 2 : Math.min(Math.max(data.stroke * this.unit, 1), 4);
        raster.lines(points, cells, width * sharpness, (a, b, cell) => {
          if (data.isCurve || !values) return BLUE;
          const share = data.onCells ? values[cell] : (values[a] + values[b]) / 2;
          const k = Number.isNaN(share) ? 768 : 3 * Math.round(255 * share);
          return 0xff000000 | (colours[k + 2] << 16) | (colours[k + 1] << 8) | colours[k];
        });
        continue;
      }
      raster.triangles(points, cells, {
        values, colours, onCells: data.onCells, smooth: data.smooth && !data.edges,
        ambient: data.ambient, veil: part.veil ? 0.28 : 0, edge: data.edges ? 0.5 + 0.5 * sharpness : 0,
      });
    }
    if (data.hull) {
      const look = { colours: plain(150, 156, 165), ambient: 0.4, smooth: true, veil: 0.09 };
      raster.triangles(place(data.hull.points), this.array(data.hull.cells), look);
    }
    if (!data.stroke) raster.lines(borders, null, 1, () => (quantity.scale ? WHITE : RED));
    const ends = this.array(data.links).length / 3, rises = this.shares(frame.rises);
    raster.lines(place(data.links, rises.slice(-ends)), null, 2.5 * sharpness, () => ORANGE);
  }

  // From a relief's rim down to the ground. Under streets they take the field's colours.
  paintWalls(raster, sharpness, sheet, top, { values, colours }) {
    const ends = this.array(sheet.walls), count = top.length / 3, ground = this.data.box[0][2];
    const feet = this.array(sheet.points).map((value, n) => (n % 3 === 2 ? ground : value));
    const points = new Float32Array(2 * top.length), cells = new Uint32Array(3 * ends.length);
    points.set(top);
    points.set(this.project(feet, sharpness), top.length);
    for (let n = 0; n < ends.length; n += 2) {
      const a = ends[n], b = ends[n + 1];
      cells.set([a, b, b + count, a, b + count, a + count], 3 * n);
    }
    const shares = new Float32Array(2 * count);
    shares.set(values);
    const stone = { colours: plain(213, 210, 204), ambient: 0.6 };
    raster.triangles(points, cells, this.data.stroke ? { values: shares, colours, ambient: 1 } : stone);
  }

  // What lies under the pointer: a hotspot, a district, a value.
  readAt(x, y) {
    const { raster } = this;
    if (!raster || Math.min(x, y) < 0 || x >= this.width || y >= this.height) return "";
    const sharpness = raster.height / this.height;
    const pixel = Math.round(sharpness * y) * raster.width + Math.round(sharpness * x);
    const marks = this.project(this.array(this.frame.marks), 1).subarray(0, 3 * this.numbers);
    const mark = marks.findIndex((u, n) => n % 3 === 0 && Math.hypot(u - x, marks[n + 1] - y) < 6);
    const district = this.districtAt(x, y, this.data.turns ? raster.depth[pixel] / sharpness : 0);
    const parts = [mark >= 0 && `hotspot ${mark / 3 + 1}`, district, this.valueText(raster.shares[pixel])];
    return parts.filter(Boolean).join(" · ");
  }

  districtAt(x, y, depth) {
    const { names, paths } = this.data.districts, { origin, centre, unit } = this;
    const seen = [centre[0] + (x - origin[0]) / unit, centre[1] - (y - origin[1]) / unit, depth / unit];
    const [east, north] = [0, 1].map((k) => dot(seen, [this.right[k], this.up[k], this.eye[k]]));
    return names.find((_, row) => {
      const p = this.array(paths[row]);
      let inside = false;
      for (let n = 3; n < p.length; n += 3) {
        const share = (north - p[n - 2]) / (p[n + 1] - p[n - 2]);
        const crosses = p[n - 2] > north !== p[n + 1] > north;
        if (crosses && east < p[n - 3] + share * (p[n] - p[n - 3])) inside = !inside;
      }
      return inside;
    });
  }

  valueText(share) {
    const { scale } = this.quantity;
    if (!scale || !Number.isFinite(share)) return "";
    const { low, high } = scale;
    const value = scale.log ? low ** (1 - share) * high ** share : low + share * (high - low);
    const sign = scale.below && share < 1e-6 ? "≤" : scale.above && share > 1 - 1e-6 ? "≥" : "≈";
    // No more digits than the page stores.
    const digits = scale.log ? 3 : Math.ceil(Math.log10(1000 * Math.abs(value) / (high - low)));
    return `${sign} ${digits < 1 ? 0 : Number(value.toPrecision(Math.min(digits, 15)))}`;
  }

  magnify(factor, x = this.origin[0], y = this.origin[1]) {
    const zoom = Math.min(Math.max(this.zoom * factor, 0.3), 200), part = this.zoom / zoom - 1;
    this.move(part * (x - this.origin[0]), part * (y - this.origin[1]));
    this.zoom = zoom;
    this.aim();
  }

  move(dx, dy) {
    this.shift = [this.shift[0] - dx / this.unit, this.shift[1] + dy / this.unit];
  }

  // One pointer turns or moves the picture; with a second one at `other`, it pinches.
  drag(before, now, other) {
    const dx = now.offsetX - before.offsetX, dy = now.offsetY - before.offsetY;
    if (other) {
      const gap = (end) => Math.hypot(end.offsetX - other.offsetX, end.offsetY - other.offsetY) || 1;
      this.move(dx / 2, dy / 2);
      this.magnify(gap(now) / gap(before), (now.offsetX + other.offsetX) / 2, (now.offsetY + other.offsetY) / 2);
    } else if (this.data.turns && !now.shiftKey) {
      this.azimuth -= 0.4 * dx;
      this.elevation = Math.min(Math.max(this.elevation + 0.4 * dy, -90), 90);
    } else {
      this.move(dx, dy);
    }
  }

  play(button) {
    clearInterval(this.playing);
    this.playing = this.playing ? 0 : setInterval(() => {
      this.slider.value = (this.time + 1) % this.data.times.length;
      this.update();
    }, 120);
    button.textContent = this.playing ? "Pause" : "Play";
  }

  listen() {
    const { root, canvas } = this, reading = root.querySelector(".reading");
    const actions = {
      play: (button) => this.play(button),
      closer: () => this.magnify(1.4),
      farther: () => this.magnify(1 / 1.4),
      reset: () => this.reset(),
    };
    for (const button of root.querySelectorAll("button")) {
      button.onclick = () => { actions[button.name](button); this.update(); };
    }
    root.addEventListener("input", () => this.update());
    const held = new Map(), read = (event) => { reading.textContent = this.readAt(event.offsetX, event.offsetY); };
    const hold = ({ pointerId, offsetX, offsetY }) => held.set(pointerId, { offsetX, offsetY });
    canvas.onpointerdown = (event) => { hold(event); read(event); canvas.setPointerCapture(event.pointerId); };
    canvas.onpointerup = canvas.onpointercancel = (event) => held.delete(event.pointerId);
    canvas.onmouseleave = () => { reading.textContent = ""; };
    canvas.onpointermove = (event) => {
      const before = held.get(event.pointerId);
      if (!before) return read(event);
      reading.textContent = "";
      this.drag(before, event, [...held.values()].find((other) => other !== before));
      hold(event);
      return this.update();
    };
    // One finger may scroll the page, but two are the picture's.
    canvas.addEventListener("touchmove", (event) => {
      if (event.touches.length > 1 && event.cancelable) event.preventDefault();
    }, { passive: false });
    canvas.addEventListener("wheel", (event) => {
      // In a long page the wheel scrolls, until the picture has been clicked.
      if (document.activeElement !== canvas && !document.body.classList.contains("view")) return;
      event.preventDefault();
      this.magnify(event.deltaY < 0 ? 1.15 : 1 / 1.15, event.offsetX, event.offsetY);
      this.update();
    }, { passive: false });
  }
}

for (const root of document.querySelectorAll(".viewer")) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const packed = Uint8Array.from(atob(data.bytes), (letter) => letter.charCodeAt(0));
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  new Response(stream).arrayBuffer().then((bytes) => new Viewer(root, data, bytes));
}
