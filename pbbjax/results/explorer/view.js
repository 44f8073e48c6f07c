// All that the reader can change besides the limits, and which quantities that puts on show.

const SCATTERS = ["objectives", "variables"];
const MOST_ON_AXES = 8; // variables, until the reader picks others
const MOST_TELLING = 12; // of a kind, in the limits and the list
const varying = ofKind.variable.filter((quantity) => quantity.varies);
const view = {};

function firstView() {
  const objectives = ofKind.objective;
  const [across, up] = new Set([...varying.filter(({ labels }) => !labels), ...varying, objectives[0], ...ofKind.variable]);
  const choices = varying.filter(({ labels }) => labels?.length <= PALETTE.length).sort((a, b) => a.labels.length - b.labels.length);
  return {
    menus: {
      "objectives-x": objectives[0], "objectives-y": objectives[1] ?? varying[0] ?? ofKind.variable[0],
      "variables-x": across, "variables-y": up, colour: choices[0] ?? objectives[2] ?? objectives[0],
    },
    kept: data.first, pointed: null, pins: [],
    sort: { by: objectives[0], down: objectives[0].maximised }, page: 0,
  };
}

const axesOf = (id) => [view.menus[`${id}-x`], view.menus[`${id}-y`]];
const current = () => view.pointed ?? view.kept;
const inOrder = (some) => [...new Set(some)].sort((a, b) => a.index - b.index);
const inUse = () => [...ofKind.objective, ...Object.values(view.menus).filter(Boolean), ...limits.keys()];
const onAxes = () => inOrder([...inUse(), ...varying.slice(0, MOST_ON_AXES)]);

// By kind, the quantities whose names hold what is in the search box.
let found = ofKind;

function find(words) {
  const wanted = words.trim().toLowerCase();
  const matches = ({ name, kind }) => kind === "objective" || name.toLowerCase().includes(wanted);
  found = Object.fromEntries(KINDS.map((kind) => [kind, ofKind[kind].filter(matches)]));
}

// A model may have tens of thousands of quantities. So a table or a menu gets the `most` first of
// each kind that are found and `wanted`, and those in use: {kind, some, more} for each kind.
function listed(most, wanted = () => true) {
  const used = inUse();
  return KINDS.map((kind) => {
    const all = found[kind].filter(wanted);
    const some = inOrder([...all.slice(0, most), ...used.filter((quantity) => quantity.kind === kind && wanted(quantity))]);
    return { kind, some, more: all.slice(most).filter((quantity) => !used.includes(quantity)).length };
  }).filter(({ some }) => some.length);
}

// Those that tell designs apart, for the limits and the list.
const telling = () => listed(MOST_TELLING, (quantity) => quantity.varies || quantity.kind === "objective" || limits.has(quantity));
const andMore = (more) => `and ${counted(more)} more: find them by name at the top`;

// The selected rows, and the others.
let selected = rows, others = [];

function select() {
  [selected, others] = [[], []];
  for (const row of rows) (meets(row) ? selected : others).push(row);
}
