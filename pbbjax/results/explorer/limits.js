// The limits that decide which designs are selected.

// By quantity: {low, high} for a number, and {allowed}, a set of places, for a choice.
const limits = new Map();

// A value meets a limit if it does so exactly or as it is shown. So a number that is copied from
// the page keeps its design in.
function meets(row) {
  for (const [quantity, { low, high, allowed }] of limits) {
    const value = quantity.values[row];
    if (allowed?.has(value) ?? (low <= value && value <= high)) continue;
    if (allowed) return false;
    const shown = rounded(quantity, value);
    if (!(low <= Math.max(value, shown) && Math.min(value, shown) <= high)) return false;
  }
  return true;
}

function setRange(quantity, low, high) {
  if (low === -Infinity && high === Infinity) limits.delete(quantity);
  else limits.set(quantity, { low, high });
}

function setAllowed(quantity, isAllowed) {
  const allowed = new Set([...quantity.labels.keys()].filter(isAllowed));
  if (allowed.size === quantity.labels.length) limits.delete(quantity);
  else limits.set(quantity, { allowed });
}

// Takes a range that was dragged over. Its ends become round numbers, or no limit if they lie
// beyond all designs. A label or a whole number counts if the drag came within `slack` of it.
function brush(quantity, ends, slack) {
  const discrete = quantity.labels || quantity.whole, reach = discrete ? Math.min(slack, 0.4) : 0;
  let low = Math.min(...ends) - reach, high = Math.max(...ends) + reach;
  if (quantity.labels) return setAllowed(quantity, (place) => low <= place && place <= high);
  const step = 10 ** Math.floor(Math.log10((quantity.varies ? quantity.most - quantity.least : high - low) / 300));
  const round = (end, outward) => Number((outward(end / step) * step).toPrecision(15));
  [low, high] = discrete ? [Math.ceil(low), Math.floor(high)] : [round(low, Math.floor), round(high, Math.ceil)];
  setRange(quantity, low <= quantity.least ? -Infinity : low, high >= quantity.most ? Infinity : high);
}

// What was typed, as {value}, or else {complaint}. A point is the decimal mark wherever it can be,
// as on this page. A comma may be one too.
function readNumber(typed) {
  const bare = typed.trim().toLowerCase().replace(/[\u2212\u2013]/g, "-");
  const [point, comma] = [[".", ","], [",", "."]].map(([mark, other]) => {
    const group = `[${other}\\s'\u2019]`, whole = `[1-9]\\d{0,2}(${group}\\d{3})+|\\d+|(?=[${mark}]\\d)`;
    if (!new RegExp(`^[+-]?(${whole})([${mark}]\\d*)?(e[+-]?\\d+)?$`).test(bare)) return undefined;
    return Number(bare.replace(new RegExp(group, "g"), "").replace(mark, "."));
  });
  const value = point ?? comma;
  if (!Number.isFinite(value)) return { complaint: `“${typed}” is not a number. Write one like 20.5 or 2e-3.` };
  if (bare.includes(",") && value !== (comma ?? value)) return { complaint: `“${typed}” may be ${comma} or ${point}. Write one of those.` };
  return { value };
}
