// Rows of `Result.to_csv`, to the letter. Python has quoted and guarded every text.

// A float as Python's `repr` writes it. Both languages take the fewest digits that read back.
function repr(value) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "nan" : value > 0 ? "inf" : "-inf";
  if (value === 0) return Object.is(value, -0) ? "-0.0" : "0.0";
  if (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e16) return value.toExponential().replace(/e([+-])(\d)$/, "e$10$2");
  return Number.isInteger(value) ? `${value}.0` : String(value);
}

function download(some, name) {
  const columns = data.csv.places.map((place) => data.quantities[place]);
  const entry = ({ cells, whole }, value) => (cells ? cells[value] : whole ? BigInt(value) : repr(value));
  const lines = some.map((row) => `${columns.map((column) => entry(column, column.values[row])).join(",")}\n`);
  const href = URL.createObjectURL(new Blob([data.csv.header, ...lines], { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
