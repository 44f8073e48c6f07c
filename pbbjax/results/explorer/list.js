// The selected designs as a list, sorted by any column, a page at a time.

const PAGE = 12;
const ROW = { name: "row", values: rows };
let sorted = [];

function sortList() {
  const { by: { values }, down } = view.sort, sign = down ? -1 : 1;
  const undefinedLast = (a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]);
  sorted = [...selected].sort((a, b) => undefinedLast(a, b) || sign * (values[a] - values[b]) || a - b);
  view.page = 0;
}

function sortBy(column) {
  view.sort = { by: column, down: view.sort.by === column ? !view.sort.down : Boolean(column.maximised) };
  sortList();
  showList();
  byId("list").querySelector("[aria-sort] button").focus({ preventScroll: true });
}

function turnTo(page) {
  if (page < 0 || page === view.page) return;
  view.page = page;
  showList();
}

function showList() {
  const columns = telling().flatMap(({ some }) => some);
  const start = view.page * PAGE, some = sorted.slice(start, start + PAGE);
  const heads = [ROW, ...columns].map((column) => element(
    "th", column === view.sort.by ? { ariaSort: view.sort.down ? "descending" : "ascending" } : {},
    link(column.name, () => sortBy(column)),
  ));
  const short = columns.map(({ labels }) => labels && abridged(labels, 60));
  const entry = (quantity, row, i) => Object.assign(valueCell(quantity, row), short[i] && {
    textContent: short[i][quantity.values[row]], title: quantity.labels[quantity.values[row]],
  });
  const lines = some.map((row) => Object.assign(line(
    cell("", element("input", { type: "checkbox", ariaLabel: `Pin row ${row}` })),
    cell("number", link(row, null)),
    ...columns.map((quantity, i) => entry(quantity, row, i)),
  ), { row }));
  byId("list").replaceChildren(element("thead", {}, line(head("pin"), ...heads)), element("tbody", {}, ...lines));
  byId("list-place").textContent = some.length
    ? `${counted(start + 1)} to ${counted(start + some.length)} of ${counted(sorted.length)}` : "None is within the limits.";
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE >= sorted.length;
  markList();
}

function markList() {
  for (const each of byId("list").tBodies[0].rows) {
    each.classList.toggle("kept", each.row === view.kept);
    each.querySelector("input").checked = view.pins.includes(each.row);
  }
}
