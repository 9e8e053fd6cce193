// The panel's answer: a view in general, every path from one router, or one path beside the IGP's.

function answer(atlas, chosen, compared) {
  const view = atlas.views[chosen.view];
  if (chosen.from === null) return overview(atlas, view);
  const from = atlas.nodes[chosen.from];
  if (!compared.length) {
    const isLacking = atlas.nodes.filter((node) => !node.segment).length > 1;
    const why = isServed ? "The paths are not known yet."
      : "This file lacks these paths, as the network is large. Draw it with --from, or use --serve.";
    return [html("h2", {}, `From ${from.label}`), html("p", {}, isLacking ? why : "There is no other router.")];
  }
  return chosen.to === null ? destinations(atlas, view, from, compared) : onePath(atlas, view, from, compared[0]);
}

function overview(atlas, view) {
  const routers = atlas.nodes.filter((node) => !node.segment);
  const linkButton = (n) => jump({ link: atlas.links[n].key }, linkTitle(atlas, atlas.links[n]));
  const pruned = [...new Map(view.pruned.map((cut) => [cut.link, cut.rule]))];
  const lossy = [...atlas.links.keys()].filter((n) => atlas.links[n].sides.some((side) => side?.anomalous_loss));
  const part = (title, items) => items.length > 0 && [html("h3", {}, title), list(items)];
  return [
    html("h2", {}, view.title),
    html("p", {}, view.classes.length ? `Steered into algorithm ${view.algorithm}: ${view.definition}.` : sentence(view.definition)),
    html("p", { class: "soft" }, `${counted(routers.length, "router")} and ${counted(atlas.links.length, "link")}. `,
      "Choose a router for its paths, or a link for its values."),
    atlas.local !== null && html("button", { "data-go": JSON.stringify({ from: atlas.nodes[atlas.local].name }) },
      `Paths from ${atlas.nodes[atlas.local].label}`),
    part("Losing packets", lossy.map(linkButton)),
    part("Pruned", pruned.map(([n, rule]) => html("span", {}, linkButton(n), " ", html("span", { class: "bad" }, rule)))),
    part(`A grey router ${view.idleness}`, view.idle.length ? [view.idle.map((n) => atlas.nodes[n].label).join(", ")] : []),
  ];
}

function savingCell(saving) {
  if (!saving) return html("span", { class: "soft" }, saving === 0 ? "0" : "");
  return html("span", { class: saving > 0 ? "good" : "bad" }, `${saving < 0 ? "−" : ""}${milliseconds(Math.abs(saving))}`);
}

/** The routers that send a packet on by another route than the view's, with what they do. */
const strays = (view, way) =>
  [...way.choices].filter(([, choice]) => choice.hops.length && view.classes.length && choice.algorithm !== view.algorithm);

function destinations(atlas, view, from, compared) {
  const isIgp = view.algorithm === null;
  const cell = (way) => (way.arrives ? delayRange(way) || counted(way.steps.length - 1, "hop") : html("span", { class: "bad" }, "no path"));
  const rank = ({ ours, saving }) => (ours.arrives ? saving ?? -Number.MAX_VALUE : Number.MAX_VALUE);
  const rows = [...compared].sort((a, b) => Math.sign(rank(b) - rank(a))).map(({ to, ours, igp, saving }) => [
    jump({ to: atlas.nodes[to].name }, atlas.nodes[to].label),
    ours.arrives && strays(view, ours).length ? html("span", { class: "bad" }, "not steered") : cell(ours),
    ...(isIgp ? [] : [cell(igp), savingCell(saving)]),
  ]);
  const reached = compared.filter(({ ours }) => ours.arrives).length;
  const quicker = compared.filter(({ saving }) => saving > 0).length;
  return [
    html("h2", {}, `From ${from.label}`),
    html("p", { id: "outcome" }, `${view.title} reaches ${reached} of ${counted(compared.length, "router")}`,
      quicker > 0 && `, ${quicker} of them sooner than the IGP`, "."),
    table(["To", "Delay", ...(isIgp ? [] : ["The IGP's", "Saved"])], rows, { id: "destinations" }),
  ];
}

function card(title, style, way, isMixed) {
  const { cost, choice } = way.steps.at(-1);
  const hops = counted(way.steps.length - 1, "hop");
  const facts = [way.slowest != null && hops, !isMixed && `cost ${cost}`, way.count > 1 && `${counted(way.count, "equal path")}`];
  const figure = `${delayRange(way) || hops}${choice.known ? "" : " or more"}`;
  return html("div", { class: `card ${style}` }, title, html("b", {}, way.arrives ? figure : "No path"),
    way.arrives && html("small", {}, facts.filter(Boolean).join(", ")));
}

/** Why a way ends short of its destination, in any of its branches. */
function endings(atlas, view, way) {
  const last = way.steps.at(-1);
  const ends = new Map([...way.choices].filter(([, choice]) => !choice.hops.length)).set(last.at, last.choice);
  return [...ends].filter(([, choice]) => !choice.delivered).map(([at, choice]) => {
    const name = atlas.nodes[at].label;
    if (!choice.known) return html("p", {}, `The way is known as far as ${name}: ${choice.because}.`);
    const where = view.classes.length || way.steps.length > 1 ? `at ${name}, ` : "";
    return [html("p", { class: "bad" }, `No path: ${where}${choice.because}.`), list(choice.cut)];
  });
}

function comparison({ ours, igp, saving }) {
  const isSame = ours.allLinks.size === igp.allLinks.size && [...ours.allLinks].every((link) => igp.allLinks.has(link));
  if (!ours.arrives || !igp.arrives) return null;
  if (isSame) return html("p", {}, "The same way as the IGP's.");
  if (!saving) return null;
  const basis = ours.count + igp.count > 2 && ", by the slowest path of each";
  return html("p", {}, html("strong", { class: saving > 0 ? "good" : "bad" },
    `${milliseconds(Math.abs(saving))} ${saving > 0 ? "quicker" : "slower"}`), " than the IGP", basis, ".");
}

function hopTable(atlas, title, style, way) {
  const hopButton = (hop) => jump({ link: atlas.links[hop.links[0]]?.key }, atlas.nodes[hop.to].label);
  const rows = way.steps.map(({ at, over, cost, delay }) =>
    [over ? hopButton(over) : atlas.nodes[at].label, milliseconds(over?.delay_us), over && milliseconds(delay), over && cost]);
  const first = new Set(way.steps.map(({ over }) => over));
  const others = [...way.choices].flatMap(([at, { hops }]) => hops.filter((hop) => !first.has(hop))
    .map((hop) => [[`${atlas.nodes[at].label} → `, hopButton(hop)], milliseconds(hop.delay_us)]));
  return way.steps.length > 1 && [
    html("h3", { class: style }, title, way.count > 1 && `: the first of ${counted(way.count, "equal path")}`),
    table(["Router", "Link", "So far", "Cost"], rows, { id: `hops-${style}` }),
    others.length > 0 && table(["Links of the other paths", "Link"], others, { id: `branches-${style}` }),
  ];
}

/** The command that gives the same path in a terminal, if there is one. */
function explainCommand(atlas, view, from, to) {
  const target = view.classes.length ? to.address : to.whole_name;
  if (view.algorithm === null || !target) return null;
  const what = view.classes.length ? ["--dscp", view.classes[0]] : ["--algorithm", String(view.algorithm)];
  const words = ["frr-flexalgo", "explain", ...what, "--from", from.whole_name, "--to", target];
  if (atlas.dataplane !== "ip") words.push("--dataplane", atlas.dataplane);
  if (chosenTime() !== undefined) words.push("--at", readAddress().at);
  return html("p", {}, html("code", {}, words.map(shellWord).join(" ")));
}

function onePath(atlas, view, from, compared) {
  const { ours, igp } = compared;
  const to = atlas.nodes[compared.to];
  const hasIgp = view.algorithm !== null;
  const strayed = new Map(strays(view, ours).reverse().map(([at, { because }]) => [because, at]));
  const last = ours.steps.at(-1);
  return [
    html("h2", {}, `${from.label} → ${to.label}`),
    html("div", { class: "cards" }, card(view.title, "ours", ours, strayed.size > 0), hasIgp && card("The IGP", "igp", igp)),
    html("div", { id: "outcome" },
      [...strayed].reverse().map(([because, at]) => html("p", { class: "bad" }, `Not steered at ${atlas.nodes[at].label}: ${because}.`)),
      endings(atlas, view, ours),
      last.choice.delivered && last.at !== compared.to && html("p", {}, `It ends at ${atlas.nodes[last.at].label}: ${last.choice.because}.`),
      hasIgp && comparison(compared)),
    hopTable(atlas, view.title, "ours", ours),
    hasIgp && hopTable(atlas, "The IGP", "igp", igp),
    explainCommand(atlas, view, from, to),
  ];
}

function mapKey(atlas, view) {
  const entry = (border, words) => html("span", {}, html("i", { style: `border-top: ${border}` }), words);
  return list([
    entry("5px solid var(--ours)", view.title),
    view.algorithm !== null && entry("4px solid var(--igp)", "The IGP"),
    entry("2px solid var(--ours)", "A further path of equal cost"),
    view.pruned.length > 0 && entry("2px dashed var(--bad)", "Pruned; with an arrow, in one direction"),
    view.idle.length > 0 && entry("2px dotted var(--wire)", `An end ${view.idleness}`),
    atlas.areas.length > 1 && atlas.areas.map((area, n) => entry(`2px solid ${areaColour(n)}`, `Area ${area}`)),
    atlas.nodes.some((node) => node.overload) && "A dashed router is overloaded.",
    atlas.nodes.some((node) => node.segment) && "A small box is a broadcast segment.",
  ]);
}
