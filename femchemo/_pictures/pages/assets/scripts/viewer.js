// Runs each <figure class="viewer">: the panels of packing.py, with one camera and one set of controls.
class Viewer {
  constructor(root, data, arrays) {
    Object.assign(this, { root, data, camera: new Camera(data.angles, data.turns) });
    this.slider = root.querySelector("[name=time]");
    this.choice = root.querySelector("[name=field]");
    this.clock = root.querySelector(".clock");
    this.clock.style.minWidth = `${Math.max(...data.times.map((text) => text.length))}ch`;
    this.panels = [...root.querySelectorAll(".panel")].map((panel, n) => new Panel(this, panel, data.panels[n], arrays[n]));
    this.solidControls = data.solid ? new SolidControls(this) : null;
    this.listen();
  }

  get time() { return this.slider ? Number(this.slider.value) : 0; }
  get field() { return this.choice ? this.choice.selectedIndex : 0; }

  // A quick picture at once, and a sharp one when the hand rests.
  update() {
    cancelAnimationFrame(this.soon);
    clearTimeout(this.later);
    delete this.root.dataset.drawn;
    this.clock.textContent = this.data.times[this.time];
    this.solidControls?.show();
    this.soon = requestAnimationFrame(() => {
      for (const panel of this.panels) panel.draw(true);
      this.later = setTimeout(() => {
        for (const panel of this.panels) panel.draw(false);
        this.root.dataset.drawn = this.time;
      }, 160);
    });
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
    const { root, camera, panels } = this, update = () => this.update();
    const actions = {
      play: (button) => this.play(button),
      closer: () => camera.magnify(panels[0], 1.4),
      farther: () => camera.magnify(panels[0], 1 / 1.4),
      reset: () => { camera.reset(); this.solidControls?.reset(); },
    };
    for (const button of root.querySelectorAll("button")) {
      button.onclick = () => { actions[button.name](button); update(); };
    }
    root.addEventListener("input", update);
    for (const panel of panels) {
      camera.listen(panel, update);
      new ResizeObserver(update).observe(panel.canvas);
    }
  }
}

document.querySelectorAll(".viewer").forEach(async (root) => {
  const data = JSON.parse(root.querySelector("script").textContent);
  new Viewer(root, data, await Promise.all(data.panels.map((panel) => Arrays.inflate(panel.bytes))));
});
