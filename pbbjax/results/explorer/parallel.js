// Parallel coordinates, in SVG. Plotly's need WebGL, take a swipe for a drag, and cannot mark one
// design.

const MOST_LINES = 300; // more only hide each other
const TOP = 44, BOTTOM = 244, LETTER = 6.6, GRIP = 11; // pixels
let axes = []; // {quantity, x, room, low, high}, from left to right

const heightOf = ({ low, high }, value) => BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP);
const valueAt = ({ low, high }, y) => low + ((BOTTOM - y) / (BOTTOM - TOP)) * (high - low);
const lined = () => [sample(others, MOST_LINES / 3), sample(selected, MOST_LINES)];

// An axis has its words on its right, and as much room as they need. What is left is shared out.
function layAxes(width) {
  const shown = onAxes(), longest = (texts) => texts.reduce((most, { length }) => Math.max(most, length), 0);
  const needs = shown.map((quantity) => {
    const ticks = tickValues(quantity).map((value) => text(quantity, value));
    return 16 + LETTER * Math.max(8, 1.15 * Math.min(quantity.name.length, 14), Math.min(longest(ticks), 30));
  });
  const spare = Math.max(0, width - GRIP - needs.reduce((a, b) => a + b)) / Math.max(1, shown.length - 1);
  let x = GRIP;
  axes = shown.map((quantity, i) => {
    const [low, high] = span(quantity, 0), room = needs[i] + (i < shown.length - 1 ? spare : 0);
    return { quantity, x: (x += room) - room, room, low, high };
  });
  return Math.floor(x);
}

// Both ends, and the round numbers between that keep clear of them.
function tickValues({ labels, whole, varies, least, most }) {
  if (labels) return sample([...labels.keys()], 16);
  if (!varies) return [least];
  const range = most - least, unit = 10 ** Math.floor(Math.log10(range / 5));
  const step = Math.max(whole ? 1 : 0, unit * [1, 2, 5, 10].find((factor) => factor * unit >= range / 5));
  const round = Array.from({ length: 6 }, (_, i) => (Math.ceil(least / step) + i) * step);
  return [least, ...round.filter((value) => least + 0.07 * range < value && value < most - 0.07 * range), most];
}

function pathOf(row, attributes) {
  let pen = "M", d = "";
  for (const axis of axes) {
    const y = heightOf(axis, axis.quantity.values[row]);
    if (Number.isFinite(y)) d += `${pen}${axis.x.toFixed(1)},${y.toFixed(1)}`;
    pen = Number.isFinite(y) ? "L" : "M";
  }
  return shape("path", { d, ...attributes });
}

function bar(axis, ends) {
  const [top, bottom] = ends.map((y) => Math.min(Math.max(y, TOP - 3), BOTTOM + 3)).sort((a, b) => a - b);
  return shape("rect", { class: "brush", x: axis.x - 4, width: 8, y: top, height: Math.max(2, bottom - top), rx: 2 });
}

function drawAxis(axis) {
  const { quantity, x, room } = axis, { low, high, allowed } = limits.get(quantity) ?? {};
  const words = (kind, left, y, whole, short = whole) => shape("text", { class: kind, x: left, y }, short, ...(short === whole ? [] : [shape("title", {}, whole)]));
  const short = quantity.labels && abridged(quantity.labels, Math.floor((room - 10) / LETTER));
  const ranges = allowed ? [...allowed].map((place) => [place - 0.3, place + 0.3]) : low <= high ? [[low, high]] : [];
  const goal = quantity.kind === "objective" ? (quantity.maximised ? "↑ better" : "↓ better") : quantity.kind;
  return shape(
    "g", { class: "axis" },
    shape("line", { class: "spine", x1: x, x2: x, y1: TOP, y2: BOTTOM }),
    words("axis-title", x - 4, 14, quantity.name, shortened(quantity.name, Math.floor((room - 6) / (1.15 * LETTER)))),
    shape("text", { x: x - 4, y: 28, opacity: 0.65 }, goal),
    ...tickValues(quantity).flatMap((value) => {
      const y = heightOf(axis, value);
      return [shape("line", { class: "spine", x1: x - 3, x2: x + 3, y1: y, y2: y }), words("tick", x + 7, y + 4, text(quantity, value), short?.[value])];
    }),
    ...ranges.map((ends) => bar(axis, ends.map((end) => heightOf(axis, end)))),
    shape("rect", { class: "grip", x: x - GRIP, width: 2 * GRIP, y: TOP - 10, height: BOTTOM - TOP + 20 }),
  );
}

function drawParallel() {
  const width = layAxes(byId("parallel").clientWidth), [outside, inside] = lined();
  byId("parallel").replaceChildren(shape(
    "svg", { width, height: BOTTOM + 12, role: "img", "aria-label": "Parallel coordinates" },
    shape("g", { stroke: GREY, "stroke-opacity": 0.5 }, ...outside.map((row) => pathOf(row, {}))),
    shape("g", { "stroke-opacity": inside.length > 100 ? 0.35 : 0.6 }, ...inside.map((row) => pathOf(row, { stroke: colourOf(row) }))),
    shape("g", { id: "parallel-marks" }),
    ...axes.map(drawAxis),
  ));
  markParallel();
}

function markParallel() {
  byId("parallel-marks").replaceChildren(...view.pins.map((row) => pathOf(row, { class: "pin" })), pathOf(current(), {}));
}

function inParallel({ clientX, clientY }) {
  const { left, top } = byId("parallel").firstChild.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

function nearestLine(event, reach) {
  const [x, y] = inParallel(event), next = axes.findIndex((axis) => axis.x > x);
  if (next < 1 || y < TOP - 5) return null;
  const left = axes[next - 1], right = axes[next], share = (x - left.x) / (right.x - left.x);
  const at = (axis, row) => heightOf(axis, axis.quantity.values[row]);
  return nearest(lined(), reach, (row) => Math.abs((1 - share) * at(left, row) + share * at(right, row) - y));
}

// A drag along an axis sets its limit, and a click on it lifts that. A finger only scrolls.
function listenToParallel(changed) {
  const box = byId("parallel");
  box.onpointerdown = (down) => {
    const [x, start] = inParallel(down), axis = axes.find((each) => Math.abs(each.x - x) <= GRIP);
    if (!axis || down.pointerType === "touch" || down.button || start < TOP - 10 || start > BOTTOM + 10) return;
    let dragged = null;
    box.setPointerCapture(down.pointerId);
    box.onpointermove = (move) => {
      dragged?.remove();
      box.firstChild.append((dragged = bar(axis, [start, inParallel(move)[1]])));
    };
    box.onpointerup = box.onpointercancel = (up) => {
      box.onpointermove = box.onpointerup = box.onpointercancel = null;
      if (up.type === "pointercancel") return dragged?.remove();
      const end = inParallel(up)[1];
      if (Math.abs(end - start) < 3) limits.delete(axis.quantity);
      else brush(axis.quantity, [valueAt(axis, start), valueAt(axis, end)], valueAt(axis, 0) - valueAt(axis, 5));
      changed();
    };
  };
}
