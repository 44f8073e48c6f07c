// The designs, and how their values are written. A choice's value is a place among its `labels`.

const data = JSON.parse(byId("data").textContent);
const rows = Array.from({ length: data.count }, (_, row) => row);
const KINDS = ["objective", "variable", "output", "constraint"];
const quantities = data.quantities.filter(({ kind }) => kind);
const ofKind = Object.fromEntries(KINDS.map((kind) => [kind, quantities.filter((quantity) => quantity.kind === kind)]));

function unpacked(base64) {
  const letters = atob(base64), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

const [numberBytes, activeBytes] = await Promise.all([data.numbers, data.active].map(unpacked));
data.quantities.forEach((quantity, index) => {
  const values = new Float64Array(numberBytes, 8 * index * rows.length, rows.length);
  let least = Infinity, most = -Infinity;
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    least = Math.min(least, value);
    most = Math.max(most, value);
  }
  if (least > most) least = most = 0;
  const size = Math.max(-least, most), varies = most - least > 1e-12 * size;
  Object.assign(quantity, {
    index, values, least, most, varies,
    active: new Uint8Array(activeBytes, index * rows.length, rows.length),
    maximised: Boolean(data.maximize[index]),
    // More than six, where the range is a small part of the values.
    digits: 6 + (varies ? Math.max(0, Math.floor(Math.log10(size / (most - least)))) : 0),
  });
});

// The one rounding of a value, in every view and in every comparison with a limit.
const rounded = (quantity, value) => (Number.isSafeInteger(value) ? value : Number(value.toPrecision(quantity.digits)));

function text(quantity, value) {
  if (quantity.labels) return quantity.labels[value];
  return Number.isNaN(value) ? "undefined" : String(rounded(quantity, value));
}

const titled = (quantity, most) => shortened(quantity.name, most) + (quantity.maximised ? " (maximised)" : "");

// The range of an axis: all values and some `others`, with a margin as a share of it.
function span(quantity, margin, others = []) {
  const low = Math.min(quantity.least, ...others), high = Math.max(quantity.most, ...others);
  const wide = high - low > 1e-12 * Math.abs(high);
  const pad = quantity.labels ? 0.4 : wide ? margin * (high - low) : 0.05 * Math.abs(high) || 1;
  return [low - pad, high + pad];
}

// At most `count` of a list, evenly spaced and with both ends.
function sample(all, count) {
  if (all.length <= count) return all;
  return Array.from({ length: count }, (_, i) => all[Math.round((i * (all.length - 1)) / (count - 1))]);
}
