// Numbers and times in words. A value that is not known gives an empty string.

const rounded = (value) => String(Number(value < 100 ? value.toPrecision(3) : value.toFixed(0)));

const milliseconds = (us) => (us == null ? "" : `${rounded(us / 1000)} ms`);

const percent = (ppm) => (ppm == null ? "" : `${rounded(ppm / 10000)}%`);

function bandwidth(bps) {
  if (bps == null) return "";
  const step = Math.max(0, Math.min(4, Math.floor(Math.log10(bps) / 3)));
  return `${rounded(bps / 1000 ** step)} ${["", "k", "M", "G", "T"][step]}bit/s`;
}

/** The delay of equal-cost paths, from the quickest to the slowest. */
function delayRange({ quickest, slowest }) {
  if (slowest == null) return "";
  const [low, high] = [quickest, slowest].map(milliseconds);
  return low === high ? high : `${rounded(quickest / 1000)}–${high}`;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

/** A Unix time in the browser's zone, such as 2026-12-30 03:12:05. */
function localTime(seconds) {
  const date = new Date(seconds * 1000);
  const shifted = new Date(date - date.getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}

/** Spells out what would be invisible, or would turn the text around, in a name from the address. */
const printable = (text) => text.replace(/\p{C}/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

const shellWord = (word) => (/^[\w.:/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
