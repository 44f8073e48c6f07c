// The values of one design, and of the pinned ones side by side.

const MOST_VALUES = 100; // of a kind, in either table
const MOST_NAMED = 6; // limits at which a design is
const LIMIT_HEADS = { variable: "range", constraint: "limit" };

function valueCell(quantity, row) {
  const made = cell(quantity.labels ? "words" : "number", text(quantity, quantity.values[row]));
  if (quantity.active[row]) {
    made.classList.add("active");
    made.title = quantity.kind === "variable" ? "on its bound" : "at its limit";
  }
  return made;
}

// A line for each quantity, under a heading for each kind: its name, `width` values, and its limit.
function valueLines(groups, width, cellsOf) {
  return groups.flatMap(({ kind, some, more }) => [
    line(element("th", { colSpan: 1 + width }, `${kind}s`), head(some.some(({ limit }) => limit) ? LIMIT_HEADS[kind] : "")),
    ...some.map((quantity) => line(cell("words", quantity.name), ...cellsOf(quantity), cell("limit-of", quantity.limit ?? ""))),
    ...(more ? [line(element("td", { className: "more", colSpan: 2 + width }, andMore(more)))] : []),
  ]);
}

function showDesign() {
  const row = current();
  byId("design").replaceChildren(...valueLines(listed(MOST_VALUES), 1, (quantity) => [valueCell(quantity, row)]));
  const active = [...ofKind.constraint, ...ofKind.variable].filter((quantity) => quantity.active[row]);
  const names = active.slice(0, MOST_NAMED).map(({ name }) => name).join(", "), more = active.length - MOST_NAMED;
  byId("active").textContent = byId("active").title = names && `At a limit: ${names}${more > 0 ? ` and ${counted(more)} more` : ""}`;
  byId("outside").textContent = meets(row) ? "" : "Outside your limits.";
  byId("row").value = row;
  byId("pin").textContent = view.pins.includes(row) ? "Unpin" : "Pin";
}

// From the first pinned design: as a percentage, unless a sign changes or that is 0.
function change(quantity, row) {
  const from = quantity.values[view.pins[0]], to = quantity.values[row], relative = from * to > 0;
  const size = relative ? (100 * (to - from)) / Math.abs(from) : to - from;
  return `${size > 0 ? "+" : ""}${Number(size.toPrecision(3))}${relative ? "%" : ""}`;
}

function showComparison(keep, pin) {
  const { pins } = view;
  for (const part of document.querySelectorAll(".with-pins")) part.hidden = pins.length === 0;
  byId("to-comparison").hidden = pins.length < 2;
  byId("to-comparison").textContent = `Compare ${pins.length}`;
  byId("pin-hint").textContent = pins.length < 2
    ? "Pin two or more designs to compare them here."
    : `Changes are from row ${pins[0]}. Green is the best of these, and red is at a limit.`;
  if (pins.length === 0) return byId("comparison").replaceChildren();
  const differs = (quantity) => new Set(pins.map((row) => text(quantity, quantity.values[row]))).size > 1;
  const cellsOf = (quantity) => {
    const varied = differs(quantity), best = (quantity.maximised ? Math.max : Math.min)(...pins.map((row) => quantity.values[row]));
    return pins.map((row, place) => {
      const made = valueCell(quantity, row), judged = varied && quantity.kind === "objective";
      made.classList.toggle("same", pins.length > 1 && !varied && !quantity.active[row]);
      made.classList.toggle("best", judged && quantity.values[row] === best);
      if (judged && place) made.append(element("small", {}, change(quantity, row)));
      return made;
    });
  };
  const heads = pins.map((row) => head(link(`row ${row}`, () => keep(row)), link("×", () => pin(row), { ariaLabel: `Unpin row ${row}` })));
  const groups = listed(MOST_VALUES, byId("differences").checked && pins.length > 1 ? differs : undefined);
  byId("comparison").replaceChildren(
    element("thead", {}, line(head(), ...heads, head())),
    element("tbody", {}, ...valueLines(groups, pins.length, cellsOf)),
  );
}
