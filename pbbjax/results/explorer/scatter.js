// The two scatter plots, which Plotly draws.

const MOST_SVG_POINTS = 1500;
const useWebGL = rows.length > MOST_SVG_POINTS && Boolean(document.createElement("canvas").getContext("webgl"));
const MOST_POINTS = useWebGL ? Infinity : MOST_SVG_POINTS;
// Plotly keeps the reader's zoom until its revision changes.
const revisions = { objectives: 1, variables: 1, tools: 1 };
const plotted = () => [sample(others, MOST_POINTS / 3), sample(selected, MOST_POINTS)];

// Plotly's own reset goes back to the ranges of the first quantities that a plot had.
function unzoom({ id }) {
  revisions[id]++;
  drawScatter(id);
}

// The buttons are listed, so that no release of Plotly adds one that uploads the data.
const config = () => ({
  responsive: true, displaylogo: false, typesetMath: false, showTips: false, doubleClick: false,
  modeBarButtons: [["select2d", "zoom2d", "pan2d", { name: "unzoom", title: "Reset axes", icon: Plotly.Icons.home, click: unzoom }, "toImage"]],
});

function ticks({ labels, whole, least, most }, letters) {
  if (!labels) return whole && most - least < 8 ? { tick0: 0, dtick: 1 } : {};
  const tickvals = sample([...labels.keys()], 20), short = abridged(labels, letters);
  return { tickvals, ticktext: tickvals.map((place) => plain(short[place])), tickfont: { size: 11 } };
}

// The proved band of two objectives, with x first in each part.
function bandOf(x, y) {
  const band = data.bands[`${x.index},${y.index}`], turned = data.bands[`${y.index},${x.index}`];
  if (!turned) return band;
  const turn = ([a, b]) => [b, a];
  return { whole: turn(turned.whole), stretches: turned.stretches.map(turn), view: turn(turned.view) };
}

function bandTraces(band) {
  const joined = (parts, axis) => parts.flatMap((part) => [...part[axis], part[axis][0], null]);
  const area = (parts, opacity, width) => ({
    type: "scatter", mode: "lines", name: "band", x: joined(parts, 0), y: joined(parts, 1),
    fill: "toself", fillcolor: "#f2b46d", line: { color: "#f2b46d", width, simplify: false }, opacity,
  });
  return band ? [area([band.whole], 0.2, 0), area(band.stretches, 0.7, 1)] : [];
}

function pointTraces(x, y) {
  const size = rows.length > 3000 ? 4 : rows.length > 300 ? 5 : 7;
  const points = (some, colours) => ({
    type: useWebGL ? "scattergl" : "scatter", mode: "markers", marker: { size, ...colours },
    x: some.map((row) => x.values[row]), y: some.map((row) => y.values[row]), customdata: some,
  });
  const [outside, inside] = plotted();
  // Plotly reads thousands of numbers much faster than thousands of colours.
  const { colour } = view.menus, colours = colour?.varies && !colour.labels
    ? { color: inside.map((row) => colour.values[row]), cmin: colour.least, cmax: colour.most, colorscale: RAMP.map((each, i) => [i / (RAMP.length - 1), each]) }
    : { color: inside.map(colourOf) };
  return [points(outside, { color: GREY }), points(inside, colours)];
}

function limitLines(quantity, along, across) {
  const { low, high } = limits.get(quantity) ?? {};
  return [low, high].filter(Number.isFinite).map((end) => ({
    type: "line", line: { color: "#1f5fa8", width: 1, dash: "dash" },
    [`${along}0`]: end, [`${along}1`]: end, [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1,
  }));
}

function drawScatter(id) {
  const [x, y] = axesOf(id), band = bandOf(x, y), letters = byId(id).clientWidth < 520 ? 19 : 27;
  const axis = (quantity, corners) => ({
    title: { text: plain(titled(quantity, 36)), standoff: 8, font: { size: 13 } }, type: "linear", range: span(quantity, 0.05, corners),
    uirevision: `${x.index},${y.index},${revisions[id]}`, automargin: true, zeroline: false, showline: true,
    linecolor: "#8a93a0", gridcolor: "#eef0f3", exponentformat: "e", minexponent: 5, ...ticks(quantity, letters),
  });
  return Plotly.react(id, [...bandTraces(band), ...pointTraces(x, y)], {
    xaxis: axis(x, band?.view[0]), yaxis: axis(y, band?.view[1]),
    shapes: [...limitLines(x, "x", "y"), ...limitLines(y, "y", "x")],
    selections: [], dragmode: "select", hovermode: false, showlegend: false, modebar: { uirevision: revisions.tools },
    separators: ".", font: { family: "system-ui, sans-serif", color: "#1d2430" }, margin: { l: 50, r: 10, t: 24, b: 40 },
  }, config());
}

// A function from a row to its place on the screen, which is null outside the plot.
function placer(id) {
  const { xaxis, yaxis } = byId(id).layout, [x, y] = axesOf(id);
  const area = byId(id).querySelector(".nsewdrag").getBoundingClientRect();
  const share = ({ range: [low, high] }, value) => (value - low) / (high - low);
  return (row) => {
    const across = share(xaxis, x.values[row]), up = share(yaxis, y.values[row]);
    const inside = 0 <= across && across <= 1 && 0 <= up && up <= 1;
    return inside ? [area.left + across * area.width, area.bottom - up * area.height] : null;
  };
}

// The ring and the pins' tags lie over the plot. As shapes of Plotly's, each move would redraw
// every point.
function markScatter(id) {
  const marks = byId(`${id}-marks`), corner = marks.getBoundingClientRect(), place = placer(id);
  const mark = (className, row, ...words) => {
    const at = place(row);
    return at ? [element("div", { className, style: `translate: ${at[0] - corner.left}px ${at[1] - corner.top}px` }, ...words)] : [];
  };
  marks.replaceChildren(...view.pins.flatMap((row) => mark("tag", row, row)), ...mark("ring", current()));
}

function nearestPoint(id, { clientX, clientY }, reach) {
  const place = placer(id);
  return nearest(plotted(), reach, (row) => {
    const at = place(row);
    return at ? Math.hypot(at[0] - clientX, at[1] - clientY) : Infinity;
  });
}

// The nearest row within `reach` pixels, or null. A selected one wins over a grey one beside it.
function nearest([outside, inside], reach, distance) {
  let best = null, least = reach;
  for (const [some, handicap] of [[inside, 0], [outside, 3]]) {
    for (const row of some) {
      const far = distance(row) + handicap;
      if (far < least) [best, least] = [row, far];
    }
  }
  return best;
}

function listenToScatter(id, changed) {
  const plot = byId(id);
  // Plotly would take a swipe for a drag. Without it the page scrolls, and a tap is still a click.
  plot.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  plot.on("plotly_afterplot", () => markScatter(id));
  plot.on("plotly_doubleclick", () => setTimeout(unzoom, 0, plot));
  plot.on("plotly_selected", (event) => {
    if (!event?.range) return;
    const [x, y] = axesOf(id);
    brush(x, event.range.x, 0.05);
    brush(y, event.range.y, 0.05);
    setTimeout(changed); // once Plotly has finished with the drag
  });
}
