// Which columns are inputs, which are outputs, and which are ignored.

import { count, field, fill, h, newId, plural, table } from "../lib/dom.js";
import { listing, span, withUnit } from "./words.js";

const ROLES = { input: "Input", output: "Output", ignored: "Ignore" };
/** With more columns than this, a run of them can be set at once. */
const MANY = 12;
/** Whole numbers with no more distinct values than this may be labels, such as alloys. */
const FEW_VALUES = 12;

function content({ kind, low, high, distinct, missing, labels, axis }) {
  const more = distinct > labels.length ? ` and ${count(distinct - labels.length)} more` : "";
  const words = {
    numbers: () => `Numbers, ${span(low, high)}`,
    curve: () => `A curve over ${axis}`,
    text: () => `Text: ${labels.join(", ")}${more}`,
    nothing: () => "Nothing",
    unclear: () => "Not clear yet",
  }[kind]();
  return missing && kind !== "nothing" ? `${words}; ${count(missing)} missing` : words;
}

function row(column, onchange) {
  const group = newId();
  const radios = Object.entries(ROLES).map(([value, label]) =>
    h("input", { type: "radio", name: group, value, onchange, "aria-label": `${column.name}: ${label.toLowerCase()}` }),
  );
  const labelled = h("input", { type: "checkbox", onchange, "aria-label": `${column.name}: as categories` });
  const [asLabels, why, holds] = [h("label", labelled, " as categories"), h("span", { class: "quiet" }), h("span")];
  const role = () => radios.find((radio) => radio.checked)?.value;
  const set = (wanted) => radios.forEach((radio) => (radio.checked = radio.value === wanted));
  function show(read) {
    if (read.role) {
      set(read.role === "category" ? "input" : read.role);
      labelled.checked = read.role === "category";
    }
    // The reader gives its reason only while it does the choosing.
    if (read.left_out || role() !== "ignored") why.textContent = read.left_out && `It ${read.left_out}.`;
    holds.textContent = content(read);
    const areCodes = read.distinct <= FEW_VALUES && [read.low, read.high, ...read.first_cells].every(Number.isInteger);
    const hasWords = read.missing > 0;
    const mayBeLabels = read.kind === "numbers" && (areCodes || hasWords || labelled.checked);
    asLabels.hidden = role() !== "input" || !mayBeLabels;
  }
  const choice = radios.map((radio) => h("label", radio, h("span", ROLES[radio.value])));
  const cells = [
    withUnit(column),
    holds,
    h("div", { class: "roles", role: "radiogroup", "aria-label": `Role of ${column.name}` }, choice),
    [asLabels, why],
  ];
  return { column, cells, role, set, show, isCategory: () => labelled.checked || column.kind === "text" };
}

function several(rows, onchange, skip) {
  const places = () => rows.map(({ column }, value) => h("option", { value }, column.name));
  const [from, to] = [h("select", places()), h("select", { value: rows.length - 1 }, places())];
  const role = h("select", { value: "output" }, Object.entries(ROLES).map(([value, label]) => h("option", { value }, label)));
  const onclick = () => {
    const [first, last] = [Number(from.value), Number(to.value)].sort((a, b) => a - b);
    for (const each of rows.slice(first, last + 1)) each.set(role.value);
    onchange();
  };
  const fields = [field("From column", from), field("To column", to), field("Role", role)];
  const past = h("button", { class: "plain end", onclick: skip }, "Skip the list");
  return h("div", { class: "row several" }, fields, h("button", { onclick }, "Set them all"), past);
}

/**
 * A table with show(columns), plan() and forget(). `onchange` gets {inputs, outputs, categories};
 * `skip` takes the focus past a long list.
 */
export function columnChooser(onchange, skip) {
  const element = h("div");
  let [rows, layout] = [[], null];
  const named = (role) => rows.filter((each) => each.role() === role);
  const names = (some) => some.map(({ column }) => column.name);

  function tell() {
    // Where the reader could not choose, an output may be all that it lacked.
    const isOpen = rows.some((each) => !each.role()) && rows.every((each) => (each.role() ?? "output") === "output");
    if (isOpen) return onchange({ outputs: names(named("output")) });
    for (const each of named(undefined)) each.set(each.column.kind === "numbers" ? "input" : "ignored");
    const categories = names(named("input").filter((each) => each.isCategory()));
    const roles = { inputs: names(named("input")), outputs: names(named("output")) };
    return onchange(categories.length ? { ...roles, categories } : roles);
  }

  function show(columns) {
    // The same controls stay, so that neither the focus nor a click is lost.
    const now = JSON.stringify(columns.map(withUnit));
    if (now !== layout) {
      layout = now;
      rows = columns.map((column) => row(column, tell));
      const headings = ["Column", "Holds", "Role", h("span", { class: "unseen" }, "Remark")];
      fill(element, rows.length > MANY && several(rows, tell, skip), table("Columns", headings, rows.map(({ cells }) => cells)));
    }
    columns.forEach((column, place) => rows[place].show(column));
  }

  /** What would be fitted, in words. */
  function plan() {
    const [inputs, outputs] = [names(named("input")), names(named("output"))];
    if (!outputs.length) return "Choose at least one output.";
    const many = inputs.length > MANY ? plural(inputs.length, "input") : listing(inputs);
    return inputs.length ? `Predict ${listing(outputs)} from ${many}.` : "Choose at least one input.";
  }
  return Object.assign(element, { show, plan, forget: () => (layout = null) });
}
