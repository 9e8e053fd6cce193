// The history: a list of events, and the controls that go from one change to another.

const LISTED_EVENTS = 40;

/** An event's time as the address has it. It is rounded up, so that the event has happened then. */
const momentOf = (event) => Math.ceil(event.time * 1000) / 1000;
const addressTime = (seconds) => new Date(Math.round(seconds * 1000)).toISOString();

const moments = () => [...new Set(known.events.map(momentOf))].sort((a, b) => a - b);

/** The position among `moments` that is shown. One beyond the last stands for now. */
function shownMoment() {
  const time = chosenTime();
  return time === undefined ? moments().length : moments().findLastIndex((moment) => moment <= time);
}

function momentKeys(position) {
  const time = moments()[Math.max(0, position)];
  return { at: time === undefined ? "" : addressTime(time) };
}

function eventItem(atlas, event) {
  const change = { at: addressTime(momentOf(event)) };
  if (event.kind === "path") {
    const from = event.before[0] ?? event.after[0];
    const view = atlas?.views.find((one) => one.algorithm === event.algorithm && Boolean(one.classes.length) === Boolean(event.dscp.length));
    Object.assign(change, { from, to: event.to, link: "" }, view && viewKeys(view));
  }
  const time = chosenTime() ?? Infinity;
  const style = momentOf(event) === time ? "current" : momentOf(event) > time ? "after" : "";
  return html("li", { class: style }, jump(change, html("time", {}, `${localTime(event.time)} · ${event.kind}`), event.text));
}

/** The events around the shown time, the latest first. With a link chosen, only those of its ends. */
function eventList(atlas, chosen) {
  const ends = atlas?.links[chosen?.link]?.ends.map((end) => atlas.nodes[end].name);
  const events = known.events.filter((event) =>
    !ends || (event.kind === "link" && ends.includes(event.router) && ends.includes(event.to)));
  const happened = events.findLastIndex((event) => momentOf(event) <= (chosenTime() ?? Infinity)) + 1;
  const listed = events.slice(Math.max(0, happened - LISTED_EVENTS), happened + 5).reverse();
  return [
    html("h2", {}, ends ? "What changed on this link" : "What changed"),
    known.eventsError && html("p", { class: "soft" }, sentence(known.eventsError)),
    !known.eventsError && !listed.length && html("p", { class: "soft" }, "Nothing so far."),
    html("ul", {}, listed.map((event) => eventItem(atlas, event))),
  ];
}

function showTimeline(atlas, chosen) {
  const hasHistory = Boolean(known.status?.has_history);
  byId("history").hidden = document.querySelector("footer").hidden = !hasHistory;
  if (!hasHistory) return;
  fill(byId("history"), eventList(atlas, chosen));
  const time = chosenTime();
  byId("moment").max = moments().length;
  if (!byId("moment").matches(":active")) byId("moment").value = shownMoment();
  byId("moment").setAttribute("aria-valuetext", time === undefined ? "now" : localTime(time));
  if (document.activeElement !== byId("time")) {
    byId("time").value = localTime(time ?? Date.now() / 1000).replace(" ", "T");
  }
  byId("earlier").disabled = shownMoment() <= 0;
  byId("later").disabled = byId("now").disabled = time === undefined;
}

function connectTimeline(go) {
  byId("earlier").onclick = () => go(momentKeys(shownMoment() - 1));
  byId("later").onclick = () => go(momentKeys(shownMoment() + 1));
  byId("now").onclick = () => go({ at: "" });
  byId("moment").onchange = ({ target }) => go(momentKeys(Number(target.value)));
  byId("time").onchange = ({ target }) => {
    const time = Date.parse(target.value) / 1000;
    if (time >= 0) go({ at: addressTime(time) });
  };
}
