// Links the views: whatever sets a limit or points at a design, all of them follow.

const SCATTERS = ["objectives", "variables"];
const MOST_VARIABLES = 8; // on the parallel axes, until the user picks others
const chosen = (id) => quantities[byId(id).value];
const axesOf = (id) => [chosen(`${id}-x`), chosen(`${id}-y`)];
const varying = ofKind("variable").filter((quantity) => quantity.varies);
let kept = data.first, pointed = null, onAxes = [], frame = null;

function drawPlots() {
  const selected = rows.map(meets), colour = chosen("colour");
  const picked = [...varying.slice(0, MOST_VARIABLES), ...SCATTERS.flatMap(axesOf), ...limits.keys()];
  onAxes = quantities.filter((quantity) => quantity.kind === "objective" || picked.includes(quantity));
  const count = selected.filter(Boolean).length;
  const [marks, most] = hasWebGL ? ["lines", MOST_LINES] : ["points", MOST_SVG_POINTS];
  showCount(count);
  point(pointed);
  byId("sample-hint").textContent = count > most
    ? `The ${marks} are a sample of ${most}. Limits, the count and the download take in every design.` : "";
  byId("band-hint").textContent = SCATTERS.some((id) => bandOf(...axesOf(id)))
    ? "The best possible trade-off between two objectives is proved to lie in the orange band." : "";
  const scatters = SCATTERS.map((id) => drawScatter(id, ...axesOf(id), colour, selected));
  return Promise.all([...scatters, hasWebGL && drawParallel(onAxes, colour, selected)]);
}

function drawAll() {
  const drawn = drawPlots();
  showLimits(onAxes, drawPlots); // typing in the table must not rebuild it
  return drawn;
}

function point(row) {
  pointed = row;
  frame ??= requestAnimationFrame(() => {
    frame = null;
    showDesign(pointed ?? kept);
    for (const id of SCATTERS) moveRing(id, ...axesOf(id), pointed ?? kept);
  });
}

function clearLimits() {
  limits.clear();
  drawAll();
}

function listenToScatter(id) {
  const plot = byId(id);
  plot.on("plotly_hover", ({ points }) => point(points[0].customdata));
  plot.on("plotly_click", ({ points }) => point((kept = points[0].customdata)));
  plot.on("plotly_afterplot", () => point(pointed)); // a zoom or a new size moves the ring
  plot.addEventListener("mouseleave", () => point(null));
  plot.on("plotly_selected", (event) => {
    if (!event?.range) return;
    const [x, y] = axesOf(id);
    brush(x, [event.range.x]);
    brush(y, [event.range.y]);
    setTimeout(drawAll); // once Plotly has finished with the drag
  });
}

function listenToParallel() {
  byId("parallel").on("plotly_restyle", ([change]) => {
    for (const key of Object.keys(change)) {
      const place = /^dimensions\[(\d+)\]\.constraintrange$/.exec(key)?.[1];
      if (place === undefined) continue;
      const ends = [change[key]].flat(3).filter(Number.isFinite);
      brush(onAxes[place], ends.flatMap((end, i) => (i % 2 ? [] : [[end, ends[i + 1]]])));
      setTimeout(drawAll);
    }
  });
}

async function start() {
  const objectives = ofKind("objective"), variables = [...varying, ...ofKind("variable")];
  const numbers = [...new Set([...varying.filter((quantity) => !quantity.used), ...varying, objectives[0], ...variables])];
  const choices = varying.filter(({ used }) => used?.length <= PALETTE.length).sort((a, b) => a.used.length - b.used.length);
  offer("objectives-x", quantities, objectives[0]);
  offer("objectives-y", quantities, objectives[1] ?? variables[0]);
  offer("variables-x", quantities, numbers[0]);
  offer("variables-y", quantities, numbers[1]);
  offer("colour", quantities, choices[0] ?? objectives[2] ?? objectives[0], "none");
  document.querySelector("main").hidden = false;
  if (!hasWebGL) byId("parallel").textContent = "Parallel coordinates need WebGL, which is off in this browser.";
  await drawAll();
  SCATTERS.forEach(listenToScatter);
  if (hasWebGL) listenToParallel();
  for (const select of document.querySelectorAll("select")) select.onchange = drawAll;
  byId("row").max = rows.length - 1;
  byId("row").onchange = ({ target }) => {
    if (target.valueAsNumber in rows) kept = target.valueAsNumber;
    point(null);
  };
  byId("clear").onclick = clearLimits;
  byId("download").onclick = download;
}

document.title = byId("name").textContent = data.name;
byId("proof").textContent = data.proof;
byId("proof").className = data.proved ? "proved" : "";
byId("assumptions").append(...data.assumptions.map((sentence) => element("p", {}, sentence)));
byId("message").textContent = data.message;
(rows.length ? start() : Promise.resolve()).then(() => (document.body.dataset.ready = "true"));
