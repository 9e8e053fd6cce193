// Follows a packet through the routers' next hops, which come from the code of `explain`.

const LOOPED = { hops: [], because: "the packet has looped", known: true, delivered: false, cut: [] };

const plus = (a, b) => (a == null || b == null ? null : a + b);

/**
 * The way of one kind of packet, or null if the page lacks it. `steps` is the path that `explain`
 * shows. The other fields are of all equal-cost paths together.
 */
function follow(ways, from, to) {
  const choiceOf = (at) => ways?.choices[ways.table[to]?.[at]];
  if (!choiceOf(from)) return null;
  const steps = [];
  let step = { at: from, cost: 0, delay: 0, over: null };
  while (step) {
    const { at, cost, delay } = step;
    const choice = steps.some((earlier) => earlier.at === at) ? LOOPED : choiceOf(at);
    steps.push({ ...step, choice });
    const [over] = choice.hops;
    step = over && { at: over.to, cost: cost + over.cost, delay: plus(delay, over.delay_us), over };
  }
  const last = steps.at(-1).choice;
  return {
    steps,
    arrives: last.delivered || !last.known,
    links: new Set(steps.flatMap(({ over }) => over?.links ?? [])),
    ...branches(choiceOf, from),
  };
}

/** Every branch from a router: their number, their delays, and what they pass. */
function branches(choiceOf, from) {
  const onward = new Map();
  const allLinks = new Set();
  function visit(at) {
    if (onward.has(at)) return onward.get(at);
    onward.set(at, { count: 1, quickest: null, slowest: null }); // Only a loop meets this.
    const { hops } = choiceOf(at);
    const beyond = hops.map((hop) => visit(hop.to));
    hops.forEach((hop) => hop.links.forEach((link) => allLinks.add(link)));
    function delay(key, pick) {
      const each = hops.map((hop, n) => plus(hop.delay_us, beyond[n][key]));
      return each.includes(null) ? null : pick(...(each.length ? each : [0]));
    }
    onward.set(at, {
      count: beyond.reduce((sum, one) => sum + one.count, 0) || 1,
      quickest: delay("quickest", Math.min),
      slowest: delay("slowest", Math.max),
    });
    return onward.get(at);
  }
  const totals = visit(from);
  return { ...totals, allLinks, choices: new Map([...onward.keys()].map((at) => [at, choiceOf(at)])) };
}

/** For the chosen source, the view's way and the IGP's to each chosen destination. */
function compare(atlas, chosen) {
  if (chosen.from === null) return [];
  const view = atlas.views[chosen.view];
  const others = [...atlas.nodes.keys()].filter((n) => !atlas.nodes[n].segment && n !== chosen.from);
  return (chosen.to === null ? others : [chosen.to]).flatMap((to) => {
    const [ours, igp] = [view.ways, view.igp_ways].map((name) => follow(known.ways[name], chosen.from, to));
    if (!ours || !igp) return [];
    const isComparable = [ours, igp].every((way) => way.steps.at(-1).choice.delivered && way.slowest != null);
    return [{ to, ours, igp, saving: isComparable ? igp.slowest - ours.slowest : null }];
  });
}
