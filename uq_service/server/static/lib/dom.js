// Building blocks. Text from a study, a file or a result becomes text nodes, never markup.

/**
 * h("a", {href, class: "button", onclick, "aria-label": "…"}, "text", child, [children]).
 * The properties are optional. Children that are null, undefined or false are left out.
 */
export function h(tag, ...rest) {
  const element = document.createElement(tag);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  // Children first, so that a select has its options before it is given a value.
  fill(element, rest);
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined || value === null) continue;
    if (name in element && !["list", "form"].includes(name)) element[name] = value;
    else element.setAttribute(name, value);
  }
  return element;
}

/** Replace an element's children, given as to h. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

let made = 0;
export const newId = () => `id-${++made}`;

/** A control under its label, with an optional hint that a screen reader reads with it. */
export function field(label, control, hint) {
  control.id ||= newId();
  const help = hint ? h("span", { id: newId(), class: "quiet" }, hint) : null;
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

/** The service's messages start in lower case. A first word that may be a name stays as it is. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());

/** The service's wording, in which backticks mark an option or a command. */
export const words = (text) => text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? h("code", part) : part));

/** The kind is "warn", "bad", "good" or "info". */
export const notice = (kind, ...children) => h("p", { class: `notice ${kind}` }, children);
export const badge = (kind, text) => h("span", { class: `badge ${kind}` }, text);
export const complaint = (error) => h("p", { class: "notice bad", role: "alert" }, sentence(error.message));

/** A live region for the outcome of an action: say(text, kind), fail(error) and clear(). */
export function messages() {
  const element = h("div", { role: "status" });
  return Object.assign(element, {
    say: (text, kind) => fill(element, kind ? notice(kind, text) : h("p", text)),
    fail: (error) => error.name === "AbortError" || fill(element, notice("bad", sentence(error.message))),
    clear: () => fill(element),
  });
}

/** Run `work` unless the button is at work already. Unlike `disabled`, this keeps the focus. */
export async function busy(button, work) {
  if (button.ariaDisabled === "true") return undefined;
  button.ariaDisabled = "true";
  try {
    return await work();
  } finally {
    button.ariaDisabled = null;
  }
}

/** A table that scrolls by itself. A column is its heading, or {label, number: true}. */
export function table(label, columns, rows) {
  const kind = (place) => (columns[place]?.number ? "number" : null);
  const heading = (column, place) => h("th", { scope: "col", class: kind(place) }, column.label ?? column);
  const row = (cells) => h("tr", cells.map((cell, place) => h("td", { class: kind(place) }, cell)));
  return h(
    "div",
    { class: "scroll" },
    h("table", { "aria-label": label }, h("thead", h("tr", columns.map(heading))), h("tbody", rows.map(row))),
  );
}

/** Ask in a dialog. True for `yes`; false for `no` and for Escape. */
export function confirmed({ title, text, yes, no = "Cancel", danger = false }) {
  const id = newId();
  const dialog = h(
    "dialog",
    { "aria-labelledby": id, "aria-describedby": `${id}-text` },
    h("h2", { id }, title),
    h("p", { id: `${id}-text` }, text),
    h(
      "form",
      { method: "dialog", class: "row" },
      h("button", { autofocus: true }, no),
      h("button", { value: "yes", class: danger ? "primary danger" : "primary" }, yes),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  const leave = () => dialog.close();
  addEventListener("hashchange", leave);
  return new Promise((resolve) => {
    dialog.onclose = () => {
      removeEventListener("hashchange", leave);
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}

/** Offer text or a Blob as a file to save. */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** So many significant digits, with an exponent for the very small and the very large. */
export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e7)) {
    return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  }
  return (value + 0).toLocaleString("en", { maximumSignificantDigits: digits });
}

/**
 * Typed text as a number, with a decimal point or comma; otherwise an Error says why not.
 * A browser's own number box drops the comma that its language does not expect, making 30,5 into 305.
 */
export function readNumber(typed) {
  const text = typed.trim().replaceAll("−", "-");
  const pointed = text.replace(",", ".");
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) throw new Error(`${text} could be ${Number(pointed)} or ${text.replace(",", "")}.`);
  const isNumber = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(pointed) && Number.isFinite(Number(pointed));
  if (!isNumber) throw new Error("Type a number.");
  return Number(pointed);
}

export const count = (value) => value.toLocaleString("en");
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const fileSize = (bytes) => (bytes < 1e6 ? `${number(bytes / 1e3, 3)} kB` : `${number(bytes / 1e6, 3)} MB`);
