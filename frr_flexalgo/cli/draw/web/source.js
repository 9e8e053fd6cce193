// Where the network comes from: the page itself, or the server of `draw --serve`.

const isServed = embedded.network === null;
const SAMPLES_MS = 30000;

async function ask(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  let answer;
  try {
    answer = await (await fetch(`${path}?${new URLSearchParams(given)}`)).json();
  } catch {
    throw new Error("draw --serve does not answer");
  }
  if (answer.error) throw new Error(answer.error);
  return answer;
}

/** All that the page knows. Each `load` function brings a part of it up to date. */
const known = {
  atlas: null, ways: {}, ...embedded.network,
  version: null, waysFor: null, status: null, error: null,
  events: [], eventsVersion: null, eventsError: null,
  samples: null, samplesFor: null,
};

async function loadNetwork() {
  try {
    known.status = await ask("status");
    const { version, atlas } = await ask("atlas", { at: chosenTime(), have: known.version });
    const { view, from, to } = resolve(atlas ?? known.atlas);
    const query = { version, view, from, to };
    if (known.waysFor !== JSON.stringify(query)) {
      known.ways = from === null ? {} : await ask("ways", query);
    }
    Object.assign(known, {
      version, atlas: atlas ?? known.atlas, waysFor: JSON.stringify(query), error: null,
    });
  } catch (error) {
    known.error = error;
  }
}

async function loadHistory() {
  if (!known.status?.has_history) return;
  try {
    const { version, events } = await ask("events", { have: known.eventsVersion });
    Object.assign(known, { eventsVersion: version, events: events ?? known.events, eventsError: null });
    const link = known.atlas && resolve(known.atlas).link;
    // Loss changes without an event, so the samples are also asked for again after a while.
    const wanted = JSON.stringify([link, known.version, version, Math.floor(Date.now() / SAMPLES_MS)]);
    if (link !== null && known.samplesFor !== wanted) {
      const samples = await ask("link", { version: known.version, link });
      known.samples = { key: known.atlas.links[link].key, ...samples };
      known.samplesFor = wanted;
    }
  } catch (error) {
    known.eventsError = error.message;
  }
}
