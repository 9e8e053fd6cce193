// Every tree comes computed in the data. This script only follows parents and sets classes.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const [map, algorithm, from, to] = ["map", "algorithm", "from", "to"].map(element);
const pictures = document.querySelectorAll("template");
const chosen = (select) => (select.value === "" ? null : Number(select.value));
const nameOf = (node) => data.nodes[node].label;

function choice(layer, start, end) {
  const none = (words) => ({ words, steps: [] });
  if (start === null) return none("Click a router for its tree, then another for the path.");
  if (layer.id === null) return none("There are no paths without an algorithm.");
  const idle = [start, end].find((node) => layer.not_participating.includes(node));
  if (idle !== undefined) return none(`${nameOf(idle)} ${data.idleness}.`);
  const trees = layer.trees[start];
  if (!trees) return none(`This page has no paths from ${nameOf(start)}; draw it with --root.`);
  const step = (tree, node) => {
    const [parent, cost, delay, links] = tree[node];
    return { node, parent, cost, delay, links };
  };
  if (end === null) {
    const steps = Object.keys(trees[0]).map((node) => step(trees[0], Number(node)));
    const words = `The tree from ${nameOf(start)} reaches ${steps.length} of the other routers.`;
    return { words, steps };
  }
  const between = `from ${nameOf(start)} to ${nameOf(end)}`;
  const tree = start === end ? {} : trees.find((each) => end in each);
  if (!tree) return none(`No path ${between}${data.areas.length > 1 ? " within one area" : ""}.`);
  const steps = [];
  for (let node = end; node in tree; node = steps[0].parent) steps.unshift(step(tree, node));
  return { words: `Path ${between}`, steps, hops: [{ node: start, cost: 0, delay: 0 }, ...steps] };
}

function showChoice() {
  const ends = [chosen(from), chosen(to)];
  const { words, steps, hops = [] } = choice(data.algorithms[algorithm.selectedIndex], ...ends);
  const links = new Set(steps.flatMap((step) => step.links));
  const nodes = new Set(steps.map((step) => step.node));
  for (const link of map.querySelectorAll(".link")) {
    link.classList.toggle("on", links.has(Number(link.dataset.link)));
  }
  for (const node of map.querySelectorAll(".node")) {
    node.classList.toggle("on", nodes.has(Number(node.dataset.node)));
    node.classList.toggle("end", ends.includes(Number(node.dataset.node)));
  }
  element("outcome").textContent = words;
  const table = element("hops");
  table.replaceChildren();
  table.parentNode.hidden = !hops.length;
  for (const { node, cost, delay } of hops) {
    const row = table.insertRow();
    for (const value of [nameOf(node), cost, delay ?? "-"]) row.insertCell().textContent = value;
  }
}

function showAlgorithm() {
  const picture = pictures[algorithm.selectedIndex].content.firstChild.cloneNode(true);
  map.replaceChildren(...picture.children);
  element("summary").textContent = data.algorithms[algorithm.selectedIndex].summary;
  element("detail").textContent = "";
  showChoice();
}

function clicked(target) {
  const link = target.closest(".link");
  if (link) element("detail").textContent = link.querySelector("title").textContent;
  const node = target.closest(".router")?.dataset.node;
  if (node === undefined) return;
  if (from.value === "" || to.value !== "") [from.value, to.value] = [node, ""];
  else if (from.value === node) from.value = "";
  else to.value = node;
  showChoice();
}

const whole = map.getAttribute("viewBox");
const view = map.viewBox.baseVal;
const pointAt = (event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
let press = null;

map.onpointerdown = (event) => {
  if (event.button === 0) press = { event, point: pointAt(event), dragged: false };
};
window.onpointermove = (event) => {
  if (!press) return;
  // A movement of a few pixels counts as a click, not as a drag.
  press.dragged ||= Math.hypot(event.x - press.event.x, event.y - press.event.y) > 4;
  if (!press.dragged) return;
  const point = pointAt(event);
  view.x += press.point.x - point.x;
  view.y += press.point.y - point.y;
};
window.onpointerup = (event) => {
  if (press && !press.dragged) clicked(event.target);
  press = null;
};
window.onpointercancel = () => (press = null);
map.onwheel = (event) => {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
  const width = view.width * Math.exp(pixels / 600);
  const factor = Math.min(Math.max(width, 100), 4 * whole.split(" ")[2]) / view.width;
  const point = pointAt(event);
  view.x = point.x + (view.x - point.x) * factor;
  view.y = point.y + (view.y - point.y) * factor;
  view.width *= factor;
  view.height *= factor;
};

for (const { id } of data.algorithms) {
  algorithm.add(new Option(id ?? "none", id, false, id === data.algorithm));
}
for (const select of [from, to]) {
  select.add(new Option("", ""));
  data.nodes.forEach((node, number) => node.segment || select.add(new Option(node.label, number)));
  select.value = data[select.id] ?? "";
  select.onchange = showChoice;
}
algorithm.onchange = showAlgorithm;
element("fit").onclick = () => map.setAttribute("viewBox", whole);
element("clear").onclick = () => {
  from.value = to.value = "";
  showChoice();
};
showAlgorithm();
