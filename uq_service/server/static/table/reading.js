// How a table was read, and the answers that the user can give its reader.

import { count, field, fill, h, number, plural, readNumber, sentence, table } from "../lib/dom.js";
import { warnings, withUnit } from "./words.js";

const COLUMNS_SHOWN = 60;
const SEPARATORS = { ",": "Comma", ";": "Semicolon", "\t": "Tab", " ": "Spaces", "|": "Bar" };
const ENCODINGS = {
  cp1252: "Western European",
  cp1250: "Central European",
  cp1251: "Cyrillic",
  cp1253: "Greek",
  cp1254: "Turkish",
  cp932: "Japanese",
  gbk: "Simplified Chinese",
  big5: "Traditional Chinese",
  cp949: "Korean",
  mac_roman: "Mac Roman",
};
/** The reader's advice to those who write a study or a command, as it applies on this page. */
const REWORDED = [
  [/Give `decimal: point` or .*/, "Which is it?"],
  [/Name one with `sheet`\.|Remove one, or give `header_row`\./, "Which is it?"],
  [/, or --[\w-]+ to `uq fit`/, ""],
  [/Name (the `(in|out)puts`( and the `inputs`)?( to settle it)?|them under `inputs`)/, "Choose the roles below"],
  [/name (it under|the) `(in|out)puts`/, "choose its role below"],
  [/, or list a column of labels under `categories`/, ", or mark the column as categories below"],
];
const names = (text) => text.split(",").map((name) => name.trim());

/** What is no number goes as it was typed, and the service refuses it. */
function numberOrText(text) {
  try {
    return readNumber(text);
  } catch {
    return text;
  }
}

/** The reader's options, in the order of their fields. `read` takes a field's text to its value. */
const OPTIONS = {
  sheet: { label: "Sheet", choices: {} },
  decimal: { label: "Decimal mark", choices: { point: "Point: 1.5", comma: "Comma: 1,5" } },
  header_row: { label: "Line of the names", read: numberOrText },
  encoding: { label: "Encoding", choices: ENCODINGS },
  columns: { label: "Column names", hint: "All of them, with commas: speed (m/s), lift (N)", read: names },
  failed_value: { label: "Code of a failed run", hint: "Such as -999", read: numberOrText },
  along: { label: "Column of steps", hint: "If a curve has a row for each step" },
  curves: { label: "Curves in numbered columns", hint: "T, for the columns T_0, T_1 and so on", read: names },
};

const choices = (labelled) => [
  h("option", { value: "" }, "Find it from the file"),
  Object.entries(labelled).map(([value, label]) => h("option", { value }, label)),
];

/** A card with show(preview). `onchange` gets an option and its value, or undefined for the default. */
export function readingCard(name, given, onchange) {
  const controls = {};
  const tell = (key) => {
    const text = key === "sheet" ? controls[key].value : controls[key].value.trim();
    onchange(key, text ? (OPTIONS[key].read ?? String)(text) : undefined);
  };
  const fields = Object.entries(OPTIONS).map(([key, option]) => {
    const properties = { value: [given[key] ?? ""].flat().join(", "), onchange: () => tell(key) };
    controls[key] = option.choices
      ? h("select", properties, choices(option.choices))
      : h("input", { type: "text", ...properties });
    return field(option.label, controls[key], option.hint);
  });
  const settings = h("details", h("summary", "Change how it is read"), h("div", { class: "columns" }, fields));
  const heading = h("h2", { tabIndex: -1 }, `How ${name} was read`);
  const [facts, rows, remarks] = [h("dl", { class: "facts" }), h("div"), h("div", { role: "status" }, "Reading…")];

  function offerSheets(titles) {
    const chosen = controls.sheet.value || (given.sheet ?? "");
    if (titles.length) fill(controls.sheet, choices({}), titles.map((value) => h("option", { value }, value)));
    controls.sheet.value = chosen;
    controls.sheet.parentElement.hidden = controls.sheet.length < 3 && !chosen;
  }

  function answer(key, value, label) {
    const onclick = () => {
      controls[key].value = value;
      // The button goes with the question.
      heading.focus();
      tell(key);
    };
    return h("button", { class: "small", onclick }, label);
  }

  function leadTo(key) {
    const onclick = () => {
      settings.open = true;
      controls[key].focus();
    };
    return h("button", { class: "plain", onclick }, OPTIONS[key].label.toLowerCase());
  }

  /** The reader writes its options as `key` or `key: value`. Here each becomes a way to give it. */
  function remark(text) {
    const unnamed = text.startsWith(name) ? text.slice(name.length).replace(/^[,:] /, "").replace(/^ /, "The file ") : text;
    const plain = sentence(REWORDED.reduce((said, change) => said.replace(...change), unnamed));
    return plain.split(/`(\w+(?:: [^`]+)?)`/).map((part, place) => {
      const [key, value] = part.split(/: (.*)/);
      if (place % 2 === 0 || !Object.hasOwn(OPTIONS, key)) return part;
      if (value === undefined) return leadTo(key);
      return answer(key, value, `${OPTIONS[key].label.toLowerCase()} ${value}`);
    });
  }

  function show({ table: read, notes, obstacle }) {
    const answers = obstacle?.answers ?? [];
    offerSheets(read?.sheets ?? answers.filter(({ option }) => option === "sheet").map(({ value }) => value));
    fill(facts, read && factsOf(read).map(([term, text]) => h("div", h("dt", term), h("dd", text))));
    fill(rows, read && firstRows(read));
    const offers = answers.map(({ option, value, meaning }) => answer(option, value, meaning));
    const unnamed = read && !read.header_row && !controls.columns.value;
    fill(
      remarks,
      obstacle &&
        h(
          "div",
          { id: "obstacle", class: `notice ${offers.length ? "info" : "bad"}` },
          remark(obstacle.detail),
          offers.length > 0 && h("p", { class: "row" }, offers),
        ),
      warnings(
        notes.map((note) => remark(unnamed && note.includes("has no header") ? `${note} You can give \`columns\`.` : note)),
        "The reader's notes",
      ),
    );
  }

  offerSheets(given.sheet ? [given.sheet] : []);
  const card = h("section", { id: "reading", class: "card" }, heading, facts, remarks, rows, settings);
  const fail = (error) => show({ table: null, notes: [], obstacle: { detail: error.message } });
  return Object.assign(card, { show, fail, heading });
}

function factsOf({ separator, decimal, header_row, sheet, sheets, rows, line_span: lines, runs, failed_runs: failed }) {
  const kept = failed === null ? count(runs) : `${count(runs - failed)} kept`;
  return [
    separator === null
      ? ["Sheet", sheets.length > 1 ? `${sheet} (one of ${sheets.length})` : sheet]
      : ["Separator", SEPARATORS[separator] ?? separator],
    ["Decimal mark", { comma: "Comma", point: "Point" }[decimal] ?? "Not clear yet"],
    ["Names", header_row ? `Line ${header_row}` : "None in the file"],
    ["Data", `${plural(rows, "row")}, lines ${count(lines[0])} to ${count(lines[1])}`],
    ["Runs", failed ? `${kept}, ${count(failed)} dropped for want of a result` : kept],
  ];
}

function firstRows({ columns, first_lines }) {
  const shown = columns.filter(({ kind }) => kind !== "curve").slice(0, COLUMNS_SHOWN);
  const headings = shown.map((column) => ({ label: withUnit(column), number: column.kind === "numbers" }));
  const cell = (value) => (typeof value === "number" ? String(value) : value);
  const cells = first_lines.map((line, row) => [number(line, 9), ...shown.map(({ first_cells }) => cell(first_cells[row]))]);
  const left = columns.length - shown.length;
  return [
    Object.assign(table("The first rows, as read", ["Line", ...headings], cells), { tabIndex: 0 }),
    left > 0 && h("p", { class: "quiet" }, `And ${plural(left, "more column")}, listed below.`),
  ];
}
