// One of a link's values over time, as a stepped line for each direction.

function chart(title, sides, key, words, now) {
  const values = sides.flat().map((sample) => sample[key]).filter((value) => value != null);
  const highest = Math.max(...values);
  if (!(highest > 0)) return null;
  const [width, height] = [340, 92];
  const first = Math.min(...sides.flat().map((sample) => sample.time));
  const x = (time) => (width * Math.max(0, Math.min(1, (time - first) / Math.max(now - first, 1)))).toFixed(1);
  const y = (value) => (height - (value / highest) * (height - 20)).toFixed(1);
  const line = (samples) => samples.map((sample, n) => {
    if (sample[key] == null) return "";
    const start = samples[n - 1]?.[key] == null ? `M${x(sample.time)},` : "V";
    return `${start}${y(sample[key])}H${x(samples[n + 1]?.time ?? now)}`;
  }).join("");
  const range = `${words(Math.min(...values))} to ${words(highest)}`;
  const attributes = { class: "chart", viewBox: `0 0 ${width} ${height + 20}`, role: "img" };
  return svg("svg", { ...attributes, "aria-label": `${title}: ${range}` },
    svg("text", { y: 12 }, `${title}, ${range}`),
    svg("path", { class: "axis", d: `M0,20H${width}M0,${height}H${width}` }),
    sides.map((samples, side) => svg("path", { class: `side-${side}`, d: line(samples) })),
    chosenTime() !== undefined && svg("path", { class: "cursor", d: `M${x(chosenTime())},16V${height}` }),
    svg("text", { y: height + 15 }, localTime(first)),
    svg("text", { x: width, y: height + 15, "text-anchor": "end" }, localTime(now).slice(11)));
}
