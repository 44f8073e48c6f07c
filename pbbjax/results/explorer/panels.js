// The tables beside the plots. Names and labels enter only as text nodes.

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const KINDS = ["objective", "variable", "output", "constraint"];
const cell = (...children) => element("td", {}, ...children);
const fill = (id, lines) => byId(id).replaceChildren(element("tbody", {}, ...lines));

function showDesign(row) {
  fill("design", KINDS.flatMap((kind) => {
    const lines = ofKind(kind).map((quantity) => {
      const active = quantity.active?.[row];
      const value = text(quantity, quantity.values[row]) + (active ? " (active)" : "");
      return element("tr", { className: active ? "active" : "" }, cell(quantity.name), cell(value));
    });
    return lines.length ? [element("tr", {}, element("th", { colSpan: 2 }, `${kind}s`)), ...lines] : [];
  }));
  const active = quantities.filter((quantity) => quantity.active?.[row]).map(({ name }) => name);
  byId("active").textContent = byId("active").title = active.length ? `At a limit: ${active.join(", ")}` : "";
  byId("row").value = row;
  byId("outside").textContent = meets(row) ? "" : "This design is outside your limits.";
}

function rangeCells(quantity, changed) {
  const { low, high } = limits.get(quantity) ?? {};
  const box = (end, extreme, words) => element("input", {
    type: "number", step: "any", value: Number.isFinite(end) ? end : "",
    placeholder: text(quantity, extreme, 4), ariaLabel: `${quantity.name} ${words}`,
  });
  const from = box(low, quantity.least, "at least"), to = box(high, quantity.most, "at most");
  from.onchange = to.onchange = () => {
    setRange(quantity, from.value ? from.valueAsNumber : -Infinity, to.value ? to.valueAsNumber : Infinity);
    changed();
  };
  return [cell(from), cell(to)];
}

function choiceCells(quantity, changed) {
  const allowed = limits.get(quantity)?.allowed ?? quantity.used;
  const boxes = quantity.used.map((index) => element("input", {
    type: "checkbox", checked: allowed.includes(index),
    onchange() {
      setAllowed(quantity, quantity.used.filter((_, place) => boxes[place].checked));
      changed();
    },
  }));
  const labels = boxes.map((box, place) => element("label", {}, box, quantity.labels[quantity.used[place]]));
  return [element("td", { colSpan: 2 }, ...labels)];
}

function showLimits(shown, changed) {
  fill("limits", [
    element("tr", {}, ...["", "at least", "at most"].map((words) => element("th", {}, words))),
    ...shown.map((quantity) => element(
      "tr", {}, cell(quantity.name), ...(quantity.used ? choiceCells : rangeCells)(quantity, changed),
    )),
  ]);
}

function showCount(count) {
  const all = `${rows.length.toLocaleString("en")} design${rows.length === 1 ? "" : "s"}`;
  byId("count").textContent = limits.size ? `${count.toLocaleString("en")} of ${all} within the limits` : all;
  byId("download").disabled = count === 0;
  byId("clear").disabled = limits.size === 0;
}

function download() {
  const lines = [data.csv.header, ...rows.filter(meets).map((row) => data.csv.rows[row])];
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: "selection.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function offer(id, choices, first, blank) {
  const groups = KINDS.map((kind) => element(
    "optgroup", { label: `${kind}s` },
    ...choices.filter((quantity) => quantity.kind === kind).map(({ name, index }) => new Option(name, index)),
  ));
  byId(id).append(...(blank ? [new Option(blank, "")] : []), ...groups.filter((group) => group.children.length));
  byId(id).value = first?.index ?? "";
}
