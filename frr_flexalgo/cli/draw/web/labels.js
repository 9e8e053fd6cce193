// Places the map's words at a readable size. One that finds no room waits for a closer zoom.

const ruler = document.createElement("canvas").getContext("2d");
const LABEL_HEIGHT = 17;

function textWidth(text, style) {
  ruler.font = `${style.includes("strong") ? 700 : 400} ${style.includes("value") ? 12 : 13}px system-ui, sans-serif`;
  return ruler.measureText(text).width + 6;
}

/**
 * The elements of the labels that fit. Each has `text`, `style`, a `rank` of which the lowest
 * goes first, and `spots`, which gives its possible middles for a width. None covers another label
 * or one of the `dots`, but an `urgent` one may cover a dot that is not urgent.
 * A `boxed` one hides the line behind it.
 */
function placeLabels(labels, dots, { width, height }) {
  const overlap = (a, b) => Math.abs(a.x - b.x) < (a.w + b.w) / 2 && Math.abs(a.y - b.y) < (a.h + b.h) / 2;
  const tools = { x: width - 130, y: height - 22, w: 260, h: 44 };
  const taken = [tools];
  const placed = [];
  for (const { text, style, spots, urgent, boxed } of labels.sort((a, b) => a.rank - b.rank)) {
    const w = textWidth(text, style);
    const boxes = spots(w)
      .map((spot) => ({ ...spot, w, h: LABEL_HEIGHT }))
      .filter(({ x, y }) => x > w / 2 && x < width - w / 2 && y > 8 && y < height - 8)
      .filter((box) => !taken.some((other) => overlap(box, other)));
    const box = boxes.find((one) => !dots.some((dot) => overlap(one, dot)))
      ?? (urgent && boxes.find((one) => !dots.some((dot) => dot.urgent && overlap(one, dot))));
    if (!box) continue;
    taken.push(box);
    if (boxed) placed.push(svg("rect", { x: box.x - w / 2, y: box.y - 8, width: w, height: 16, rx: 5 }));
    placed.push(svg("text", { class: style, x: box.x, y: box.y }, text));
  }
  return placed;
}

/** The spots for a router's name: under it, over it, beside it, and then under or over to a side. */
const around = ({ x, y }, radius) => (width) => {
  const [aside, apart] = [radius + width / 2 + 1, radius + LABEL_HEIGHT / 2 + 1];
  const shift = width / 2 - radius;
  return [[0, apart], [0, -apart], [aside, 0], [-aside, 0],
    [shift, apart], [-shift, apart], [shift, -apart], [-shift, -apart],
  ].map(([right, down]) => ({ x: x + right, y: y + down }));
};
