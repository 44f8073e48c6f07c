// The head of the page, which `banner.py` has worded.

function showBanner({ state, assumptions, tables, ...sentences }) {
  document.title = byId("name").textContent = data.name;
  byId("banner").className = state;
  for (const [id, sentence] of Object.entries(sentences)) byId(id).textContent = sentence;
  byId("assumptions").append(...assumptions.map((sentence) => element("p", {}, sentence)));
  byId("examined").open = state === "unfinished" || rows.length === 0;
  byId("examined-tables").append(...tables.map(([header, ...body]) => element("div", { className: "scrolls" }, element(
    "table", {},
    line(...header.map((words) => head(words))),
    ...body.map((entries) => line(...entries.map((words) => cell("", words)))),
  ))));
}
