// A design's colour, which is the same in every view, and the legend.

const BLUE = "#1f77b4", GREY = "#d5d8dd";
const PALETTE = [
  BLUE, "#d62728", "#2ca02c", "#9467bd", "#8c564b", "#17becf",
  "#f07cc8", "#b5b500", "#ff7f0e", "#16206e", "#00563f", "#a3006b",
];
const VIRIDIS = [[68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140], [40, 174, 128], [94, 201, 98], [173, 220, 48]];
const RAMP = VIRIDIS.map((parts) => `rgb(${parts})`);
const MOST_IN_LEGEND = 30;

function tint(quantity, value) {
  if (quantity.labels) {
    // Steps of the golden angle never come back to a hue, and keep neighbours far apart.
    return quantity.labels.length <= PALETTE.length ? PALETTE[value] : `hsl(${((value * 137.508) % 360).toFixed(2)},70%,${30 + 12 * (value % 3)}%)`;
  }
  if (!Number.isFinite(value)) return "#444";
  const share = quantity.varies ? (value - quantity.least) / (quantity.most - quantity.least) : 0.5;
  const place = share * (VIRIDIS.length - 1), i = Math.min(Math.floor(place), VIRIDIS.length - 2);
  return `rgb(${VIRIDIS[i].map((part, j) => Math.round(part + (place - i) * (VIRIDIS[i + 1][j] - part)))})`;
}

function colourOf(row) {
  const { colour } = view.menus;
  return colour ? tint(colour, colour.values[row]) : BLUE;
}

const patch = (className, background) => element("span", { className, style: `background: ${background}` });

function showLegend() {
  const { colour } = view.menus, entry = (...children) => element("span", {}, ...children);
  let entries = [];
  if (colour?.labels) {
    entries = colour.labels.slice(0, MOST_IN_LEGEND).map((label, place) => entry(patch("swatch", tint(colour, place)), entry(label)));
    if (colour.labels.length > MOST_IN_LEGEND) entries.push(entry(`and ${counted(colour.labels.length - MOST_IN_LEGEND)} more`));
  } else if (colour?.varies) {
    entries = [entry(text(colour, colour.least)), patch("ramp", `linear-gradient(to right, ${RAMP})`), entry(text(colour, colour.most))];
  }
  byId("legend").className = colour?.labels?.some(({ length }) => length > 24) ? "columns" : "";
  byId("legend").replaceChildren(...entries);
}
