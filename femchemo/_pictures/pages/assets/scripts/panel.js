// One canvas of a viewer: the projection of one run's data onto it, and its picture with guides.
const NARROW = 520; // pixels, under which the colour bar stands below the picture

class Panel {
  constructor(viewer, root, data, arrays) {
    Object.assign(this, { viewer, data, arrays, rasters: {}, spare: document.createElement("canvas") });
    this.canvas = root.querySelector("canvas");
    this.reading = root.querySelector(".reading");
    this.remark = root.querySelector(".remark");
    if (viewer.data.solid) [this.solid, this.preview] = [new Solid(arrays, data.meshes), new Solid(arrays, data.meshes)];
  }

  get quantity() { return this.data.quantities[this.viewer.field]; }
  get frame() { return this.quantity.frames[this.viewer.time]; }
  // How many hotspots are numbered: those of the last frame, which a report lists.
  get numbers() { return this.frame === this.quantity.frames.at(-1) ? Math.min(this.frame.hollow[2], this.data.numbered) : 0; }
  array(place) { return this.arrays.get(place); }
  shares(place) { return new Float64Array(this.array(place)).map((n) => (n > STEPS ? NaN : n / STEPS)); }

  pointAt(pointer) {
    this.pointer = pointer;
    this.reading.textContent = pointer ? probe(this, ...pointer) : "";
  }

  // How far the box with its axes, or else a single map itself, reaches across and up the screen.
  extent() {
    const { box, ruler, meshes } = this.data, low = [Infinity, Infinity], high = [-Infinity, -Infinity];
    const corners = box.flatMap(([x]) => box.flatMap(([, y]) => [x, y, 0]));
    const feet = ruler && this.viewer.panels.length === 1 ? this.array(meshes[0].points) : corners;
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
    const { camera } = this.viewer;
    Object.assign(this, camera.basis);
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
    this.unit = camera.zoom * Math.max(fit, 10);
    this.halfWidth = this.unit * spans[0] / 2;
    // Off the grid of pixels, since one on an edge would get two coats of a translucent colour.
    this.origin = [(this.width + left - right) / 2 + 0.013, (this.height + above - below) / 2 + 0.029];
    this.centre = [0, 1].map((axis) => (low[axis] + high[axis]) / 2 + camera.shift[axis]);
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

  draw(isQuick) {
    this.aim();
    if (this.width < 1 || this.height < 1) return;
    this.settings = this.viewer.solidControls?.settings(this.frame, this.quantity, isQuick);
    // Raster pixels to a pixel of the page. Isosurfaces lie over each other in many layers.
    const sharpness = !isQuick ? 2 : this.settings?.style === "isosurface" ? 0.6 : 1;
    const width = Math.ceil(sharpness * this.width), height = Math.ceil(sharpness * this.height);
    let raster = this.rasters[sharpness];
    if (raster?.width !== width || raster.height !== height) raster = new Raster(width, height);
    this.raster = this.rasters[sharpness] = raster;
    raster.clear();
    paint(this, raster, sharpness);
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
    if (this.solid) this.remark.textContent = `${this.frame.remark} ${this.settings.remark}`;
    this.pointAt(this.pointer);
  }
}
