// Joins the parts of the page. `page.py` puts these files into one script, in this order:
//   dom, words                  make elements, and put numbers into words
//   address                     holds what the reader has chosen
//   source, ways                get the network, and follow packets through it
//   camera, labels, map         draw it
//   paths, chart, details       fill the panel
//   timeline                    goes through the history
// A control only changes the address. `show` then makes the whole page agree with that.

const POLL_MS = 2000;
const map = new NetworkMap(byId("map"), pick);
let mayZoomToPath = !readAddress().zoom;

function pick(kind, number) {
  const { from, to } = resolve(known.atlas);
  const name = known.atlas.nodes[number]?.name;
  if (kind === "link") go({ link: known.atlas.links[number].key });
  else if (from === null || to !== null) go({ from: name, to: "", link: "" });
  else go(number === from ? { from: "", link: "" } : { to: name, link: "" });
}

function go(change) {
  writeAddress(change);
  mayZoomToPath = Boolean(change.from || change.to);
  if (change.link || mayZoomToPath) document.querySelector("aside").scrollTop = 0;
  refresh();
}

function showControls(atlas, chosen) {
  const title = (view) => `${view.title}${view.classes.length ? ` in algorithm ${view.algorithm}` : ""}`;
  const routers = atlas.nodes.filter((node) => !node.segment);
  // Typing in a list finds a name by its start.
  const listed = (node) => (node.label.startsWith("…") ? node.whole_name : node.label);
  fill(byId("view"), atlas.views.map((view, n) => html("option", { value: n }, title(view))));
  for (const [end, nothing] of [["from", "Choose a router"], ["to", "All routers"]]) {
    fill(byId(end), html("option", { value: "" }, nothing), routers.map((node, n) => html("option", { value: n }, listed(node))));
  }
  for (const key of ["view", "from", "to", "values"]) {
    if (byId(key).value !== String(chosen[key] ?? "")) byId(key).value = chosen[key] ?? "";
  }
}

/** Says where the network is from, and why the map may not be what the reader takes it for. */
function showSource(missing) {
  const { status, error } = known;
  const time = chosenTime();
  const isPast = isServed && time !== undefined;
  const trouble = error?.message ?? (isPast ? null : status?.trouble);
  const notices = missing.map((what) => `The network has no ${what}.`);
  if (trouble) {
    const since = !isPast && status?.read_at ? `as it was at ${localTime(status.read_at)}` : "as it was last shown";
    notices.unshift(`${trouble.replace(/[^?]$/, "$&.")}${known.atlas ? ` The map is ${since}.` : ""}`);
  }
  byId("notice").hidden = !notices.length;
  fill(byId("notice"), notices.join(" "));
  document.body.classList.toggle("stale", Boolean(trouble));
  let [style, words] = ["", status?.file ?? ""];
  if (trouble) [style, words] = ["away", "Not current"];
  else if (isPast) [style, words] = ["past", `Past: ${localTime(time)}`];
  else if (status && !status.file) [style, words] = ["live", "● Live"];
  Object.assign(byId("source"), { className: style, textContent: words });
  const problems = isPast ? [] : status?.problems ?? [];
  byId("problems").hidden = !problems.length;
  fill(byId("problems"), html("h2", { class: "bad" }, "The sidecar's problems"), list(problems));
}

function zoomToPath(atlas, chosen, compared) {
  if (!mayZoomToPath || chosen.to === null || !compared.length) return;
  mayZoomToPath = false;
  if (!map.camera.isCrowded) return;
  const { ours, igp } = compared[0];
  map.camera.showOnly([chosen.to, ...ours.choices.keys(), ...igp.choices.keys()].map((n) => atlas.nodes[n]));
  map.camera.settled();
  map.move();
}

function show() {
  const { atlas } = known;
  const chosen = atlas && resolve(atlas);
  showSource(chosen?.missing ?? []);
  showTimeline(atlas, chosen);
  if (!atlas) return;
  const compared = compare(atlas, chosen);
  showControls(atlas, chosen);
  map.show(atlas, chosen, compared);
  zoomToPath(atlas, chosen, compared);
  byId("detail").hidden = chosen.link === null;
  fill(byId("detail"), chosen.link !== null && linkDetails(atlas, chosen));
  fill(byId("answer"), answer(atlas, chosen, compared));
  fill(byId("key"), mapKey(atlas, atlas.views[chosen.view]));
  document.title = `${byId("answer").querySelector("h2").textContent} · Network map`;
}

let isLoading = false;
let isOutdated = false;

/** Shows what the address says. Requests go one at a time, so no late answer undoes a newer one. */
async function refresh() {
  if (!isServed) return show();
  isOutdated = true;
  if (isLoading) return;
  isLoading = true;
  try {
    while (isOutdated) {
      isOutdated = false;
      for (const load of [loadNetwork, loadHistory]) {
        await load();
        if (isOutdated) break;
        show();
      }
    }
  } finally {
    isLoading = false;
  }
}

function followAddress() {
  map.camera.look(readAddress().zoom ?? "");
  refresh();
}

function connectControls() {
  for (const end of ["from", "to"]) {
    byId(end).onchange = ({ target }) => go({ [end]: known.atlas.nodes[target.value]?.name });
  }
  byId("view").onchange = ({ target }) => go(viewKeys(known.atlas.views[target.value]));
  byId("values").onchange = ({ target }) => go({ values: target.value });
  byId("swap").onclick = () => go({ from: readAddress().to, to: readAddress().from });
  byId("clear").onclick = () => go({ from: "", to: "", link: "" });
  const { camera } = map;
  const moves = { in: () => camera.zoomBy(ZOOM_STEP), out: () => camera.zoomBy(1 / ZOOM_STEP), fit: () => camera.fit() };
  for (const [id, move] of Object.entries(moves)) byId(id).onclick = () => { move(); camera.settled(); };
  addEventListener("click", ({ target }) => {
    const change = target.closest?.("[data-go]")?.dataset.go;
    if (change) go(JSON.parse(change));
  });
  addEventListener("keydown", ({ key }) => {
    const last = key === "Escape" && ["link", "to", "from"].find((name) => readAddress()[name]);
    if (last) go({ [last]: "" });
  });
  addEventListener("popstate", followAddress);
  connectTimeline(go);
}

connectControls();
if (!location.hash) writeAddress(embedded.opening, { replace: true });
followAddress();
if (isServed) setInterval(() => document.hidden || isLoading || refresh(), POLL_MS);
