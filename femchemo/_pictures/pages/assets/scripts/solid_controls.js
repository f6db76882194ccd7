// The style, the planes and the levels that the reader has chosen for a solid.
const PLANE_MARGIN = 1e-4, LEVEL_MARGIN = 0.01; // At the very ends of a slider nothing would be cut.

class SolidControls {
  constructor(viewer) {
    const { root, data } = viewer, rows = (kind) => [...root.querySelectorAll(kind)].map((row) => ({
      row, slider: row.querySelector("[type=range]"), box: row.querySelector("[type=checkbox]"),
      text: row.querySelector("output"),
    }));
    Object.assign(this, { viewer, data: data.solid, choice: root.querySelector("[name=style]") });
    this.planeRows = rows(".plane").map((row, n) => ({ ...row, ...data.solid.planes[n] }));
    this.levelRows = rows(".level");
    this.levelRows.forEach(({ slider }, n) => slider.addEventListener("input", () => {
      const { range } = this, share = clamp(slider.valueAsNumber, LEVEL_MARGIN, 1 - LEVEL_MARGIN);
      this.levels[viewer.field] = this.levelsWithin(range).with(n, rounded(range, valueAt(range, share)));
    }));
    this.reset();
  }

  reset() {
    this.levels = [...this.data.levels];
    for (const { slider, box, share, shown } of this.planeRows) [slider.value, box.checked] = [share, shown];
  }

  get style() { return this.choice.value; }

  // The scale of the levels' sliders: the values that this frame has, in any panel.
  get range() {
    const frames = this.viewer.panels.map((panel) => panel.frame);
    const low = Math.min(...frames.map((frame) => frame.low)), high = Math.max(...frames.map((frame) => frame.high));
    return { low, high, log: frames[0].log };
  }

  // The chosen levels. If the field takes none of them, evenly spaced ones stand in.
  levelsWithin(range) {
    const chosen = this.levels[this.viewer.field];
    if (chosen.some((level) => isInside(range, level))) return chosen;
    return chosen.map((_, n) => rounded(range, valueAt(range, (n + 1) / (chosen.length + 1))));
  }

  // What a panel is to show of its frame, and a remark on what stands in for the reader's choice.
  settings(frame, { signed }, isQuick) {
    const { style } = this, chosen = this.levels[this.viewer.field];
    const planes = this.planeRows.filter((plane) => plane.style === style && plane.box.checked).map(
      ({ normal, offsets, slider }) => {
        const share = clamp(slider.valueAsNumber, PLANE_MARGIN, 1 - PLANE_MARGIN);
        return { normal, offset: valueAt(offsets, share) };
      });
    const levels = style === "isosurface" ? this.levelsWithin(frame).filter((level) => isInside(frame, level)) : [];
    const replaced = levels.length && !chosen.some((level) => isInside(frame, level));
    const isPreview = isQuick && frame.preview && levels.length && levels.every((level) => isInside(frame.preview, level));
    const remark = [
      replaced && `There is no surface at ${chosen.join(" or ")}, so you see ${levels.join(" and ")}.`,
      isPreview && "This is a coarser preview.",
    ].filter(Boolean).join(" ");
    return { style, planes, levels, isPreview, remark, signed, ambient: this.data.ambient[style] };
  }

  show() {
    for (const { row, slider, text, style, name, coordinates } of this.planeRows) {
      row.hidden = style !== this.style;
      text.textContent = `${name} = ${rounded(coordinates, valueAt(coordinates, slider.valueAsNumber))}`;
    }
    const { range } = this, levels = this.levelsWithin(range);
    this.levelRows.forEach(({ row, slider, text }, n) => {
      row.hidden = this.style !== "isosurface" || n >= levels.length;
      if (row.hidden) return;
      slider.disabled = range.low === range.high;
      slider.value = clamp(shareOf(range, levels[n]) || 0, 0, 1);
      text.textContent = `${isInside(range, levels[n]) ? "level" : "none at"} ${levels[n]}`;
    });
  }
}

const isInside = ({ low, high }, level) => low < level && level < high;
