// The orthographic camera that a viewer's panels share, and the gestures that move it.
class Camera {
  constructor(angles, turns) {
    Object.assign(this, { angles, turns });
    this.reset();
  }

  reset() {
    [this.azimuth, this.elevation] = this.angles;
    this.shift = [0, 0];
    this.zoom = 1;
  }

  // Unit vectors to the right, upwards, and towards the eye.
  get basis() {
    const a = this.azimuth * Math.PI / 180, e = this.elevation * Math.PI / 180, { sin, cos } = Math;
    return {
      right: [-sin(a), cos(a), 0],
      up: [-sin(e) * cos(a), -sin(e) * sin(a), cos(e)],
      eye: [cos(e) * cos(a), cos(e) * sin(a), sin(e)],
    };
  }

  // The place (x, y) of the panel stays where it is.
  magnify(panel, factor, x = panel.origin[0], y = panel.origin[1]) {
    const zoom = clamp(this.zoom * factor, 0.3, 200), part = this.zoom / zoom - 1;
    this.move(panel, part * (x - panel.origin[0]), part * (y - panel.origin[1]));
    this.zoom = zoom;
    panel.aim();
  }

  move({ unit }, dx, dy) {
    this.shift = [this.shift[0] - dx / unit, this.shift[1] + dy / unit];
  }

  // One pointer turns or moves the picture; with a second one at `other`, it pinches.
  drag(panel, before, now, other) {
    const dx = now.offsetX - before.offsetX, dy = now.offsetY - before.offsetY;
    if (other) {
      const gap = (end) => Math.hypot(end.offsetX - other.offsetX, end.offsetY - other.offsetY) || 1;
      this.move(panel, dx / 2, dy / 2);
      this.magnify(panel, gap(now) / gap(before), (now.offsetX + other.offsetX) / 2, (now.offsetY + other.offsetY) / 2);
    } else if (this.turns && !now.shiftKey) {
      this.azimuth -= 0.4 * dx;
      this.elevation = clamp(this.elevation + 0.4 * dy, -90, 90);
    } else {
      this.move(panel, dx, dy);
    }
  }

  listen(panel, update) {
    const { canvas } = panel, held = new Map();
    const hold = ({ pointerId, offsetX, offsetY }) => held.set(pointerId, { offsetX, offsetY });
    const point = (event) => panel.pointAt([event.offsetX, event.offsetY]);
    canvas.onpointerdown = (event) => { hold(event); point(event); canvas.setPointerCapture(event.pointerId); };
    canvas.onpointerup = canvas.onpointercancel = (event) => held.delete(event.pointerId);
    canvas.onmouseleave = () => panel.pointAt(null);
    canvas.onpointermove = (event) => {
      const before = held.get(event.pointerId);
      if (!before) return point(event);
      panel.pointAt(null);
      this.drag(panel, before, event, [...held.values()].find((other) => other !== before));
      hold(event);
      return update();
    };
    // One finger may scroll the page, but two are the picture's.
    canvas.addEventListener("touchmove", (event) => {
      if (event.touches.length > 1 && event.cancelable) event.preventDefault();
    }, { passive: false });
    canvas.addEventListener("wheel", (event) => {
      // In a long page the wheel scrolls, until the picture has been clicked.
      if (document.activeElement !== canvas && !document.body.classList.contains("view")) return;
      event.preventDefault();
      this.magnify(panel, event.deltaY < 0 ? 1.15 : 1 / 1.15, event.offsetX, event.offsetY);
      update();
    }, { passive: false });
  }
}
