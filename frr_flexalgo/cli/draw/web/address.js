// The page's address holds all that the reader has chosen, so Back, Reload and a copied link work.
// Its keys are algorithm, dscp, from, to, link, values, at and zoom.

const embedded = JSON.parse(byId("data").textContent);

const readAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** Changes some keys, of which an empty one goes. With `replace`, Back skips the change. */
function writeAddress(change, { replace = false } = {}) {
  const entries = Object.entries({ ...readAddress(), ...change }).filter(([, value]) => value);
  const hash = `#${new URLSearchParams(entries)}`;
  if (hash !== (location.hash || "#")) history[replace ? "replaceState" : "pushState"](null, "", hash);
}

/** The address's time in seconds since 1970, or undefined for now. */
function chosenTime() {
  const time = Date.parse(readAddress().at) / 1000;
  return time >= 0 ? time : undefined;
}

const viewKeys = (view) => ({ algorithm: String(view.algorithm ?? ""), dscp: view.classes[0] ?? "" });

/** What the address names in this network, by position, and what it names that is not there. */
function resolve(atlas) {
  const address = readAddress();
  const missing = [];
  function find(items, what, name, matches) {
    const found = name ? items.findIndex(matches) : -1;
    if (name && found < 0) missing.push(`${what} ${printable(name)}`);
    return found < 0 ? null : found;
  }
  const router = (name) => find(atlas.nodes, "router", name, (n) => !n.segment && n.name === name);
  const { algorithm, dscp } = address;
  const view = find(atlas.views, dscp ? "steered class" : "algorithm", dscp ?? algorithm, (one) =>
    (dscp ? one.classes.includes(dscp) : !one.classes.length)
    && (!algorithm || String(one.algorithm) === algorithm));
  return {
    view: view ?? 0,
    from: router(address.from),
    to: router(address.to),
    link: find(atlas.links, "link", address.link, (link) => link.key === address.link),
    values: address.values ?? "",
    missing,
  };
}
