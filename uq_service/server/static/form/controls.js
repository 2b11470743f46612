// Fields that are tied to the draft's form, each with a place for its fault.

import { field, fill, h, newId, sentence } from "../lib/dom.js";
import { draft } from "./draft.js";

/** Where the faults of the form's `path`, and of all below it that has no place, are shown. */
export const faultPlace = (path) => h("p", { id: newId(), class: "fault", "data-path": path.join("/") });

function tied(label, control, path, { hint, size = "" } = {}) {
  const [whole, place] = [field(label, control, hint), faultPlace(path)];
  const described = [control.getAttribute("aria-describedby"), place.id];
  control.setAttribute("aria-describedby", described.filter(Boolean).join(" "));
  control.addEventListener("blur", () => (place.isVisited = true));
  place.control = control;
  whole.className += ` ${size}`;
  whole.append(place);
  return Object.assign(whole, { control });
}

/** A box for holder[key]. `onrename(before, after)` is told when an edit is complete. */
export function textField(label, holder, key, path, { placeholder, onrename, ...options } = {}) {
  // The box would drop a line's end, and join two words.
  const value = (holder[key] ?? "").replaceAll("\n", " ");
  const control = h("input", { type: "text", value, placeholder, spellcheck: false, autocomplete: "off" });
  let before = control.value.trim();
  control.oninput = () => {
    holder[key] = control.value;
    draft.changed();
  };
  if (onrename) {
    control.onchange = () => {
      onrename(before, (before = control.value.trim()));
      draft.changed();
    };
  }
  return tied(label, control, path, options);
}

/**
 * A list that shows `value()` and calls `onchoice`. `choices()` gives [value, text] pairs, or
 * [heading, pairs]; it is asked again by `refresh`. A value that it lacks is shown all the same.
 */
export function listField(label, { choices, value, onchoice }, path, options) {
  const control = h("select");
  const option = ([key, text]) =>
    Array.isArray(text) ? h("optgroup", { label: key }, text.map(option)) : new Option(text, key);
  let shown;
  control.refresh = () => {
    const [listed, now] = [choices(), value()];
    const has = ([key, text]) => (Array.isArray(text) ? text.some(has) : key === now);
    if (!listed.some(has)) listed.unshift([now, now || "Choose…"]);
    if (shown !== (shown = JSON.stringify(listed))) fill(control, listed.map(option));
    if (control.value !== now) control.value = now;
  };
  control.refresh();
  control.onchange = () => {
    onchoice(control.value);
    draft.changed();
  };
  return tied(label, control, path, options);
}

/** A list for holder[key]. */
export const choiceField = (label, holder, key, choices, path, options) =>
  listField(label, { choices, value: () => holder[key] ?? "", onchoice: (value) => (holder[key] = value) }, path, options);

export const asChoices = (names) => [...new Set(names)].filter(Boolean).map((name) => [name, name]);
export const refresh = (root) => root.querySelectorAll("select").forEach((list) => list.refresh?.());

/**
 * The rows of a list with an Add button. `row(item, place, remove)` builds one, where remove(label)
 * makes its Remove button. Adding and removing leave the focus where the work goes on.
 */
export function rowList({ items, row, add, blank, least = 0, onremove }) {
  const rows = h("div", { class: "rows" });
  const focus = (place) => (rows.children[place]?.querySelector("input, select") ?? adder).focus();
  const remover = (place) => (label) => {
    const onclick = () => {
      const [item] = items.splice(place, 1);
      onremove?.(item, place);
      draw();
      focus(place);
      draft.changed();
    };
    const properties = { type: "button", class: "plain remove", "aria-label": label, onclick };
    return items.length > least && h("button", properties, "Remove");
  };
  const draw = () => fill(rows, items.map((item, place) => row(item, place, remover(place))));
  const onclick = () => {
    items.push(blank());
    draw();
    focus(items.length - 1);
    draft.changed();
  };
  const adder = h("button", { type: "button", class: "small", onclick }, add);
  draw();
  return h("div", { class: "row-list" }, rows, adder);
}

/**
 * Put each problem beside its field, and return the places used with their problems. A field that
 * is merely empty is marked once it has been visited, or with `all`.
 */
export function showFaults(root, problems, all) {
  const places = new Map([...root.querySelectorAll(".fault")].map((place) => [place.dataset.path, place]));
  const found = new Map();
  for (const problem of problems) {
    const paths = problem.field.map((_, end) => problem.field.slice(0, end + 1).join("/"));
    const place = places.get(paths.findLast((path) => places.has(path)));
    if (place && !found.has(place)) found.set(place, problem);
  }
  for (const place of places.values()) {
    const problem = found.get(place);
    const isShown = Boolean(problem) && (!problem.missing || all || place.isVisited === true);
    place.textContent = isShown ? sentence(problem.message) : "";
    if (place.control) place.control.ariaInvalid = isShown ? "true" : null;
    if (isShown) place.closest("details")?.setAttribute("open", "");
  }
  return [...places.values()].filter((place) => found.has(place)).map((place) => [place, found.get(place)]);
}

/** Such as "The input load, Mean", for a message that is shown far from its field. */
export function whereIs(place) {
  return [place.closest("[role=group]")?.ariaLabel, place.control?.labels[0].textContent].filter(Boolean).join(", ");
}

export function focusFault(place) {
  const control = place.control ?? place.parentElement.querySelector("input[type=text], select, button");
  control?.focus({ preventScroll: true });
  place.scrollIntoView({ block: "center" });
}
