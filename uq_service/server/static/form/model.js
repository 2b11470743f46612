// The model: formulas, or one that the service's operator has registered.

import { h } from "../lib/dom.js";
import { faultPlace, listField, rowList, textField } from "./controls.js";
import { draft } from "./draft.js";
import { blankInput } from "./inputs.js";
import { blankLimit } from "./limit.js";

const blankFormula = () => ({ origin: null, name: "", formula: "" });
const keyOf = (form) => (form.model === "registered" ? `registered ${form.registered}` : form.model);
const registeredIn = (form, models) => form.model === "registered" && models.find(({ name }) => name === form.registered);

/** What a limit can be set on, as far as the form itself can tell. */
export function outputsOf(form, models) {
  if (form.model === "formula") return form.formulas.map(({ name }) => name.trim());
  const { outputs = [], curves = {} } = registeredIn(form, models) || {};
  return outputs.flatMap((name) => (Object.hasOwn(curves, name) ? [`max(${name})`, `min(${name})`] : [name]));
}

/**
 * Give the form the empty rows that the user is to fill in. True if it lacked one. A row with labels
 * would change the study, so only a model that `isNew` to it brings its categories.
 */
export function complete(form, models, choices, { isNew = false } = {}) {
  const before = JSON.stringify(form);
  const { inputs = [], categories = {} } = registeredIn(form, models) || {};
  for (const name of inputs.filter((each) => !form.inputs.some((row) => row.name === each))) {
    form.inputs.push(isNew && Object.hasOwn(categories, name) ? blankInput(name, "categorical", [...categories[name]]) : blankInput(name));
  }
  if (form.model === "formula" && !form.formulas.length) form.formulas.push(blankFormula());
  if (form.model === "formula" && !form.inputs.length) form.inputs.push(blankInput("", "normal"));
  if (form.condition === null && !form.limits.length) {
    form.limits.push(blankLimit());
    if (form.model === "formula" && form.budget === "") form.budget = String(choices.formula_budget);
  }
  return JSON.stringify(form) !== before;
}

/** Each model keeps its own form, so that looking at another loses nothing. */
function switchModel(key, models, choices) {
  const { work } = draft;
  const old = work.form;
  (work.byModel ??= {})[keyOf(old)] = old;
  if (work.byModel[key]) return void (work.form = work.byModel[key]);
  const form = (work.form = structuredClone(old));
  const chosen = models.find(({ name }) => key === `registered ${name}`);
  Object.assign(form, { model: chosen ? "registered" : "formula", registered: chosen?.name ?? "" });
  if (work.starter) {
    // The example's assumed values must not pass for this model's, even where a name is the same.
    form.inputs = form.inputs.filter(({ origin }) => origin === null);
    if (form.name.startsWith("Example")) Object.assign(form, { name: form.registered, description: "" });
  }
  if (chosen) {
    const isTaken = (name) => chosen.inputs.includes(name);
    form.inputs.filter(({ name }) => !isTaken(name)).forEach(({ fields }) => draft.release(fields.data));
    form.inputs = form.inputs.filter(({ name }) => isTaken(name));
    form.correlations = form.correlations.filter(({ first, second }) => isTaken(first) && isTaken(second));
  }
  const outputs = outputsOf(form, models);
  form.limits = form.limits.filter(({ quantity }) => outputs.includes(quantity));
  // So many runs suit a formula, and would take a simulator days.
  if (form.budget !== null) form.budget = chosen ? "" : String(choices.formula_budget);
  complete(form, models, choices, { isNew: true });
  if (outputs.length === 1 && form.limits[0]) form.limits[0].quantity ||= outputs[0];
}

/** The list of models, if there is a choice. `onswitch` draws the form anew. */
export function modelField(models, choices, onswitch) {
  const { form } = draft.work;
  const own = ["formula", "registered"].includes(form.model) ? [] : [[form.model, "As in the study file"]];
  if (!models.length && form.model === "formula") return null;
  const registered = models.map(({ name }) => [`registered ${name}`, name]);
  const list = {
    choices: () => [...own, ["formula", "Formulas, typed below"], ...(models.length ? [["On this service", registered]] : [])],
    value: () => keyOf(draft.work.form ?? form),
    onchoice: (key) => (switchModel(key, models, choices), onswitch()),
  };
  return listField("Model", list, ["registered"], { size: "kind" });
}

export function modelSection(form, models, choices, onrename) {
  const section = (...children) => h("section", { class: "card" }, h("h2", "Model"), children);
  if (form.model === "registered") {
    const { description, inputs, outputs } = registeredIn(form, models) || {};
    const facts = inputs && `It takes ${inputs.join(", ")}, and gives ${outputs.join(", ")}. `;
    const aside = Object.keys(draft.work.byModel ?? {}).length > 0 && "Choose the earlier model to get its entries back.";
    const title = h("p", h("strong", form.registered), description && `: ${description}`);
    return section(title, h("p", { class: "quiet" }, facts, aside));
  }
  if (form.model !== "formula") {
    return section(h("p", `This study has a ${form.model} model, which is kept as it is. Change it in the study file.`));
  }
  const row = (formula, place, remove) =>
    h(
      "div",
      { class: "fields", role: "group", "aria-label": `Output ${place + 1}` },
      textField("Output", formula, "name", ["formulas", place, "name"], { onrename }),
      h("span", { class: "beside", "aria-hidden": "true" }, "="),
      textField("Formula", formula, "formula", ["formulas", place, "formula"], { size: "formula" }),
      remove(`Remove output ${place + 1}`),
    );
  return section(
    rowList({ items: form.formulas, row, add: "Add an output", blank: blankFormula, least: 1 }),
    faultPlace(["formulas"]),
    h(
      "details",
      h("summary", "What a formula may hold"),
      h("p", "Inputs and other outputs by name, numbers with a decimal point, and ", h("code", "+ - * / ** pi")),
      h("p", "A choice: ", h("code", 'where(alloy == "steel", 210, 114)')),
      h("p", "A table: ", h("code", "interp(T, [20, 400], [210, 170])")),
      h("p", "Functions, with angles in radians: ", h("code", choices.functions.join(" "))),
    ),
  );
}
