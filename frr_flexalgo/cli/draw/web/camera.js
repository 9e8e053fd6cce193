// Moves and zooms the map, by mouse, fingers and keys. Only places are scaled, never text or lines.

const ZOOM_STEP = 1.6;
const DRAG_PIXELS = 5;

class Camera {
  /** `moved` is called for each new position, and `settled` when a gesture ends. */
  constructor(element, moved, settled) {
    Object.assign(this, { element, moved, settled, nodes: [], pointers: new Map() });
    this.look("");
    new ResizeObserver(() => { this.frame(this.nodes); moved(); }).observe(element);
    element.addEventListener("pointerdown", (event) => this.press(event));
    addEventListener("pointermove", (event) => this.drag(event));
    for (const name of ["pointerup", "pointercancel"]) addEventListener(name, (e) => this.release(e));
    element.addEventListener("click", (event) => this.dragged && event.detail && event.stopPropagation(), true);
    element.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.key(event));
  }

  /** Makes the nodes fill the element at zoom 1. A wide network is turned on a tall screen. */
  frame(nodes) {
    const { width, height } = this.element.getBoundingClientRect();
    Object.assign(this, { nodes, width, height });
    if (!nodes.length) return;
    const spans = ["x", "y"].map((axis) => {
      const values = nodes.map((node) => node[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { axis, middle: (low + high) / 2, length: Math.max(high - low, 1) };
    });
    this.spans = height > width && spans[0].length > spans[1].length ? spans.reverse() : spans;
    const room = [width - Math.min(150, width / 5), height - 110].map((side) => Math.max(side, 20));
    const scales = this.spans.map((span, n) => room[n] / span.length);
    this.scales = scales.map((scale) => Math.min(scale, 1.8 * Math.min(...scales), 2));
  }

  /** A node's place in the element, in pixels. */
  place(node) {
    const [x, y] = this.spans.map(({ axis, middle }, n) =>
      (node[axis] - middle - this.centre[axis]) * this.scales[n] * this.zoom);
    return { x: x + this.width / 2, y: y + this.height / 2 - 12 };
  }

  /** The position as text for the address, which is empty for the whole network. */
  position() {
    const values = [this.zoom.toFixed(2), Math.round(this.centre.x), Math.round(this.centre.y)];
    return values.join("_") === "1.00_0_0" ? "" : values.join("_");
  }

  look(position) {
    const [zoom, x, y] = position.split("_").map(Number);
    const isSound = zoom >= 0.5 && zoom <= 100 && Math.abs(x) + Math.abs(y) < 1e6;
    Object.assign(this, isSound ? { zoom, centre: { x, y } } : { zoom: 1, centre: { x: 0, y: 0 } });
  }

  /** Zooms in on these nodes, as far as gives their names room. */
  showOnly(nodes) {
    const extent = (axis) => [Math.min, Math.max].map((pick) => pick(...nodes.map((node) => node[axis])));
    const zooms = this.spans.map(({ axis, middle, length }) => {
      const [low, high] = extent(axis);
      this.centre[axis] = (low + high) / 2 - middle;
      return (0.9 * length) / (high - low);
    });
    this.zoom = Math.max(1, Math.min(...zooms, 1 / Math.min(...this.scales)));
  }

  /** Whether the routers are too close for their names when the whole network is shown. */
  get isCrowded() { return Math.min(...this.scales) < 0.4; }

  pan(right, down) {
    if (!this.spans) return;
    [right, down].forEach((pixels, n) => {
      this.centre[this.spans[n].axis] -= pixels / (this.scales[n] * this.zoom);
    });
    this.moved();
  }

  /** Zooms about a point of the element, by default its middle. */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const [right, down] = [x - this.width / 2, y - this.height / 2 + 12];
    this.pan(-right, -down);
    this.zoom = Math.max(0.5, Math.min(100, this.zoom * factor));
    this.pan(right, down);
  }

  /** Brings a place to the middle, if it is outside the element. */
  reveal({ x, y }) {
    if (x > 20 && y > 20 && x < this.width - 20 && y < this.height - 40) return;
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.settled();
  }

  pointOf(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  press(event) {
    if (event.button) return;
    this.pointers.set(event.pointerId, this.pointOf(event));
    this.dragged = this.pointers.size > 1;
  }

  drag(event) {
    const before = this.pointers.get(event.pointerId);
    if (!before) return;
    const now = this.pointOf(event);
    const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
    this.dragged ||= distance(now, before) > DRAG_PIXELS;
    if (!this.dragged) return;
    const other = [...this.pointers.values()].find((point) => point !== before);
    this.pointers.set(event.pointerId, now);
    const share = other ? 0.5 : 1;
    this.pan((now.x - before.x) * share, (now.y - before.y) * share);
    if (other) {
      const factor = (distance(now, other) || 1) / (distance(before, other) || 1);
      this.zoomBy(factor, (now.x + other.x) / 2, (now.y + other.y) / 2);
    }
  }

  release(event) {
    if (this.pointers.delete(event.pointerId) && this.dragged) this.settled();
  }

  wheel(event) {
    event.preventDefault();
    const { x, y } = this.pointOf(event);
    // A touchpad's pinch comes as small steps of the wheel with the control key.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1);
    this.zoomBy(Math.exp(-pixels / 500), x, y);
    clearTimeout(this.wheelTimer);
    this.wheelTimer = setTimeout(this.settled, 150);
  }

  key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const step = ARROWS[event.key];
    if (step && event.target === this.element) this.pan(-80 * step.x, -80 * step.y);
    else if (event.key === "+" || event.key === "=") this.zoomBy(ZOOM_STEP);
    else if (event.key === "-") this.zoomBy(1 / ZOOM_STEP);
    else if (event.key === "0") this.fit();
    else return;
    event.preventDefault();
    this.settled();
  }

  fit() {
    this.look("");
    this.moved();
  }
}

const ARROWS = {
  ArrowLeft: { x: -1, y: 0 }, ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: -1 }, ArrowDown: { x: 0, y: 1 },
};
