// Makes elements. A string always becomes a text node, so no router's name can become markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Gives an element new content, unless that looks the same. The focus stays on its button. */
function fill(element, ...children) {
  const fresh = html("div", {}, children);
  if (fresh.innerHTML === element.innerHTML) return;
  const focused = [...element.querySelectorAll("button")].indexOf(document.activeElement);
  element.replaceChildren(...fresh.childNodes);
  element.querySelectorAll("button")[focused]?.focus({ preventScroll: true });
}

/** A button that looks like text, and changes these keys of the page's address. */
const jump = (change, ...children) =>
  html("button", { class: "plain", "data-go": JSON.stringify(change) }, children);

function table(header, rows, attributes = {}) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", attributes,
    html("thead", {}, row("th", header)),
    html("tbody", {}, rows.map((cells) => row("td", cells))));
}

const list = (items) => html("ul", {}, present(items).map((item) => html("li", {}, item)));
