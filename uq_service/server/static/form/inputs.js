// The inputs: a row for each, with its distribution's fields and its picture.

import { confirmed, fill, h, messages } from "../lib/dom.js";
import { filePicker } from "../lib/files.js";
import { asChoices, choiceField, faultPlace, listField, rowList, textField } from "./controls.js";
import { correlationsPart } from "./correlations.js";
import { draft, lastPart } from "./draft.js";
import { inputPreview } from "./preview.js";

const LISTS = { discrete: "Value", categorical: "Label" };
const COLUMNS = ["failed", "censored", "until", "count"];
const NOTES = ["unit", "description"];
const HINTS = { cov: "0.1 or 10%", low: "no bound", high: "no bound" };

export const blankInput = (name = "", distribution = "", values = []) => {
  const fields = values.length ? {} : distribution ? { mean: "", std: "" } : { value: "" };
  return { origin: null, name, distribution, fields, values, weights: values.map(() => ""), kept: [] };
};

const hasData = (row) => "data" in row.fields || row.kept.includes("data");
const kindOf = (row) => (hasData(row) && row.distribution !== "empirical" ? "fit" : row.distribution);

/** The section, with show(answer, rows) for the previews, and destroy(). */
export function inputsSection(form, choices, onrename) {
  const label = (key) => choices.labels[key] ?? key;
  const familyOf = (kind) => choices.families.find(({ name }) => name === kind);
  /** By row: its picture, its table's columns, and all that was typed under other distributions. */
  const extras = new Map();
  function extra(row) {
    if (!extras.has(row)) extras.set(row, { ...inputPreview(), columns: [], typed: {}, left: {} });
    return extras.get(row);
  }

  /** The set of parameters that has most of those given. */
  function wayOf(family, given) {
    const score = (way) => way.filter((key) => key in given).length - way.length / 10;
    return family.parameter_sets.reduce((best, way) => (score(way) > score(best) ? way : best));
  }

  function reshape(row, kind, way) {
    const [{ typed, left }, before, family] = [extra(row), familyOf(kindOf(row)), familyOf(kind)];
    // Arrow keys pass through other kinds, and a fit must come back with its columns and filters.
    if (hasData(row) || (row.kept.length && !before)) left[kindOf(row)] = { ...row };
    // A uniform's ends must not come back as bounds that truncate a normal.
    for (const [key, text] of Object.entries(row.fields)) typed[before?.optional.includes(key) ? `+${key}` : key] = text;
    if (row.values.length) Object.assign(typed, { values: row.values, weights: row.weights });
    if (row.fields.value) typed.mean ||= row.fields.value;
    if (row.fields.mean) typed.value ||= row.fields.mean;
    const isData = kind === "fit" || kind === "empirical";
    const filled = Object.fromEntries(Object.entries(typed).filter(([, text]) => text));
    const keys = family ? (way ?? wayOf(family, filled)) : isData ? ["data", "column"] : kind ? [] : ["value"];
    row.fields = Object.fromEntries([...keys, ...NOTES].map((key) => [key, typed[key] ?? ""]));
    for (const key of family?.optional ?? []) row.fields[key] = typed[`+${key}`] ?? "";
    const isList = kind in LISTS;
    Object.assign(row, { distribution: kind, kept: [], values: isList ? (typed.values ?? ["", ""]) : [] });
    row.weights = isList ? (typed.weights ?? []) : [];
    if (left[kind]) {
      const notes = Object.fromEntries(NOTES.map((key) => [key, row.fields[key]]));
      Object.assign(row, left[kind], { name: row.name, fields: { ...left[kind].fields, ...notes } });
    }
    if (!isData) draft.release(typed.data);
  }

  function listOfValues(row, path) {
    const noun = LISTS[row.distribution];
    if (!row.values.length) row.values.push("");
    while (row.weights.length < row.values.length) row.weights.push("");
    const list = rowList({
      items: row.values,
      least: 1,
      add: `Add a ${noun.toLowerCase()}`,
      blank: () => (row.weights.push(""), ""),
      onremove: (_, place) => row.weights.splice(place, 1),
      row: (_, place, remove) =>
        h(
          "div",
          { class: "fields" },
          textField(`${noun} ${place + 1}`, row.values, place, [...path, "values", place]),
          !row.kept.includes("weights") &&
            textField(`Weight ${place + 1}`, row.weights, place, [...path, "weights", place], { placeholder: "all equal" }),
          remove(`Remove ${noun.toLowerCase()} ${place + 1}`),
        ),
    });
    return h("div", { class: "whole" }, list);
  }

  function fileFields(row, path) {
    const said = messages();
    const known = () => [...draft.files.map(({ name }) => name), ...(draft.work.example?.files ?? [])];
    function use(name) {
      draft.release(row.fields.data);
      row.fields.data = name;
    }
    async function onfiles([file]) {
      said.clear();
      const isNamed = (other) => other !== row && lastPart(other.fields.data ?? "") === file.name;
      const other = form.inputs.find(isNamed);
      const question = {
        title: `Another input has a file named ${file.name}`,
        text: `Should this file replace that of ${other?.name} too?`,
        yes: "Use it for both",
        no: "Keep both files",
      };
      const isShared = other && (await confirmed(question));
      for (let copy = 2, { name } = file; !isShared && form.inputs.some(isNamed); copy++) {
        file = new File([file], name.replace(/(\.\w+)?$/, ` (${copy})$1`));
      }
      use(isShared ? other.fields.data : file.name);
      draft.addFiles([file]);
    }
    const list = { choices: () => asChoices(known()), value: () => row.fields.data, onchoice: use };
    const picker = filePicker({ label: "Choose a file", onfiles, onerror: said.fail });
    picker.className = "beside";
    const chosen = listField(label("data"), list, [...path, "data"], { size: "wide" });
    return [picker, chosen, h("div", { class: "whole" }, said)];
  }

  /** The fields that the row's kind has: [those in view, those under More]. */
  function kindFields(row, path) {
    const [kind, family] = [kindOf(row), familyOf(kindOf(row))];
    const placed = new Set();
    const text = (key, options) => {
      placed.add(key);
      return textField(label(key), row.fields, key, [...path, key], options);
    };
    const list = (key, listed) => (placed.add(key), choiceField(label(key), row.fields, key, listed, [...path, key]));
    const column = (key, none) => list(key, () => [["", none], ...asChoices(extra(row).columns)]);
    let [main, more, after] = [[], [], []];
    if (family) {
      const way = wayOf(family, row.fields);
      for (const key of way) row.fields[key] ??= "";
      main = way.map((key) => text(key, { placeholder: key === "cov" ? HINTS.cov : null }));
      more = family.optional.map((key) => text(key, { placeholder: family.name === "beta" ? null : HINTS[key] }));
    } else if (kind in LISTS) {
      if (!row.kept.includes("values")) after = listOfValues(row, path);
    } else if ((kind === "fit" || kind === "empirical") && !row.kept.includes("data")) {
      row.fields.data ??= "";
      placed.add("data");
      const [picker, file, said] = fileFields(row, path);
      [main, after] = [[picker, file, column("column", "Find it")], said];
      const marks = () => [["", "Find it"], ["point", "Point"], ["comma", "Comma"]];
      more = [kind === "fit" && COLUMNS.map((key) => column(key, "Not stated")), text("sheet"), list("decimal", marks)];
    } else if (!kind) {
      main = [text("value")];
    }
    main.push(kind !== "categorical" && text("unit", { size: "narrow" }), after);
    more.push(text("description", { size: "wide" }));
    // Whatever else the study file gives this input.
    more.push(Object.keys(row.fields).filter((key) => !placed.has(key) && row.fields[key]).map((key) => text(key)));
    return [main, more];
  }

  function wayField(row, path, redraw) {
    const kind = kindOf(row);
    if (kind === "fit") {
      const families = () => [["fit", "The best family"], ...choices.fitted.map((name) => [name, familyOf(name).title])];
      return choiceField("Family", row, "distribution", families, [...path, "family"], { size: "kind" });
    }
    const ways = familyOf(kind)?.parameter_sets ?? [];
    if (ways.length < 2) return null;
    const words = (way) => way.map((key, place) => (place ? label(key).toLowerCase() : label(key))).join(", ");
    const list = {
      choices: () => ways.map((way) => [way.join(), words(way)]),
      value: () => wayOf(familyOf(kind), row.fields).join(),
      onchoice: (way) => (reshape(row, kind, way.split(",")), redraw()),
    };
    return listField("Given by", list, [...path, "way"], { size: "wide" });
  }

  const kinds = () => [
    ["", "Fixed value"],
    ["Distributions", choices.families.map(({ name, title }) => [name, title])],
    ["Lists", [["discrete", "One of some numbers"], ["categorical", "Categories"]]],
    ["From a file", [["fit", "Fitted to measurements"], ["empirical", "Measured values as they are"]]],
  ];

  function inputRow(row, place, remove) {
    const path = ["inputs", place];
    // The lists that choose are never replaced, which would cut short a name being typed into one.
    const [way, main, more] = [h("div", { class: "part" }), h("div", { class: "fields" }), h("div", { class: "fields" })];
    const [details, kept] = [h("details", h("summary", "More"), more), h("p", { class: "quiet" })];
    function drawFields() {
      const [first, rest] = kindFields(row, path);
      fill(main, first);
      fill(more, rest);
      // What bears on the distribution must not be hidden.
      details.open ||= [...more.querySelectorAll(".field:not(.wide) > :is(input, select)")].some(({ value }) => value);
      kept.textContent = row.kept.length ? `Kept as the study file has it: ${row.kept.join(", ")}.` : "";
    }
    const draw = () => (fill(way, wayField(row, path, drawFields)), drawFields());
    const kind = { choices: kinds, value: () => kindOf(row), onchoice: (chosen) => (reshape(row, chosen), draw()) };
    const group = h("div", { class: "input", role: "group" });
    const name = textField("Name", row, "name", [...path, "name"], { onrename });
    const button = remove("");
    const entitle = () => {
      const title = `input ${row.name.trim() || place + 1}`;
      group.ariaLabel = `The ${title}`;
      button.ariaLabel = `Remove the ${title}`;
    };
    name.control.addEventListener("input", entitle);
    entitle();
    draw();
    const distribution = listField("Distribution", kind, [...path, "distribution"], { size: "kind" });
    const head = h("div", { class: "fields" }, name, distribution, way);
    const { figure, notes } = extra(row);
    const foot = h("div", { class: "foot" }, details, button);
    return fill(group, h("div", head, main, kept, faultPlace(path), notes, foot), figure);
  }

  const inputs = rowList({
    items: form.inputs,
    row: inputRow,
    add: "Add an input",
    blank: () => blankInput("", "normal"),
    onremove: (row) => (extra(row).destroy(), draft.release(row.fields.data)),
  });
  const section = h(
    "section",
    { class: "card" },
    h("h2", "Inputs"),
    h("p", { class: "quiet" }, "A parameter may be a formula over other inputs. A unit is only a label: nothing is converted."),
    inputs,
    correlationsPart(form),
  );

  function show({ previews, columns }, rows = form.inputs) {
    rows.forEach((row, place) => {
      if (!form.inputs.includes(row)) return;
      const isUnset = form.model === "registered" && row.origin === null && !row.distribution && !row.fields.value;
      const otherwise = isUnset ? "Left empty: the model's own value, if it has one." : "No picture until this is complete.";
      extra(row).columns = columns[place] ?? [];
      extra(row).show(row.name, previews[place], otherwise);
    });
  }
  return Object.assign(section, { show, destroy: () => extras.forEach((each) => each.destroy()) });
}
