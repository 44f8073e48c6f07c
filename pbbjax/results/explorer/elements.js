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

// Labels that fit in `most` letters. The words that all of them share at either end go first.
function abridged(labels, most) {
  if (labels.length < 2 || labels.every(({ length }) => length <= most)) return labels.map((label) => shortened(label, most));
  const split = labels.map((label) => label.split(/(?<=[\s_/])/));
  const shared = (place) => split.every((words) => words.length > 1 && words.at(place) === split[0].at(place));
  let [before, after] = ["", ""];
  for (; shared(0); before = "…") split.forEach((words) => words.shift());
  for (; shared(-1); after = "…") split.forEach((words) => words.pop());
  return split.map((words) => shortened(before + words.join("").trim() + after, most));
}
