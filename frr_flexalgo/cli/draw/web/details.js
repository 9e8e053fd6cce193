// A link's values in both directions, why it is pruned, and what its values have been.

const LINK_ROWS = [
  ["Interface", (side) => side.interface],
  ["IGP metric", (side) => String(side.metric)],
  ["Delay", (side) => milliseconds(side.delay_us) + (side.anomalous_delay ? ", anomalous" : "")],
  ["Average", (side) => milliseconds(side.average_delay_us)],
  ["Maximum", (side) => milliseconds(side.max_delay_us)],
  ["Variation", (side) => milliseconds(side.variation_us)],
  ["Loss", (side) => percent(side.loss_ppm) + (side.anomalous_loss ? ", anomalous" : "")],
  ["Bandwidth", (side) => bandwidth(side.bandwidth_bps)],
  ["TE metric", (side) => String(side.te_metric ?? "")],
  ["Other metrics", (side) => side.generic_metrics.map(([type, value]) => `type ${type}: ${value}`).join(", ")],
  ["Affinity", (side) => side.affinity.join(", ")],
  ["SRLGs", (side) => side.srlgs.join(", ")],
];

function linkDetails(atlas, chosen) {
  const link = atlas.links[chosen.link];
  const view = atlas.views[chosen.view];
  const name = (node) => atlas.nodes[node].label;
  const sides = link.sides.filter(Boolean);
  const header = sides.map((_, n) => html("span", { class: `side-${n}` }, `From ${name(link.ends[n])}`));
  const rows = LINK_ROWS.filter(([, value]) => sides.some(value))
    .map(([title, value]) => [title, ...sides.map((side) => value(side) || "–")]);
  return [
    html("button", { id: "close", "data-go": JSON.stringify({ link: "" }), "aria-label": "Close the link's details" }, "×"),
    html("h2", {}, linkTitle(atlas, link)),
    table([atlas.areas.length > 1 && atlas.areas[link.area], ...header], rows),
    view.pruned.filter((cut) => cut.link === chosen.link).map((cut) =>
      html("p", { class: "bad" }, `Pruned from ${name(cut.sender)} by ${cut.rule}: ${cut.detail}.`)),
    link.ends.filter((end) => view.idle.includes(end)).map((end) => html("p", {}, `Not used: ${name(end)} ${view.idleness}.`)),
    known.samples?.key === link.key && linkHistory(known.samples),
  ];
}

function linkHistory({ sides, now }) {
  const hasChanged = (key) => sides.some((samples) => new Set(samples.map((sample) => sample[key])).size > 1);
  return sides.flat().length > 0 && [
    html("h3", {}, "History"),
    chart("Delay", sides, "delay_us", milliseconds, now),
    chart("Loss", sides, "loss_ppm", percent, now),
    hasChanged("metric") ? chart("IGP metric", sides, "metric", String, now)
      : html("p", { class: "soft" }, "The IGP metric has not changed, and the link has stayed up."),
  ];
}
