// Wording that the table's views share.

import { h, number, plural } from "../lib/dom.js";

const WARNINGS_SHOWN = 4;

export const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

/** The digits that tell apart values of this size when they are `gap` apart. */
export function digitsFor(size, gap) {
  const needed = 2 + Math.ceil(Math.log10(Math.abs(size) / gap));
  return Number.isFinite(needed) ? Math.min(Math.max(needed, 4), 12) : 4;
}

export function span(low, high) {
  const digits = digitsFor(high, high - low);
  return low === high ? `always ${number(low, 10)}` : `${number(low, digits)} to ${number(high, digits)}`;
}

/** A message without its place in a study that the user has never seen. */
export const unplaced = (text) => text.replace(/^(study\.yaml, line \d+: )?(steps\.[\w.]+: )?/, "");

export function listing(names, most = 6) {
  if (names.length > most + 1) return `${names.slice(0, most).join(", ")} and ${names.length - most} more`;
  return new Intl.ListFormat("en-GB").format(names);
}

/** The first few, and the rest folded. */
export function warnings(items, label, most = WARNINGS_SHOWN) {
  const list = (some) => h("ul", { class: "notice", "aria-label": label }, some.map((item) => h("li", item)));
  const shown = items.slice(0, Math.min(most, WARNINGS_SHOWN));
  const rest = items.slice(shown.length);
  return [
    shown.length > 0 && list(shown),
    rest.length > 0 && h("details", h("summary", plural(rest.length, "other warning")), list(rest)),
  ];
}
