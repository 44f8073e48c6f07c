// Making elements. Names and labels enter the page only as text nodes, or through `plain`.

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const line = (...cells) => element("tr", {}, ...cells);
const head = (...children) => element("th", {}, ...children);
const cell = (className, ...children) => element("td", { className }, ...children);
const link = (words, onclick, more = {}) => element("button", { className: "plain", onclick, ...more }, words);
const counted = (count) => count.toLocaleString("en");

// Plotly reads tags and entities in every text.
const plain = (name) => name.replace(/[&<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);

// Long names often differ only at one end, so the middle goes.
function shortened(name, most) {
  const letters = [...name], half = Math.floor((most - 1) / 2);
  return letters.length <= most ? name : `${letters.slice(0, most - 1 - half).join("")}…${letters.slice(-half).join("")}`;
}

// Labels that fit in `most` letters. The words that all of them share at either end go first,
// but the last before they differ stays if it leaves them distinct: "…grade 7…".
function abridged(labels, most) {
  if (labels.length < 2 || labels.every(({ length }) => length <= most)) return labels.map((label) => shortened(label, most));
  const split = labels.map((label) => label.split(/(?<=[\s_/])/));
  const shared = (place) => split.every((words) => words.length > 1 && words.at(place) === split[0].at(place));
  const before = [];
  let after = "";
  while (shared(0)) before.push(split.map((words) => words.shift())[0]);
  for (; shared(-1); after = "…") split.forEach((words) => words.pop());
  const [fuller, barer] = [1, 0].map((kept) => {
    const start = (before.length > kept ? "…" : "") + (kept ? before.at(-1) ?? "" : "");
    return split.map((words) => shortened(start + words.join("").trim() + after, most));
  });
  return new Set(fuller).size === labels.length ? fuller : barer;
}
