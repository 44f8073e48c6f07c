// Links the views: whatever sets a limit, or points at a design, all of them follow.

const MOST_IN_MENU = 200; // of a kind
let frame = null;

function showMenus() {
  const groups = listed(MOST_IN_MENU);
  for (const [id, chosen] of Object.entries(view.menus)) {
    byId(id).replaceChildren(...(id === "colour" ? [new Option("none", "")] : []), ...groups.map(({ kind, some, more }) => element(
      "optgroup", { label: `${kind}s` },
      ...some.map(({ name, index }) => new Option(name, index)),
      ...(more ? [element("option", { disabled: true }, andMore(more))] : []),
    )));
    byId(id).value = chosen?.index ?? "";
  }
}

function showTables() {
  showLimits(limitsChanged);
  showList();
  showDesign();
  showComparison(keep, pin);
}

function showAll() {
  showTables();
  showLegend();
  drawParallel();
  const [marks, most] = selected.length > MOST_POINTS ? ["points and lines", ""] : ["lines", ` of ${MOST_LINES}`];
  byId("sample-hint").textContent = selected.length > MOST_LINES
    ? `The ${marks} are a sample${most}. Limits, the list and the download take in every design.` : "";
  byId("band-hint").textContent = SCATTERS.some((id) => bandOf(...axesOf(id)))
    ? "The best possible trade-off between two objectives is proved to lie in the orange band." : "";
  return Promise.all(SCATTERS.map(drawScatter));
}

function limitsChanged() {
  select();
  sortList();
  return showAll();
}

function showCurrent() {
  showDesign();
  SCATTERS.forEach(markScatter);
  markParallel();
}

function point(row) {
  if (row === view.pointed) return;
  view.pointed = row;
  frame ??= requestAnimationFrame(() => {
    frame = null;
    showCurrent();
  });
}

function keep(row) {
  Object.assign(view, { kept: row, pointed: null });
  turnTo(Math.floor(sorted.indexOf(row) / PAGE));
  markList();
  showCurrent();
  unfold(true);
}

function pin(row) {
  view.pins = view.pins.includes(row) ? view.pins.filter((other) => other !== row) : [...view.pins, row];
  markList();
  showCurrent();
  showComparison(keep, pin);
}

// On a narrow screen, the design's values fold away.
function unfold(open) {
  byId("fold").setAttribute("aria-expanded", open);
  byId("fold").textContent = open ? "Hide" : "Show";
}

function reset() {
  limits.clear();
  limitRows.clear();
  Object.assign(view, firstView());
  for (const key in revisions) revisions[key]++;
  find((byId("find").value = ""));
  byId("differences").checked = false;
  unfold(false);
  showMenus();
  return limitsChanged();
}

// Pointing at a design in `area` shows it, a click keeps it, and one with Shift pins it.
function pickIn(area, rowAt) {
  let pressed = null; // Plotly's click is a copy, which need not say how it was made
  area.addEventListener("pointerdown", (event) => (pressed = event), { capture: true });
  area.addEventListener("pointermove", (event) => event.pointerType !== "touch" && !event.buttons && point(rowAt(event, 20)));
  area.addEventListener("pointerleave", () => point(null));
  area.addEventListener("click", (event) => {
    const moved = !pressed || Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 12;
    const row = moved || event.target.closest(".modebar") ? null : rowAt(pressed, pressed.pointerType === "touch" ? 40 : 20);
    pressed = null;
    if (row === null) return;
    if (event.shiftKey) pin(row);
    keep(row);
    if (byId("fold").offsetParent) area.parentNode.querySelector(".ring")?.scrollIntoView({ block: "nearest" });
  });
}

function listenToList() {
  const list = byId("list"), rowOf = ({ target }) => target.closest("tr")?.row ?? null;
  list.onpointermove = (event) => event.pointerType !== "touch" && point(rowOf(event));
  list.onpointerleave = () => point(null);
  list.onclick = (event) => rowOf(event) !== null && (event.target.type === "checkbox" ? pin : keep)(rowOf(event));
  byId("previous").onclick = () => turnTo(view.page - 1);
  byId("next").onclick = () => turnTo(view.page + 1);
}

function listenToControls() {
  for (const id in view.menus) {
    byId(id).onchange = () => {
      view.menus[id] = quantities[byId(id).value];
      showAll();
    };
  }
  byId("row").max = rows.length - 1;
  byId("row").onchange = ({ target }) => keep(target.valueAsNumber in rows ? target.valueAsNumber : view.kept);
  byId("find").oninput = ({ target }) => {
    find(target.value);
    showMenus();
    showTables();
  };
  byId("clear").onclick = () => {
    limits.clear();
    limitRows.clear();
    limitsChanged();
  };
  byId("reset").onclick = reset;
  byId("pin").onclick = () => pin(current());
  byId("fold").onclick = () => unfold(byId("fold").getAttribute("aria-expanded") === "false");
  byId("differences").onchange = () => showComparison(keep, pin);
  byId("to-comparison").onclick = () => {
    unfold(false);
    byId("pinned").scrollIntoView();
  };
  byId("download").onclick = () => download(selected, "selection.csv");
  byId("download-pinned").onclick = () => download(view.pins, "pinned.csv");
}

showBanner(data.banner);
if (rows.length) {
  document.querySelector("main").hidden = byId("reset").hidden = false;
  byId("find").hidden = KINDS.every((kind) => ofKind[kind].length <= MOST_TELLING);
  await reset();
  for (const id of SCATTERS) {
    listenToScatter(id, limitsChanged);
    pickIn(byId(id), (event, reach) => nearestPoint(id, event, reach));
  }
  listenToParallel(limitsChanged);
  pickIn(byId("parallel"), (event, reach) => (event.pointerType !== "touch" && event.target.matches(".grip") ? null : nearestLine(event, reach / 2)));
  listenToList();
  listenToControls();
  addEventListener("resize", drawParallel);
  showCurrent();
}
document.body.dataset.ready = "true";
