// Sorts values into classes, each with a colour and a label for the legend.
/* exported classify */

const RAMP = ["#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154"];
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f3c8d", "#8c6d31"];
const GREY = "#9aa5b1";

/** Gives the classes, and a function from a value to the number of its class. */
function classify(values) {
  const present = values.filter((value) => value !== null);
  const isNumeric = present.length > 0 && present.every((value) => typeof value === "number");
  const { classes, classOf } = isNumeric ? byQuantile(present) : byCategory(present);
  const ofNothing = classes.length;
  if (present.length < values.length) classes.push({ color: GREY, label: "no value" });
  return { classes, classOf: (value) => (value === null ? ofNothing : classOf(value)) };
}

/** Each class takes its share of the rows that are left, so a common value does not use up several. */
function byQuantile(values) {
  const sorted = Float64Array.from(values).sort();
  const ranges = [];
  for (let start = 0; start < sorted.length; ) {
    let end = start + Math.ceil((sorted.length - start) / (RAMP.length - ranges.length));
    while (sorted[end] === sorted[end - 1]) end++;
    ranges.push([sorted[start], sorted[end - 1]]);
    start = end;
  }
  const spell = (number) => number.toLocaleString("en", { maximumSignificantDigits: Number.isInteger(number) ? 21 : 4 });
  const classes = ranges.map(([least, greatest], at) => ({
    color: RAMP[ranges.length > 1 ? Math.round((at * (RAMP.length - 1)) / (ranges.length - 1)) : 3],
    label: least === greatest ? spell(least) : `${spell(least)} to ${spell(greatest)}`,
  }));
  return { classes, classOf: (value) => ranges.findIndex(([, greatest]) => value <= greatest) };
}

function byCategory(values) {
  const label = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));
  const counts = new Map();
  for (const value of values) counts.set(label(value), (counts.get(label(value)) ?? 0) + 1);
  const commonest = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, PALETTE.length);
  const classes = commonest.map((name, at) => ({ color: PALETTE[at], label: name.slice(0, 80) }));
  if (counts.size > commonest.length) classes.push({ color: "#52606d", label: "others" });
  return { classes, classOf: (value) => (commonest.indexOf(label(value)) + classes.length) % classes.length };
}
