// The table of limits. It shows those in force and nothing else: what is typed is either taken, or
// put back with a complaint.

// By quantity: {node, follow}. They are made once, so that typing and tabbing keep their place.
const limitRows = new Map();

function rangeRow(quantity, changed) {
  const complaint = element("p", { role: "alert" });
  const ends = () => limits.get(quantity) ?? { low: -Infinity, high: Infinity };
  const box = (end, none, extreme, words) => element("input", {
    name: end, autocomplete: "off", placeholder: text(quantity, extreme), ariaLabel: `${quantity.name} ${words}`,
    inputMode: quantity.least < 0 ? "text" : "decimal", // a phone's number pad has no minus
    onchange({ target }) {
      const read = target.value.trim() ? readNumber(target.value) : { value: none };
      if (read.complaint) {
        follow();
        complaint.textContent = `${read.complaint} The limit is unchanged.`;
        return;
      }
      const { low, high } = { ...ends(), [end]: read.value };
      setRange(quantity, low, high);
      changed();
    },
  });
  const boxes = [box("low", -Infinity, quantity.least, "at least"), box("high", Infinity, quantity.most, "at most")];
  let shown = "";
  function follow() {
    for (const each of boxes) {
      const end = ends()[each.name], written = Number.isFinite(end) ? String(end) : "";
      if (each.value !== written) each.value = written;
    }
    // A complaint stays until this limit changes, or the reader goes back to its box.
    if (shown !== (shown = boxes.map(({ value }) => value).join())) complaint.textContent = "";
  }
  for (const each of boxes) each.oninput = () => (complaint.textContent = "");
  return { parts: [...boxes, complaint], follow };
}

function choiceRow(quantity, changed) {
  const allow = (isAllowed) => () => {
    setAllowed(quantity, isAllowed);
    changed();
  };
  const boxes = quantity.labels.map(() => element("input", { type: "checkbox", onchange: allow((place) => boxes[place].checked) }));
  const labels = boxes.map((box, place) => element("label", {}, box, quantity.labels[place]));
  const all = (words, flag) => link(words, allow(() => flag), { ariaLabel: `${quantity.name}: ${words}` });
  return {
    parts: [...(boxes.length > 3 ? [all("all", true), all("none", false)] : []), element("div", { className: "options" }, ...labels)],
    follow: () => boxes.forEach((box, place) => (box.checked = limits.get(quantity)?.allowed.has(place) ?? true)),
  };
}

function showLimits(changed) {
  const groups = telling(), table = byId("limits");
  const nodes = groups.flatMap(({ some }) => some).map((quantity) => {
    if (!limitRows.has(quantity)) {
      const { parts, follow } = (quantity.labels ? choiceRow : rangeRow)(quantity, changed);
      limitRows.set(quantity, { node: element("div", { className: "limit" }, element("span", {}, quantity.name), ...parts), follow });
    }
    const { node, follow } = limitRows.get(quantity);
    node.classList.toggle("set", limits.has(quantity));
    follow();
    return node;
  });
  if (nodes.length !== table.children.length || nodes.some((node, i) => node !== table.children[i])) table.replaceChildren(...nodes);
  const more = groups.reduce((sum, group) => sum + group.more, 0);
  byId("limits-hint").textContent = more ? andMore(more) : "";
  const all = `${counted(rows.length)} design${rows.length === 1 ? "" : "s"}`;
  byId("count").textContent = limits.size ? `${counted(selected.length)} of ${all} within the limits` : all;
  byId("download").disabled = selected.length === 0;
  byId("clear").disabled = limits.size === 0;
}

// A press on a plot leaves the focus in a box, and so would leave what was typed there untaken.
addEventListener("pointerdown", ({ target }) => {
  if (target !== document.activeElement && byId("limits").contains(document.activeElement)) document.activeElement.blur();
}, { capture: true });
