// Draws the routers and links, marks the chosen paths on them, and lets keys move among them.

const AREA_COLOURS = 6;
const areaColour = (area) => `var(--area-${area % AREA_COLOURS})`;

const LINK_VALUES = {
  "": (side) => milliseconds(side.delay_us),
  metric: (side) => String(side.metric),
  bandwidth: (side) => bandwidth(side.bandwidth_bps),
  affinity: (side) => side.affinity.join(", "),
};

const linkTitle = (atlas, link) => link.ends.map((end) => atlas.nodes[end].label).join(" – ");

const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });
const along = ([start, control, end], share) =>
  between(between(start, control, share), between(control, end, share), share);
const curvePath = ([a, b, c]) => `M${a.x},${a.y}Q${b.x},${b.y} ${c.x},${c.y}`;

class NetworkMap {
  /** `pick` is called with "node" or "link" and its position. */
  constructor(element, pick) {
    Object.assign(this, { element, atlas: null, links: [], nodes: [] });
    const settled = () => writeAddress({ zoom: this.camera.position() }, { replace: true });
    this.camera = new Camera(element, () => this.moveSoon(), settled);
    function choose({ target }) {
      const item = target.closest("[data-key]");
      if (item) pick(item.dataset.kind, Number(item.dataset.number));
    }
    element.addEventListener("click", choose);
    element.addEventListener("keydown", (event) => {
      if (event.target === element) return;
      if (event.key === "Enter" || event.key === " ") choose(event);
      else if (ARROWS[event.key] && !event.altKey) this.step(event.target, ARROWS[event.key]);
      else return;
      event.preventDefault();
    });
    document.addEventListener("focusin", ({ target }) => target.dataset?.key && this.focused(target));
  }

  build(atlas) {
    const focus = document.activeElement?.dataset?.key;
    const control = (kind, number, key, label) => ({
      "data-kind": kind, "data-number": number, "data-key": `${kind} ${key}`,
      role: "button", tabindex: -1, "aria-label": label,
    });
    this.links = atlas.links.map((link, n) => svg("g",
      { ...control("link", n, link.key, `Link ${linkTitle(atlas, link)}`), style: `--area: ${areaColour(link.area)}` },
      svg("title", {}, linkTitle(atlas, link)),
      ["hit", "wire", "igp", "ours", "cut", "arrow"].map((part) => svg("path", { class: part }))));
    this.nodes = atlas.nodes.map((node, n) => svg("g",
      node.segment ? {} : control("node", n, node.name, `Router ${node.whole_name}`),
      svg("title", {}, node.whole_name),
      node.segment
        ? svg("rect", { class: "shape", x: -8, y: -4, width: 16, height: 8, rx: 2 })
        : [svg("circle", { class: "hit" }), svg("circle", { class: "shape" })]));
    byId("links").replaceChildren(...this.links);
    byId("nodes").replaceChildren(...this.nodes);
    // Tab stops once among the routers and once among the links. Arrows go on from there.
    for (const group of [this.nodes, this.links]) group[0]?.setAttribute("tabindex", 0);
    this.atlas = atlas;
    this.camera.frame(atlas.nodes);
    this.move();
    [...this.nodes, ...this.links].find((item) => focus && item.dataset.key === focus)?.focus();
  }

  /** Marks the view's pruned links and idle routers, and the ways that are compared. */
  show(atlas, chosen, compared) {
    const view = atlas.views[chosen.view];
    const isPath = chosen.to !== null;
    const ours = compared.map((one) => one.ours);
    const igp = isPath && view.algorithm !== null ? compared.map((one) => one.igp) : [];
    const union = (ways, part) => new Set(ways.flatMap((way) => [...way[part].keys()]));
    this.marks = {
      chosen, isPath, idle: new Set(view.idle), cuts: atlas.links.map(() => []),
      ours: union(ours, "allLinks"), oursFirst: union(ours, "links"), oursNodes: union(ours, "choices"),
      igp: union(igp, "allLinks"), igpFirst: union(igp, "links"), igpNodes: union(igp, "choices"),
    };
    for (const cut of view.pruned) this.marks.cuts[cut.link].push(cut);
    if (atlas !== this.atlas) this.build(atlas);
    this.element.classList.toggle("with-path", isPath && compared.length > 0);
    const { marks } = this;
    const classes = (element, wanted) =>
      element.setAttribute("class", Object.keys(wanted).filter((name) => wanted[name]).join(" "));
    atlas.links.forEach((link, n) => classes(this.links[n], {
      link: true, chosen: n === chosen.link, tree: !isPath,
      unused: link.ends.some((end) => marks.idle.has(end)), closed: marks.cuts[n].length > 1,
      on: marks.ours.has(n), branch: marks.ours.has(n) && !marks.oursFirst.has(n),
      "by-igp": marks.igp.has(n), "igp-branch": marks.igp.has(n) && !marks.igpFirst.has(n),
    }));
    atlas.nodes.forEach((node, n) => classes(this.nodes[n], {
      node: true, router: !node.segment, overload: node.overload, idle: marks.idle.has(n),
      on: isPath && marks.oursNodes.has(n), "by-igp": marks.igpNodes.has(n), end: this.isEnd(n),
    }));
    this.move();
  }

  isEnd(node) { return node === this.marks.chosen.from || node === this.marks.chosen.to; }

  isOnPath(node) {
    const { isPath, oursNodes, igpNodes } = this.marks;
    return this.isEnd(node) || (isPath && (oursNodes.has(node) || igpNodes.has(node)));
  }

  moveSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.atlas && this.move());
  }

  /** Puts everything where the camera now has it. */
  move() {
    const { atlas, camera } = this;
    const radius = Math.max(3.5, Math.min(9, 17 * camera.zoom * Math.min(...camera.scales)));
    this.places = atlas.nodes.map((node) => camera.place(node));
    this.places.forEach(({ x, y }, n) => {
      this.nodes[n].setAttribute("transform", `translate(${x} ${y})`);
      this.nodes[n].querySelector("circle.shape")?.setAttribute("r", radius);
      this.nodes[n].querySelector(".hit")?.setAttribute("r", radius + 7);
    });
    this.curves = atlas.links.map(({ ends, bend }) => {
      const [a, b] = ends.map((end) => this.places[end]);
      const middle = between(a, b, 0.5);
      const turn = camera.spans[0].axis === "x" ? bend : -bend;
      return [a, { x: middle.x - turn * (b.y - a.y), y: middle.y + turn * (b.x - a.x) }, b];
    });
    this.curves.forEach((curve, n) => this.moveLink(n, curve));
    const isNear = ({ x, y }) => x > -9 && y > -9 && x < camera.width + 9 && y < camera.height + 9;
    const near = [...this.places.keys()].filter((n) => isNear(this.places[n]));
    const dots = near.map((n) => ({ ...this.places[n], w: 2 * radius, h: 2 * radius, urgent: this.isOnPath(n) }));
    const names = near.filter((n) => !atlas.nodes[n].segment).map((n) => this.name(n, radius));
    const values = this.curves.flatMap((curve, n) => (isNear(curve[1]) ? this.value(n, curve) : []));
    byId("labels").replaceChildren(...placeLabels([...names, ...values], dots, camera));
  }

  /** A link that is pruned in one direction has that half dashed, with an arrow. */
  moveLink(number, curve) {
    const [, hit, wire, igp, ours, cut, arrow] = this.links[number].children;
    const cuts = this.marks.cuts[number];
    for (const path of [hit, wire, igp, ours]) path.setAttribute("d", curvePath(curve));
    cut.setAttribute("d", cuts.length > 1 ? curvePath(curve) : "");
    arrow.setAttribute("d", "");
    if (cuts.length !== 1) return;
    const [start, control] = cuts[0].sender === this.atlas.links[number].ends[0] ? curve : [...curve].reverse();
    const [pull, tip] = [between(start, control, 0.5), along(curve, 0.5)];
    const angle = Math.atan2(tip.y - pull.y, tip.x - pull.x);
    const corner = (turn) => `L${tip.x - 11 * Math.cos(angle + turn)},${tip.y - 11 * Math.sin(angle + turn)}`;
    cut.setAttribute("d", curvePath([start, pull, tip]));
    arrow.setAttribute("d", `M${tip.x},${tip.y}${corner(0.45)}${corner(-0.45)}Z`);
  }

  name(node, radius) {
    const { chosen, idle } = this.marks;
    const isPointedAt = this.nodes[node] === document.activeElement
      || Boolean(this.atlas.links[chosen.link]?.ends.includes(node));
    const urgent = isPointedAt || this.isOnPath(node);
    const isFaint = idle.has(node) || (this.marks.isPath && chosen.from !== null);
    return {
      text: this.atlas.nodes[node].label,
      style: `name ${urgent ? "strong" : isFaint ? "faint" : ""}`,
      rank: isPointedAt || this.isEnd(node) ? 0 : urgent ? 1 : 3,
      spots: around(this.places[node], radius),
      urgent,
    };
  }

  /** A link's label: the chosen value in each direction, the rule that prunes it, and its loss. */
  value(number, curve) {
    const { chosen, cuts, isPath, ours, igp } = this.marks;
    const sides = this.atlas.links[number].sides.filter(Boolean);
    const once = (words) => [...new Set(words)].join(" / ");
    const lossy = sides.filter((side) => side.anomalous_loss).map((side) => `loss ${percent(side.loss_ppm)}`);
    const shown = Object.hasOwn(LINK_VALUES, chosen.values) ? sides.map(LINK_VALUES[chosen.values]) : [];
    const value = shown.some(Boolean) && once(shown.map((one) => one || "–"));
    const trouble = [once(cuts[number].map((cut) => cut.rule)), once(lossy)].filter(Boolean);
    const text = [value, ...trouble].filter(Boolean).join(" · ");
    const way = isPath && (ours.has(number) ? "ours" : igp.has(number) && "igp");
    const length = Math.hypot(curve[0].x - curve[2].x, curve[0].y - curve[2].y);
    const hasRoom = length > 90 && this.camera.zoom * Math.min(...this.camera.scales) > 0.65;
    if (!text || !(hasRoom || ((way || lossy.length) && length > 55))) return [];
    const spots = () => [0.5, 0.4, 0.6, 0.3, 0.7].map((share) => along(curve, share));
    const style = `value ${trouble.length ? "bad" : way || ""}`;
    return [{ text, style, spots, boxed: true, rank: way ? 2 : trouble.length ? 4 : 5 }];
  }

  placeOf(item) {
    const number = Number(item.dataset.number);
    return item.dataset.kind === "node" ? this.places[number] : along(this.curves[number], 0.5);
  }

  focused(item) {
    item.parentNode.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
    item.setAttribute("tabindex", 0);
    if (item.matches(":focus-visible")) this.camera.reveal(this.placeOf(item));
    this.moveSoon();
  }

  /** Moves the focus to the nearest router or link in a direction. */
  step(item, direction) {
    const here = this.placeOf(item);
    let [nearest, least] = [null, Infinity];
    for (const other of item.parentNode.querySelectorAll("[data-key]")) {
      const { x, y } = this.placeOf(other);
      const ahead = (x - here.x) * direction.x + (y - here.y) * direction.y;
      const aside = Math.abs((x - here.x) * direction.y + (y - here.y) * direction.x);
      if (ahead > 0 && ahead + 2 * aside < least) [nearest, least] = [other, ahead + 2 * aside];
    }
    nearest?.focus();
  }
}
